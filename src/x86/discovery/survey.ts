// A first, straight-line look at code that nothing describes, for the places where a function may start. It sees more
// than is there, since data decodes too, so each place must also lie where the code before it cannot run on.
import { DT, R_X86_64 } from '../../elf/constants.js';
import type { Module } from '../../elf/module.js';
import { isFunction } from '../../elf/symbols.js';
import { countUpTo, findRange, sorted } from '../../support/collections.js';
import type { AddressIndex } from '../../support/address-index.js';
import { LONGEST_INSTRUCTION } from '../decode/capstone.js';
import { formAt } from '../decode/decoder.js';
import { endsFlow, type Form, Op } from '../decode/forms.js';
import type { Part } from '../functions.js';
import { References } from '../references.js';

export const FUNCTION_ALIGNMENT = 16;
export const INT3 = 0xcc;

/** What fills the room between functions: no-ops, `int3` or zeros. */
export function fillerLength(bytes: Uint8Array, offset: number, end: number): number {
  if (bytes[offset] === INT3 || bytes[offset] === 0) return 1;
  const form = formAt(bytes, offset, end);
  return form?.op === Op.Nop ? form.length : 0;
}

export class Survey {
  private readonly swept: References;
  /** Sorted: where calls and the loader enter. */
  private readonly called: readonly number[];
  /** Sorted: those, and the addresses that are only taken or read. They may also be labels, or data. */
  private readonly entries: readonly number[];

  /** `described` holds the references of the code outside the gaps, and `pointers` those of the data. */
  constructor(
    private readonly module: Module,
    private readonly gaps: readonly Part[],
    private readonly described: References,
    private readonly pointers: AddressIndex,
  ) {
    this.swept = new References(module);
    for (const gap of gaps) this.swept.scan(gap);
    const isInGap = (address: number): boolean => findRange(gaps, address) !== undefined;
    // Data before a function may have put the sweep out of step. At a fixed address, any number may look like a pointer.
    const plausible = (indexes: readonly AddressIndex[], trustsAlignment: boolean): number[] =>
      indexes.flatMap(({ keys }) =>
        keys.filter(
          (address) =>
            isInGap(address) && ((trustsAlignment && address % FUNCTION_ALIGNMENT === 0) || this.followsBreak(address)),
        ),
      );
    const { swept } = this;
    this.called = sorted([
      ...loaderEntries(module).filter(isInGap),
      ...plausible([described.calls, swept.calls], true).filter((address) => !this.popsReturnAddress(address)),
    ]);
    const mentions = [pointers, described.addressTaken, swept.addressTaken, described.read, swept.read];
    this.entries = sorted(this.called.concat(plausible(mentions, module.memory.isPositionIndependent)));
  }

  isCalled(address: number): boolean {
    return this.called[countUpTo(this.called, address) - 1] === address;
  }

  isEntry(address: number): boolean {
    return this.nextEntry(address - 1) === address;
  }

  /** The first called address after `address`. No function reaches past it. */
  nextCalled(address: number): number {
    return this.called[countUpTo(this.called, address)] ?? Infinity;
  }

  /** The first address after `address` at which a function may start. */
  nextEntry(address: number): number {
    return this.entries[countUpTo(this.entries, address)] ?? Infinity;
  }

  /** Hand-written code calls a label of its own to learn the address of the data that follows the call. */
  popsReturnAddress(callee: number): boolean {
    const { file } = this.module;
    return formAt(file.bytes, file.offsetOf(callee)!, file.bytes.length)?.op === Op.Pop;
  }

  /** Whether an instruction reads the bytes at an address as data. */
  isRead(address: number): boolean {
    return this.described.read.has(address) || this.swept.read.has(address);
  }

  isTakenByCode(address: number): boolean {
    return this.described.addressTaken.has(address) || this.swept.addressTaken.has(address);
  }

  /** The words of data that point at an address. */
  pointersTo(address: number): number[] {
    return this.pointers.get(address);
  }

  startsInstruction(address: number): boolean {
    return this.swept.startsInstruction(address) || this.described.startsInstruction(address);
  }

  /** Whether an instruction starts at `address`, and the code before it may end a function. */
  followsBreak(address: number): boolean {
    const { bytes } = this.module.file;
    const gap = findRange(this.gaps, address)!;
    const isAfterZeros = bytes[gap.offset + address - gap.start - 1] === 0;
    if (!this.swept.startsInstruction(address) && !isAfterZeros) return false;
    const last = this.lastCodeBefore(gap, address);
    return !last || (last.end <= address && (endsFlow(last.form) || last.form.op === Op.Call));
  }

  /** The last instruction that starts before `address` and is no filler. */
  lastCodeBefore(gap: Part, address: number): { form: Form; end: number } | undefined {
    const { bytes } = this.module.file;
    const bias = gap.offset - gap.start;
    const floor = Math.max(gap.start, address - 8 * LONGEST_INSTRUCTION);
    for (let at = address - 1; at >= floor; at--) {
      if (!this.swept.startsInstruction(at) || fillerLength(bytes, at + bias, gap.end + bias) > 0) continue;
      const form = formAt(bytes, at + bias, gap.end + bias);
      return form && { form, end: at + form.length };
    }
    return undefined;
  }
}

function loaderEntries(module: Module): number[] {
  const { file, dynamic, relocations } = module;
  return [
    file.headers.entry,
    ...[DT.INIT, DT.FINI].flatMap((tag) => dynamic.get(tag) ?? []),
    ...relocations.filter(({ type }) => type === R_X86_64.IRELATIVE).map(({ addend }) => addend),
    ...module
      .definedSymbols()
      .filter(isFunction)
      .map(({ address }) => address),
  ];
}
