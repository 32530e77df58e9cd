import { countUpTo } from '../support/collections.js';
import type { Callee, CodeIndex, Routine } from './code-index.js';
import { displacementAt, formAt, immediateAt } from './decoder.js';
import { type Form, IMMEDIATE, isBranch, isIndirectBranch, Op } from './forms.js';
import { Register } from './registers.js';
import { retpolineRegister } from './idioms.js';
import { seeThroughMasks } from './mitigations.js';

/** A function's instructions in address order. Everywhere else an instruction is its index here. */
export class Body {
  readonly forms: Form[] = [];
  readonly addresses: number[] = [];
  readonly offsets: number[] = [];
  /** -1 if the function cannot be decoded that far. */
  readonly entry: number;
  private readonly file: Buffer;
  private readonly callees: (Callee | false | undefined)[];

  constructor(
    readonly code: CodeIndex,
    readonly routine: Routine,
  ) {
    this.file = code.module.file.bytes;
    for (const part of routine.parts) {
      const end = part.offset + part.end - part.start;
      for (let offset = part.offset; offset < end;) {
        const form = formAt(this.file, offset, end);
        if (!form) break;
        this.forms.push(form);
        this.addresses.push(part.start + offset - part.offset);
        this.offsets.push(offset);
        offset += form.length;
      }
    }
    seeThroughMasks(this.forms);
    this.callees = new Array<undefined>(this.forms.length);
    this.entry = this.indexAt(routine.entry);
  }

  get length(): number {
    return this.forms.length;
  }

  /** The instruction that starts at `address`, or -1. */
  indexAt(address: number): number {
    const index = this.indexCovering(address);
    return this.addresses[index] === address ? index : -1;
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

  endOf(index: number): number {
    return this.addresses[index] + this.forms[index].length;
  }

  /** Whether the next instruction of the body is also the next in memory. */
  hasNeighbour(index: number): boolean {
    return this.addresses[index + 1] === this.endOf(index);
  }

  bytesOf(index: number): Buffer {
    return this.file.subarray(this.offsets[index], this.offsets[index] + this.forms[index].length);
  }

  displacement(index: number): number {
    return displacementAt(this.file, this.offsets[index], this.forms[index]);
  }

  immediate(index: number): number {
    return immediateAt(this.file, this.offsets[index], this.forms[index]);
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

  /** What a call or tail call reaches, if that is fixed. */
  calleeOf(index: number): Callee | undefined {
    return (this.callees[index] ??= this.findCallee(index) ?? false) || undefined;
  }

  private findCallee(index: number): Callee | undefined {
    const { memory } = this.code.module;
    const target = this.targetOf(index);
    if (target !== undefined) {
      const staysInside =
        this.forms[index].op !== Op.Call && target !== this.routine.entry && this.indexAt(target) >= 0;
      return staysInside ? undefined : this.code.calleeAt(target);
    }
    const entry = isIndirectBranch(this.forms[index]) ? this.fixedAddress(index) : undefined;
    return entry !== undefined && memory.isLinkage(entry) ? this.code.linkedCallee(memory.wordAt(entry)) : undefined;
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
