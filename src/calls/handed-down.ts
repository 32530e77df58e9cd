// A comparator or a predicate is handed down from one function to the next, and called there. No table can get it if,
// on every path, its address stays in registers and spill slots, and goes to no code that is out of sight.
import { WORD } from '../elf/constants.js';
import type { AnalysedFunction, FunctionCache } from '../x86/analysed-function.js';
import type { Callee } from '../x86/code-index.js';
import { MEMORY, Op } from '../x86/decode/forms.js';
import { Clobbers } from '../x86/flow/clobbers.js';
import { type Holders, holdersAfter, holds, isReset, stateOf } from '../x86/flow/holders.js';
import type { Value } from '../x86/flow/values.js';
import { handoverOf } from '../x86/idioms.js';
import {
  ARGUMENT_REGISTERS,
  CALLEE_SAVED,
  GENERAL,
  membersOf,
  Register,
  type RegisterSet,
  setOf,
} from '../x86/registers.js';

/** The parameters in which the C and C++ libraries take a function that they call, and never hand back. */
const ONLY_CALLED: readonly [name: RegExp, Register][] = [
  [/^(__libc_start_main|(__cxa_)?(atexit|at_quick_exit)|__cxa_thread_atexit(_impl)?|dl_iterate_phdr)$/, Register.Rdi],
  [/^pthread_(once|key_create)$/, Register.Rsi],
  [/^(__cxa_throw|pthread_create)$/, Register.Rdx],
  [/^qsort(_r)?$/, Register.Rcx],
  [/^bsearch$/, Register.R8],
];
const ARGUMENTS = setOf(...ARGUMENT_REGISTERS);
const RESULTS = setOf(Register.Rax, Register.Rdx);
const MOST_STEPS = 4000;
const DEEPEST_CALL = 16;

/** What becomes of an address in one function, and in those that it calls. */
class Fate {
  /** Whether it may be written to memory, or is lost from sight. */
  isKept = false;
  /** Whether it is in an argument register when unknown code is called. */
  reachesUnknown = false;
  /** The argument registers that hold it when it is itself called. */
  toItself: RegisterSet = 0;
  returned: RegisterSet = 0;
}

export class HandedDown {
  private readonly clobbers: Clobbers;
  private readonly fates = new Map<string, Fate>();
  /** The parameters that are being followed, the innermost last. */
  private readonly open: string[] = [];

  constructor(private readonly functions: FunctionCache) {
    this.clobbers = new Clobbers(functions.code);
  }

  /** Whether an instruction takes the address of a function only to have it called. `entry` is unknown for an import. */
  isOnlyCalled(taker: number, entry?: number): boolean {
    const { code } = this.functions;
    const handover = handoverOf(code.module, taker);
    if (!handover) return false;
    const { holders, target, isThroughWord } = handover;
    const callee = isThroughWord ? code.calleeThrough(target) : code.calleeAt(target);
    if (onlyCalls(callee, holders & (ARGUMENTS | CALLEE_SAVED))) return true;
    // Most addresses are stored, which the callee shows without a look at each of its callers.
    if (entry === undefined || !isOwn(callee) || (holders & ARGUMENTS) === 0) return false;
    if (membersOf(holders & ARGUMENTS).some((register) => this.ofParameter(callee.address, register).isKept))
      return false;
    const [fn, index] = this.functions.around(taker) ?? [];
    if (!fn) return false;
    const { isKept, reachesUnknown, returned, toItself } = this.follow(fn, index! + 1, fn.body.forms[index!].first);
    if (isKept || reachesUnknown || returned !== 0) return false;
    // It seldom takes a parameter there, but then it may be given its own address.
    const itself = toItself === 0 ? undefined : this.functions.startingAt(entry);
    return membersOf(toItself).every((register) => !!itself && !usesParameter(itself, register));
  }

  private ofParameter(entry: number, register: Register): Fate {
    const key = `${entry} ${register}`;
    // A function that calls itself does nothing new with the address, but may hand it back.
    if (key === this.open.at(-1)) return { ...new Fate(), returned: setOf(register) & RESULTS };
    let fate = this.fates.get(key);
    if (fate) return fate;
    this.fates.set(key, (fate = { ...new Fate(), isKept: true }));
    const fn = this.open.length < DEEPEST_CALL ? this.functions.startingAt(entry) : undefined;
    if (!fn) return fate;
    this.open.push(key);
    fate = this.follow(fn, fn.body.entry, register);
    this.open.pop();
    const callsItself = (): boolean => fn.branches.some((branch) => fn.body.calleeOf(branch)?.address === entry);
    fate.isKept ||= (fate.returned & ~setOf(register)) !== 0 && callsItself();
    this.fates.set(key, fate);
    return fate;
  }

