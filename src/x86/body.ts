import { countUpTo, findRange } from '../support/collections.js';
import { newFlags } from '../support/flags.js';
import { compact } from '../support/numbers.js';
import type { Callee, CodeIndex, Routine } from './code-index.js';
import { displacementAt, formOf, handleAt, immediateAt, lengthOf, NO_FORM, Note, rolesAt } from './decode/decoder.js';
import { type Form, IMMEDIATE, isBranch, isIndirectBranch, Op } from './decode/forms.js';
import { Register } from './registers.js';
import { type Role, rolesOf } from './decode/roles.js';
import { retpolineRegister } from './idioms.js';
import { seeThroughMasks } from './mitigations.js';

/** Decoding fills these, and a body takes copies of the right size. */
const decoded = { forms: [] as Form[], addresses: [] as number[], roles: [] as Role[] };

/** A function's instructions in address order. Everywhere else an instruction is its index here. */
export class Body {
  readonly forms: Form[];
  readonly addresses: number[];
  readonly roles: Uint8Array;
  /** -1 if the function cannot be decoded that far. */
  readonly entry: number;
  private readonly file: Buffer;
  /** From an address to its place in the file, unless the parts differ in that. */
  private readonly bias: number | undefined;

  constructor(
    readonly code: CodeIndex,
    readonly routine: Routine,
  ) {
    const file = (this.file = code.module.file.bytes);
    const { forms, addresses, roles } = decoded;
    let count = 0;
    let notes = 0;
    this.bias = routine.parts.length > 0 ? compact(routine.parts[0].offset - routine.parts[0].start) : 0;
    for (const part of routine.parts) {
      const bias = compact(part.offset - part.start);
      if (bias !== this.bias) this.bias = undefined;
      for (let offset = compact(part.offset), end = compact(part.end + bias); offset < end;) {
        const handle = handleAt(file, offset, end);
        if (handle === NO_FORM) break;
        forms[count] = formOf(handle);
        roles[count] = rolesAt(handle);
        addresses[count++] = offset - bias;
        notes |= handle;
        offset += lengthOf(handle);
      }
    }
    this.forms = forms.slice(0, count);
    this.addresses = addresses.slice(0, count);
    if (notes & Note.MayMaskStack) {
      seeThroughMasks(this.forms);
      this.forms.forEach((form, index) => (roles[index] = rolesOf(form)));
    }
    this.roles = newFlags(count);
    for (let index = 0; index < count; index++) this.roles[index] = roles[index];
    this.entry = this.indexAt(routine.entry);
  }

  get length(): number {
    return this.forms.length;
  }

  /** The instruction that starts at `address`, or -1. */
  indexAt(address: number): number {
    const index = countUpTo(this.addresses, address) - 1;
    return index >= 0 && this.addresses[index] === address ? index : -1;
  }

  /** The instruction that `address` is a byte of, or -1. */
  indexCovering(address: number): number {
    const index = countUpTo(this.addresses, address) - 1;
    return index >= 0 && address < this.endOf(index) ? index : -1;
  }

  indexesOf(isWanted: (form: Form) => boolean): number[] {
    const indexes: number[] = [];
    for (let index = 0; index < this.forms.length; index++) if (isWanted(this.forms[index])) indexes.push(index);
    return indexes;
  }

  /** The instructions that have any of some roles. */
  indexesWith(wanted: Role): number[] {
    const { roles } = this;
    const indexes: number[] = [];
    for (let index = 0; index < roles.length; index++) if (roles[index] & wanted) indexes.push(index);
    return indexes;
  }

  endOf(index: number): number {
    return this.addresses[index] + this.forms[index].length;
  }

  /** Whether the next instruction of the body is also the next in memory. */
  hasNeighbour(index: number): boolean {
    return index + 1 < this.addresses.length && this.addresses[index + 1] === this.endOf(index);
  }

  bytesOf(index: number): Buffer {
    return this.file.subarray(this.offsetOf(index), this.offsetOf(index) + this.forms[index].length);
  }

  displacement(index: number): number {
    return displacementAt(this.file, this.offsetOf(index), this.forms[index]);
  }

  immediate(index: number): number {
    return immediateAt(this.file, this.offsetOf(index), this.forms[index]);
  }

  /** The address of a memory operand that needs no register to compute. */
  fixedAddress(index: number): number | undefined {
    const { memory } = this.forms[index];
    if (!memory || memory.isSpecial || memory.index !== Register.None) return undefined;
    if (memory.base === Register.Rip) return this.endOf(index) + this.displacement(index);
    return memory.base === Register.None ? this.displacement(index) : undefined;
  }

  /** Where a direct call or jump goes. */
  targetOf(index: number): number | undefined {
    const form = this.forms[index];
    return isBranch(form) && form.first === IMMEDIATE ? this.endOf(index) + this.immediate(index) : undefined;
  }

  /** Where an instruction lies in the file. */
  offsetOf(index: number): number {
    const address = this.addresses[index];
    if (this.bias !== undefined) return address + this.bias;
    const part = findRange(this.routine.parts, address)!;
    return part.offset + address - part.start;
  }

  /** What a call or tail call reaches, if that is fixed. */
  calleeOf(index: number): Callee | undefined {
    const target = this.targetOf(index);
    if (target !== undefined) {
      const staysInside =
        this.forms[index].op !== Op.Call && target !== this.routine.entry && this.indexAt(target) >= 0;
      return staysInside ? undefined : this.code.calleeAt(target);
    }
    const entry = isIndirectBranch(this.forms[index]) ? this.fixedAddress(index) : undefined;
    return entry === undefined ? undefined : this.code.calleeThrough(entry);
  }

  /** The register or `MEMORY` that holds the target of an indirect branch, be it made through a thunk. */
  indirectOperand(index: number): Register | undefined {
    const form = this.forms[index];
    if (!isBranch(form)) return undefined;
    if (form.first !== IMMEDIATE) return form.first;
    if (!this.code.hasRetpolines) return undefined;
    const isInlinedThunk = form.op === Op.Call && this.forms[index + 1]?.mnemonic === 'pause';
    return isInlinedThunk
      ? retpolineRegister(this.code.module, this.addresses[index])
      : this.calleeOf(index)?.retpolineRegister;
  }
}
