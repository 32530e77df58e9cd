// One pass over all the code, for what no single function can tell: who calls, jumps to and points at what.
import { DT, WORD } from '../elf/constants.js';
import type { Module } from '../elf/module.js';
import { AddressIndex } from '../support/address-index.js';
import { displacementAt, formOf, handleAt, immediateAt, lengthOf, NO_FORM, Note } from './decode/decoder.js';
import { endsFlow, type Form, IMMEDIATE, isBranch, MEMORY, Op } from './decode/forms.js';
import type { Part } from './functions.js';
import { Register } from './registers.js';

/** How many bytes the instructions that find the GOT may be apart. */
const LONGEST_GOT_SETUP = 64;

export interface PartFacts {
  /** False if it holds data, or an instruction of unknown length. */
  isDecodable: boolean;
  hasIndirectBranch: boolean;
  /** Whether control may leave it other than by a call or an exception. */
  mayLeave: boolean;
  /** The bytes that are not padding. */
  codeSize: number;
  /** The data that it points at, if it also has a jump that a table may steer. */
  tableCandidates: number[] | undefined;
}

export class References {
  /** By target, the direct calls, and the calls and jumps through the GOT. */
  readonly calls = new AddressIndex();
  /** By target, the direct jumps from one part into another. */
  readonly jumps = new AddressIndex();
  /** By address, the instructions that compute it or fetch it from the GOT. */
  readonly addressTaken = new AddressIndex();
  /** By symbol index, the same for what other modules define. */
  readonly importsTaken = new AddressIndex();
  /** By symbol index, the calls and jumps through the GOT to what other modules define. */
  readonly importsCalled = new AddressIndex();
  /** By address, the instructions that read it directly. */
  readonly read = new AddressIndex();
  /** By address, the instructions that store a pointer's worth there. */
  readonly stores = new AddressIndex();
  /** One bit for each byte of the file: whether an instruction starts there. */
  private readonly instructionStarts: Uint8Array;
  readonly gotAddress: number | undefined;

  constructor(private readonly module: Module) {
    this.instructionStarts = new Uint8Array((module.file.bytes.length >>> 3) + 1);
    this.gotAddress = module.dynamic.get(DT.PLTGOT) ?? module.file.section('.got.plt')?.address;
  }

  startsInstruction(address: number): boolean {
    const offset = this.module.file.offsetOf(address);
    return offset !== undefined && (this.instructionStarts[offset >>> 3] & (1 << (offset & 7))) !== 0;
  }

  scan(part: Part): PartFacts {
    const { bytes } = this.module.file;
    const facts: PartFacts = {
      isDecodable: true,
      hasIndirectBranch: false,
      mayLeave: false,
      codeSize: 0,
      tableCandidates: undefined,
    };
    const pointedAt: number[] = [];
    const bias = part.start - part.offset;
    const end = part.end - bias;
    const starts = this.instructionStarts;
    let last = NO_FORM;
    let codeSize = 0;
    for (let offset = part.offset; offset < end;) {
      const handle = handleAt(bytes, offset, end);
      starts[offset >>> 3] |= 1 << (offset & 7);
      if (handle === NO_FORM) {
        // Going on may find false references, which is safe; missing true ones is not.
        facts.isDecodable = false;
        offset++;
        continue;
      }
      let op = Op.Other;
      if (handle & Note.Remarkable) {
        const form = formOf(handle);
        op = form.op;
        if (isBranch(form)) this.noteBranch(part, facts, form, offset, pointedAt);
        else if (op === Op.Return) facts.mayLeave = true;
        else if (form.mayHoldAddress) this.noteOperands(form, offset, offset + bias, pointedAt);
      }
      if (op !== Op.Nop && op !== Op.Trap && bytes[offset] !== 0) codeSize += lengthOf(handle);
      if (op !== Op.Nop) last = handle;
      offset += lengthOf(handle);
    }
    facts.codeSize = codeSize;
    facts.mayLeave ||=
      !facts.isDecodable || last === NO_FORM || !(endsFlow(formOf(last)) || formOf(last).op === Op.Call);
    return facts;
  }

  private noteBranch(part: Part, facts: PartFacts, form: Form, offset: number, pointedAt: number[]): void {
    const { file, memory } = this.module;
    const address = part.start + offset - part.offset;
    const next = address + form.length;
    if (form.first === IMMEDIATE) {
      const target = next + immediateAt(file.bytes, offset, form);
      if (form.op === Op.Call) this.calls.add(target, address);
      else if (target < part.start || target >= part.end) {
        this.jumps.add(target, address);
        facts.mayLeave = true;
      }
      return;
    }
    facts.mayLeave ||= form.op !== Op.Call;
    if (form.memory?.base === Register.Rip) {
      const entry = next + displacementAt(file.bytes, offset, form);
      const word = memory.isLinkage(entry) ? memory.wordAt(entry) : undefined;
      if (word?.kind === 'address') this.calls.add(word.value, address);
      else if (word?.kind === 'import') this.importsCalled.add(word.symbol.index, address);
      return;
    }
    facts.hasIndirectBranch = true;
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
      else if (form.width >= 8) this.stores.add(target, address);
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
