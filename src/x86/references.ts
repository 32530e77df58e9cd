// One pass over all the code, for what no single function can tell: who calls, jumps to and points at what.
import { DT, WORD } from '../elf/constants.js';
import type { Module } from '../elf/module.js';
import { AddressIndex, type SharedAddressIndex } from '../support/address-index.js';
import { sharedCopyOf } from '../support/shared-bytes.js';
import {
  displacementAt,
  type FormHandle,
  formOf,
  handleAt,
  immediateAt,
  lengthOf,
  NO_FORM,
  Note,
} from './decode/decoder.js';
import { endsFlow, type Form, IMMEDIATE, isAdjustment, isBranch, MEMORY, Op } from './decode/forms.js';
import type { Part } from './functions.js';
import { Trait } from './part-table.js';
import { Register } from './registers.js';

/** How many bytes the instructions that find the GOT may be apart. */
const LONGEST_GOT_SETUP = 64;

/** How many bytes before its jump a switch reads its table. */
const LONGEST_DISPATCH = 24;

export interface PartFacts {
  traits: Trait;
  /** The bytes that are not padding. */
  codeSize: number;
  /** The data that it points at, if it also has a jump that a table may steer. */
  tableCandidates: number[] | undefined;
}

export interface SharedReferences {
  readonly indexes: readonly SharedAddressIndex[];
  readonly instructionStarts: Uint8Array;
}

export class References {
  /** By target, the direct calls, and the calls and jumps through the GOT. */
  readonly calls: AddressIndex;
  /** By target, the direct jumps from one part into another. */
  readonly jumps: AddressIndex;
  /** By address, the instructions that compute it or fetch it from the GOT. */
  readonly addressTaken: AddressIndex;
  /** By symbol index, the same for what other modules define. */
  readonly importsTaken: AddressIndex;
  /** By symbol index, the calls and jumps through the GOT to what other modules define. */
  readonly importsCalled: AddressIndex;
  /** By address, the instructions that read it directly. */
  readonly read: AddressIndex;
  /** By address, the instructions that store a pointer's worth there. */
  readonly stores: AddressIndex;
  readonly gotAddress: number | undefined;
  private readonly indexes: readonly AddressIndex[];
  /** One bit for each byte of the file: whether an instruction starts there. */
  private instructionStarts: Uint8Array;

  constructor(
    private readonly module: Module,
    shared?: SharedReferences,
  ) {
    this.indexes = [0, 1, 2, 3, 4, 5, 6].map((position) => new AddressIndex(shared?.indexes[position]));
    [this.calls, this.jumps, this.addressTaken, this.importsTaken, this.importsCalled, this.read, this.stores] =
      this.indexes;
    this.instructionStarts = shared?.instructionStarts ?? new Uint8Array((module.file.bytes.length >>> 3) + 1);
    this.gotAddress = module.dynamic.get(DT.PLTGOT) ?? module.file.section('.got.plt')?.address;
  }

  share(): SharedReferences {
    this.instructionStarts = sharedCopyOf(this.instructionStarts);
    return { indexes: this.indexes.map((index) => index.share()), instructionStarts: this.instructionStarts };
  }

  startsInstruction(address: number): boolean {
    const offset = this.module.file.offsetOf(address);
    return offset !== undefined && (this.instructionStarts[offset >>> 3] & (1 << (offset & 7))) !== 0;
  }

  scan(part: Part): PartFacts {
    const { bytes } = this.module.file;
    const facts: PartFacts = { traits: 0 as Trait, codeSize: 0, tableCandidates: undefined };
    const pointedAt: number[] = [];
    const bias = part.start - part.offset;
    const end = part.end - bias;
    const starts = this.instructionStarts;
    let last = NO_FORM;
    let codeSize = 0;
    let switchRead = -LONGEST_DISPATCH;
    let hasFramePointer = false;
    for (let offset = part.offset; offset < end;) {
      const handle = handleAt(bytes, offset, end);
      starts[offset >>> 3] |= 1 << (offset & 7);
      if (handle === NO_FORM) {
        // Going on may find false references, which is safe; missing true ones is not.
        facts.traits |= Trait.Undecodable | Trait.MayLeave;
        offset++;
        continue;
      }
      const next = offset + lengthOf(handle);
      if (handle & Note.Displaced && bytes[next - 1] >= 0x80) {
        if (!hasFramePointer || formOf(handle).memory!.base !== Register.Rbp) facts.traits |= Trait.ReadsBelowPointer;
      }
      let op = Op.Other;
      if (handle & Note.Remarkable) {
        const form = formOf(handle);
        op = form.op;
        if (isBranch(form)) {
          const isSwitch = op === Op.Jump && offset - switchRead < LONGEST_DISPATCH && addsTo(last, form.first);
          this.noteBranch(part, facts, form, offset, pointedAt, isSwitch);
        } else if (op === Op.Return) facts.traits |= Trait.MayLeave;
        else if (form.mayHoldAddress) this.noteOperands(form, offset, offset + bias, pointedAt);
        if (op === Op.MoveSigned && form.memory?.scale === 4) switchRead = offset;
        else if (form.first === Register.Rbp && form.second === Register.Rsp) hasFramePointer = true;
        else if (isAdjustment(form) && (op === Op.Add) === bytes[next - 1] >= 0x80) {
          const reader = next < end ? handleAt(bytes, next, end) : NO_FORM;
          if (reader !== NO_FORM && formOf(reader).memory?.base === form.first) facts.traits |= Trait.ReadsBelowPointer;
        }
      }
      if (op !== Op.Nop && op !== Op.Trap && bytes[offset] !== 0) codeSize += next - offset;
      if (op !== Op.Nop) last = handle;
      offset = next;
    }
    facts.codeSize = codeSize;
    if (last === NO_FORM || !(endsFlow(formOf(last)) || formOf(last).op === Op.Call)) facts.traits |= Trait.MayLeave;
    return facts;
  }

