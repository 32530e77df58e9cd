import type { AnalysedFunction } from '../analysed-function.js';
import type { ControlFlow } from './control-flow.js';
import { callsUnknownCode, lastWriterOf } from './conventions.js';
import { Op } from '../decode/forms.js';
import { ARGUMENT_REGISTERS, CALLEE_SAVED, GENERAL, Register, type RegisterSet, setOf } from '../registers.js';
import type { StackFrame } from './stack-frame.js';

/** The flags, as one more bit in a set of general registers. */
export const FLAGS: RegisterSet = 1 << 16;

const EVERYTHING = GENERAL | FLAGS;
/** rax counts a variadic call's vector arguments. */
const ARGUMENTS = setOf(...ARGUMENT_REGISTERS, Register.Rax);
/** Under the Microsoft convention a function must also keep rsi and rdi. */
const RESULTS = setOf(Register.Rax, Register.Rdx, Register.Rsi, Register.Rdi);
/** The scratch registers that carry no ordinary argument. */
const TEMPORARIES = [Register.R10, Register.R11];
const LONGEST_SEARCH = 2000;

/**
 * The general registers and flags whose value before an instruction nothing will read. If the function `mayKeepAll`,
 * its callers may rely on every register that it leaves alone, as under GCC's `-fipa-ra`.
 */
export function deadBefore(fn: AnalysedFunction, start: number, mayKeepAll: boolean): RegisterSet {
  const { body, graph, frame } = fn;
  let live = CALLEE_SAVED;
  let budget = LONGEST_SEARCH;
  const searched = new Map<number, RegisterSet>();
  const pending: [index: number, undecided: RegisterSet][] = [[start, EVERYTHING]];
  for (let next = pending.pop(); next; next = pending.pop()) {
    let [index, undecided] = next;
    for (; (undecided &= ~live) !== 0; index++) {
      if (graph.isLabel[index]) {
        const before = searched.get(index) ?? 0;
        searched.set(index, before | undecided);
        if ((undecided &= ~before) === 0) break;
      }
      const form = body.forms[index];
      live |= undecided & (budget-- > 0 ? readBy(graph, frame, index) : EVERYTHING);
      undecided &= form.op === Op.Call ? ~FLAGS : ~(form.overwrites | (form.overwritesFlags ? FLAGS : 0));
      if (form.op === Op.Call && !mayKeepAll && callsUnknownCode(graph, index)) {
        live |= undecided & fn.derived(findLiveAcrossCalls)(index);
        break;
      }
      const mayLeave = form.op > Op.Call && graph.targetsOf(index).length === 0;
      if (mayLeave && mayKeepAll) live |= undecided & GENERAL;
      if (form.op !== Op.Call) for (const target of graph.targetsOf(index)) pending.push([target, undecided]);
      if (graph.fallsThrough[index]) continue;
      if (form.op < Op.Call || form.op === Op.ConditionalJump) live |= undecided;
      break;
    }
  }
  return EVERYTHING & ~live;
}

function readBy(graph: ControlFlow, frame: StackFrame, index: number): RegisterSet {
  const { body } = graph;
  const form = body.forms[index];
  const explicit = (form.mayRead & GENERAL) | (form.readsFlags ? FLAGS : 0);
  if (form.op === Op.Return) return RESULTS;
  if (form.op < Op.Call || form.op === Op.Trap) return explicit;
  const asCall =
    explicit | ARGUMENTS | extraArguments(graph, index) | setOf(body.indirectOperand(index) ?? Register.None);
  if (form.op === Op.Call) return asCall;
  if (body.targetOf(index) !== undefined && graph.targetsOf(index).length > 0) return explicit;
  if (graph.hasWildJump) return EVERYTHING;
  if (frame.stackPointer[index] === 0) {
    // A frameless cold part looks like another function, but nothing calls it.
    const target = body.targetOf(index);
    const mayBeColdPart = target !== undefined && !isKnownFunction(graph, index, target);
    return mayBeColdPart ? EVERYTHING : asCall;
  }
  return graph.targetsOf(index).length > 0 || body.targetOf(index) === undefined ? asCall : EVERYTHING;
}

function isKnownFunction({ body }: ControlFlow, jump: number, target: number): boolean {
  const callee = body.calleeOf(jump);
  const isNamed = callee?.name !== undefined || callee?.retpolineRegister !== undefined;
  return isNamed || body.code.references.calls.has(target) || body.code.pointers.has(target);
}

/** r10 passes a nested function's frame, and r11 a late argument of `preserve_none`. Each is set just before the call. */
function extraArguments(graph: ControlFlow, call: number): RegisterSet {
  const writer = (register: Register): number => lastWriterOf(graph, call, register);
  const passesR11 = writer(Register.R11) >= 0 && writer(Register.R9) >= 0;
  return (writer(Register.R10) >= 0 ? setOf(Register.R10) : 0) | (passesR11 ? setOf(Register.R11) : 0);
}

/**
 * A register that is read after a call, with no write in between, is live across it whatever the ABI says: a TLS
 * descriptor's call keeps r10 and r11, and `preserve_most` keeps r10.
 */
function findLiveAcrossCalls({ body, graph, indirectBranches }: AnalysedFunction): (call: number) => RegisterSet {
  const { forms } = body;
  const liveAfter = new Map<number, RegisterSet>();
  for (const register of TEMPORARIES) {
    const bit = setOf(register);
    const pending = body.indexesOf(({ mayRead }) => (mayRead & bit) !== 0);
    pending.push(...indirectBranches.filter((branch) => body.indirectOperand(branch) === register));
    if (pending.length > 0 && graph.hasWildJump) return () => GENERAL;
    for (let index = pending.pop(); index !== undefined; index = pending.pop()) {
      for (const source of graph.predecessorsOf(index)) {
        const live = liveAfter.get(source) ?? 0;
        liveAfter.set(source, live | bit);
        if (!(live & bit) && !(forms[source].overwrites & bit)) pending.push(source);
      }
    }
  }
  return (call) => liveAfter.get(call) ?? 0;
}