  private follow(fn: AnalysedFunction, start: number, register: Register): Fate {
    const { body, graph, frame } = fn;
    const fate = new Fate();
    const seen = new Set<string>();
    // A slot that is filled for a call, and never read back, is an argument on the stack.
    const [heldAtCalls, readBack] = [new Set<number>(), new Set<number>()];
    const pending: [index: number, Holders][] = [[start, { registers: setOf(register), slots: [] }]];
    for (const [steps, [index, holders]] of pending.entries()) {
      fate.isKept ||= steps > MOST_STEPS || index >= body.length || graph.hasWildJump || loses(fn, index, holders);
      if (fate.isKept) return fate;
      const state = graph.isLabel[index] ? stateOf(index, holders) : undefined;
      if (state && seen.has(state)) continue;
      if (state) seen.add(state);
      const { op, writesMemory } = body.forms[index];
      if (!writesMemory && holds(fn, index, holders, MEMORY)) readBack.add(frame.slotOf(index));
      let after = holdersAfter(fn, index, holders);
      if (op === Op.Return) fate.returned |= holders.registers & RESULTS;
      else if (op === Op.Call || (op > Op.Call && op !== Op.Trap && graph.targetsOf(index).length === 0)) {
        for (const slot of holders.slots) heldAtCalls.add(slot);
        const registers = this.afterCall(fn, index, holders, fate);
        if (op === Op.Call) after = { ...holders, registers };
        else fate.returned |= registers & RESULTS;
      }
      if (after.registers === 0 && after.slots.length === 0) continue;
      for (const target of graph.targetsOf(index)) pending.push([target, after]);
      if (graph.fallsThrough[index]) pending.push([index + 1, after]);
    }
    fate.isKept ||= [...heldAtCalls].some((slot) => !readBack.has(slot));
    return fate;
  }

  /** Adds what a callee does with the address to `fate`, and gives the registers that hold it afterwards. */
  private afterCall(fn: AnalysedFunction, call: number, holders: Holders, fate: Fate): RegisterSet {
    const callee = fn.body.calleeOf(call);
    const passed = holders.registers & ARGUMENTS;
    let left = holders.registers & ~this.clobbers.of(callee);
    fate.isKept ||= (holders.registers & ~GENERAL) !== 0;
    if (holds(fn, call, holders, fn.body.indirectOperand(call) ?? Register.None)) fate.toItself |= passed;
    else if (!isOwn(callee)) fate.reachesUnknown ||= passed !== 0 && !onlyCalls(callee, passed);
    else {
      for (const register of membersOf(passed)) {
        const { isKept, reachesUnknown, toItself, returned } = this.ofParameter(callee.address, register);
        fate.isKept ||= isKept;
        fate.reachesUnknown ||= reachesUnknown;
        fate.toItself |= toItself;
        left |= returned;
      }
    }
    return left;
  }
}

/** Another module may supply its own definition of a function that is called through the PLT. */
function isOwn(callee: Callee | undefined): callee is Callee & { address: number } {
  return callee?.address !== undefined && !callee.isLinked && callee.retpolineRegister === undefined;
}

function onlyCalls(callee: Callee | undefined, passed: RegisterSet): boolean {
  if (!callee?.name || callee.address !== undefined) return false;
  return ONLY_CALLED.some(([name, register]) => passed === setOf(register) && name.test(callee.name!));
}

/** A push may be mere padding. */
function usesParameter({ body, flow }: AnalysedFunction, register: Register): boolean {
  const isIt = (value: Value): boolean => value.kind === 'argument' && value.register === register;
  return body.forms.some(
    (form, index) => form.second === register && !isReset(form) && flow.inRegister(index, register).some(isIt),
  );
}

/** Whether an instruction does more with the address than copy, spill, test or call it. */
function loses(fn: AnalysedFunction, index: number, holders: Holders): boolean {
  const form = fn.body.forms[index];
  const { op, second, memory, width, mayRead, writesMemory } = form;
  if (op >= Op.Call || [Op.Compare, Op.Test, Op.Lea].includes(op) || isReset(form)) return false;
  const start = memory && !(op === Op.Move && writesMemory) ? fn.frame.slotOf(index) : NaN;
  const slotsRead = holders.slots.filter((slot) => start < slot + WORD && slot < start + width);
  if (slotsRead.some((slot) => slot !== start)) return true;
  if (op !== Op.Move && op !== Op.ConditionalMove) return slotsRead.length > 0 || (mayRead & holders.registers) !== 0;
  return writesMemory && holds(fn, index, holders, second) && !fn.flow.isSpill(index);
}