  private noteBranch(
    part: Part,
    facts: PartFacts,
    form: Form,
    offset: number,
    pointedAt: number[],
    isSwitch: boolean,
  ): void {
    const { file, memory } = this.module;
    const address = part.start + offset - part.offset;
    const next = address + form.length;
    if (form.first === IMMEDIATE) {
      const target = next + immediateAt(file.bytes, offset, form);
      if (form.op === Op.Call) this.calls.add(target, address);
      else if (target < part.start || target >= part.end) {
        this.jumps.add(target, address);
        facts.traits |= Trait.MayLeave;
      }
      return;
    }
    if (form.op !== Op.Call) facts.traits |= Trait.MayLeave;
    if (form.memory?.base === Register.Rip) {
      const entry = next + displacementAt(file.bytes, offset, form);
      const word = memory.isLinkage(entry) ? memory.wordAt(entry) : undefined;
      if (word?.kind === 'address') this.calls.add(word.value, address);
      else if (word?.kind === 'import') this.importsCalled.add(word.symbol.index, address);
      return;
    }
    facts.traits |= Trait.IndirectBranch;
    if (!isSwitch && form.memory?.base !== Register.None) facts.traits |= Trait.IndirectCall;
    if (form.op === Op.Jump && form.first !== MEMORY) facts.tableCandidates = pointedAt;
  }

  private noteOperands(form: Form, offset: number, address: number, pointedAt: number[]): void {
    const { file, memory } = this.module;
    const isRelative = form.memory?.base === Register.Rip;
    if (isRelative || (form.displacementSize === 4 && form.memory && !memory.isPositionIndependent)) {
      const target = displacementAt(file.bytes, offset, form) + (isRelative ? address + form.length : 0);
      if (form.op === Op.Lea) {
        if (!this.isAnchorOfGot(target, address, offset) && this.take(target, address)) pointedAt.push(target);
      } else if (isRelative && memory.isLinkage(target)) this.takeFromGot(target, address);
      else if (!form.writesMemory) this.read.add(target, address);
      else if (form.width >= WORD) this.stores.add(target, address);
    }
    if (form.immediateSize >= 4 && !memory.isPositionIndependent) {
      this.take(immediateAt(file.bytes, offset, form), address);
    } else if (form.immediateSize === 8 && this.gotAddress !== undefined) {
      // The large code model gives addresses as distances from the GOT.
      const target = this.gotAddress + immediateAt(file.bytes, offset, form);
      if (memory.isLinkage(target)) this.takeFromGot(target, address);
      if (this.take(target, address)) pointedAt.push(target);
    }
  }

  /** The large code model finds the GOT by adding its distance to the address of this instruction, or of one just before. */
  private isAnchorOfGot(target: number, address: number, offset: number): boolean {
    const behind = address - target;
    if (behind <= 0 || behind > LONGEST_GOT_SETUP || this.gotAddress === undefined) return behind === 0;
    const distance = Buffer.alloc(WORD);
    distance.writeBigInt64LE(BigInt(this.gotAddress - target));
    return this.module.file.bytes.subarray(offset - behind, offset + LONGEST_GOT_SETUP).includes(distance);
  }

  private takeFromGot(entry: number, by: number): void {
    const word = this.module.memory.wordAt(entry);
    if (word.kind === 'address') this.take(word.value, by);
    else if (word.kind === 'import') this.importsTaken.add(word.symbol.index, by);
  }

  private take(target: number, by: number): boolean {
    if (!this.module.file.loadAt(target)) return false;
    this.addressTaken.add(target, by);
    return true;
  }
}

function addsTo(handle: FormHandle, register: Register): boolean {
  return handle !== NO_FORM && formOf(handle).op === Op.Add && formOf(handle).first === register;
}
