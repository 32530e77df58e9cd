// Recognises short runs of instructions by their address alone, with no need to analyse the function around them.
import type { Word } from '../elf/memory.js';
import type { Module } from '../elf/module.js';
import { displacementAt, formAt, immediateAt } from './decode/decoder.js';
import { type Form, IMMEDIATE, MEMORY, Op } from './decode/forms.js';
import { CALLEE_SAVED, has, isGeneral, Register, type RegisterSet, setOf } from './registers.js';

interface Decoded {
  readonly form: Form;
  readonly next: number;
  readonly displacement: number;
  readonly immediate: number;
}

function decodeAt({ file }: Module, address: number): Decoded | undefined {
  const offset = file.offsetOf(address);
  const form = offset === undefined ? undefined : formAt(file.bytes, offset, file.bytes.length);
  if (offset === undefined || !form) return undefined;
  return {
    form,
    next: address + form.length,
    displacement: displacementAt(file.bytes, offset, form),
    immediate: immediateAt(file.bytes, offset, form),
  };
}

function decodePastMarker(module: Module, address: number): Decoded | undefined {
  const first = decodeAt(module, address);
  return first?.form.op === Op.BranchTarget ? decodeAt(module, first.next) : first;
}

const LONGEST_PREAMBLE = 3;

/** Whether a function starts by storing its caller's rbx through its first argument, as only `setjmp` and its kin do. */
export function savesContext(module: Module, entry: number): boolean {
  let instruction = decodePastMarker(module, entry);
  for (let count = 0; instruction && count <= LONGEST_PREAMBLE; count++) {
    const { form, next, immediate } = instruction;
    if (form.op === Op.Move && form.second === Register.Rbx) return form.memory?.base === Register.Rdi;
    // The variants set or test the flag for the signal mask, and jump to one body.
    const isJump = (form.op === Op.Jump || form.op === Op.ConditionalJump) && form.first === IMMEDIATE;
    if (!isJump && form.first !== Register.Rsi) break;
    instruction = decodePastMarker(module, isJump ? next + immediate : next);
  }
  return false;
}

/** The GOT entry that the PLT entry at `address` jumps through, or undefined if there is no PLT entry. */
export function pltTarget(module: Module, address: number): Word | undefined {
  let instruction = decodePastMarker(module, address);
  // mold's entries first load their own number.
  if (instruction?.form.first === Register.R11 && instruction.form.second === IMMEDIATE) {
    instruction = decodeAt(module, instruction.next);
  }
  if (instruction?.form.memory?.base !== Register.Rip) return undefined;
  const { form, next, displacement } = instruction;
  const jumps = form.op === Op.Jump || (form.op === Op.Move && form.first === Register.R11 && jumpsToR11(module, next));
  return jumps && module.memory.isLinkage(next + displacement) ? module.memory.wordAt(next + displacement) : undefined;
}

/** As in the PLT of lld's `-z retpolineplt`. */
function jumpsToR11(module: Module, address: number): boolean {
  const branch = decodeAt(module, address);
  const isDirectJump = branch?.form.op === Op.Jump && branch.form.first === IMMEDIATE;
  return retpolineRegister(module, isDirectJump ? branch.next + branch.immediate : address) === Register.R11;
}

/** The register that a retpoline at `address` jumps through: it calls `mov [rsp], register; ret`. */
export function retpolineRegister(module: Module, address: number): Register | undefined {
  const call = decodePastMarker(module, address);
  if (call?.form.op !== Op.Call || call.form.first !== IMMEDIATE) return undefined;
  const store = decodeAt(module, call.next + call.immediate);
  if (store?.form.op !== Op.Move || store.form.first !== MEMORY || !isGeneral(store.form.second)) return undefined;
  if (store.form.memory?.base !== Register.Rsp || store.displacement !== 0) return undefined;
  const exit = decodeAt(module, store.next)?.form.op;
  return exit === Op.Return || exit === Op.Jump ? store.form.second : undefined;
}

const FURTHEST_USE = 12;

/** The first instruction to read the address that the instruction at `address` takes, if one does so soon. */
function firstUse(module: Module, address: number): Op | undefined {
  let instruction = decodeAt(module, address);
  if (!instruction || instruction.form.op === Op.Compare) return instruction?.form.op;
  const register = instruction.form.first;
  for (let count = 0; count < FURTHEST_USE && isGeneral(register); count++) {
    instruction = decodeAt(module, instruction.next);
    if (!instruction || instruction.form.op >= Op.Call) break;
    if (has(instruction.form.mayRead, register)) return instruction.form.op;
  }
  return undefined;
}

/** Whether an address is taken to be compared, as in a devirtualisation guard. */
export function isOnlyCompared(module: Module, taker: number): boolean {
  return firstUse(module, taker) === Op.Compare;
}

/** A call or a jump, and the registers that then hold an address. */
export interface Handover {
  readonly holders: RegisterSet;
  readonly target: number;
  /** True if `target` is the word that holds the function's address. */
  readonly isThroughWord: boolean;
}

/** The branch that soon follows where an address is taken, if until then it is only copied between registers. */
export function handoverOf(module: Module, taker: number): Handover | undefined {
  let instruction = decodeAt(module, taker);
  if (!instruction || !isGeneral(instruction.form.first)) return undefined;
  let holders = setOf(instruction.form.first);
  for (let count = 0; count < FURTHEST_USE; count++) {
    instruction = decodeAt(module, instruction.next);
    if (!instruction) break;
    const { form, next, displacement, immediate } = instruction;
    if (form.op === Op.Call || form.op === Op.Jump) {
      if (form.first === IMMEDIATE) return { holders, target: next + immediate, isThroughWord: false };
      return form.memory?.base === Register.Rip
        ? { holders, target: next + displacement, isThroughWord: true }
        : undefined;
    }
    const isRead = (form.mayRead & holders) !== 0;
    const isCopy = form.op === Op.Lea || (form.op === Op.Move && !form.memory && isGeneral(form.first));
    if (form.op > Op.Call || (isRead && !isCopy)) break;
    holders = isRead ? holders | setOf(form.first) : holders & ~form.overwrites;
  }
  return undefined;
}

/** Whether an address is taken as a whole word, which is how the large code model prepares a call too. */
export function isTakenWhole(module: Module, taker: number): boolean {
  return decodeAt(module, taker)?.form.immediateSize === 8;
}

/** False if the address that an instruction takes is seen to be stored or passed on as it is, and so is no array's. */
export function mayStepThrough(module: Module, taker: number): boolean {
  const instruction = decodeAt(module, taker);
  if (!instruction) return true;
  const { op, first: register, memory } = instruction.form;
  if (op === Op.Lea ? isGeneral(memory!.base) || isGeneral(memory!.index) : op === Op.Add) return true;
  return isGeneral(register) && op !== Op.Compare && mayComputeWith(module, register, instruction.next, FURTHEST_USE);
}

/** Whether a register's next use, on some path of `count` instructions, may be more than a copy or a comparison. */
function mayComputeWith(module: Module, register: Register, address: number, count: number): boolean {
  const instruction = count > 0 ? decodeAt(module, address) : undefined;
  if (!instruction) return true;
  const { form, next, immediate } = instruction;
  const fromOn = (start: number): boolean => mayComputeWith(module, register, start, count - 1);
  if (form.op === Op.ConditionalJump) return fromOn(next) || fromOn(next + immediate);
  if (form.op >= Op.Call && !has(CALLEE_SAVED, register)) return false;
  if (has(form.mayRead, register)) {
    const isCopy = form.op === Op.Move || form.op === Op.ConditionalMove || form.op === Op.InsertHigh;
    return !(form.op === Op.Compare || (isCopy && form.memory?.base !== register && form.memory?.index !== register));
  }
  return form.op > Op.Call || (!has(form.overwrites, register) && fromOn(next));
}

/** Whether an address is taken to be added to, as a vtable's is to reach its address point. */
export function isAddedTo(module: Module, taker: number): boolean {
  const use = firstUse(module, taker);
  return use === Op.Add || use === Op.Lea;
}
