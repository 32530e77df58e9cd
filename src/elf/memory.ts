import { type Allowance, allowanceForNames } from '../support/allowance.js';
import { contains, findRange, mergeRanges, type Range, sorted } from '../support/collections.js';
import { malformed } from '../support/errors.js';
import { int64At } from '../support/numbers.js';
import { DT, ET, PF, PT, R_X86_64, SHF, SHT, WORD } from './constants.js';
import type { DynamicTable } from './dynamic.js';
import type { ElfFile } from './file.js';
import type { Relocation, RelocationTable } from './relocations.js';
import { type ElfSymbol, isDefined } from './symbols.js';

/** An 8-byte word as the loader will leave it. */
export type Word =
  | { readonly kind: 'number'; readonly value: number }
  /** An address in this module. If it comes through `symbol`, another module may interpose its own. */
  | { readonly kind: 'address'; readonly value: number; readonly symbol?: ElfSymbol }
  /** An address in, or in the copy of, something that another module defines. */
  | { readonly kind: 'import'; readonly symbol: ElfSymbol; readonly addend: number }
  /** If `resolver` is set, it is the function that the one at that address chooses. */
  | { readonly kind: 'unknown'; readonly resolver?: number };

export interface CopiedObject extends Range {
  readonly symbol: ElfSymbol;
}

const UNKNOWN: Word = { kind: 'unknown' };
/** A shorter one is paid for by the pointer to it. */
const LONG_STRING = 1024;
const POINTER_RELOCATIONS = new Set<number>([R_X86_64.ABS64, R_X86_64.GLOB_DAT, R_X86_64.JUMP_SLOT]);
const LINKAGE_SECTIONS = new Set(['.got', '.got.plt', '.dynamic', '.ctors', '.dtors']);
const LINKAGE_ARRAYS = [
  [DT.PREINIT_ARRAY, DT.PREINIT_ARRAYSZ],
  [DT.INIT_ARRAY, DT.INIT_ARRAYSZ],
  [DT.FINI_ARRAY, DT.FINI_ARRAYSZ],
];

/** The module's image after relocation, at a load bias of zero. */
export class Memory {
  readonly isPositionIndependent: boolean;
  readonly code: readonly Range[];
  readonly copiedObjects: readonly CopiedObject[];
  /** Tables of pointers that belong to the loader: the GOT, the dynamic table, the init and fini arrays. */
  readonly linkage: readonly Range[];
  private readonly relocationAt: (address: number) => Relocation | undefined;
  private readonly relro: Range | undefined;
  private readonly largeData: readonly Range[];
  private readonly names: Allowance;

  constructor(
    private readonly file: ElfFile,
    dynamic: DynamicTable,
    private readonly relocations: RelocationTable,
    private readonly symbols: readonly ElfSymbol[],
  ) {
    this.isPositionIndependent = file.headers.type === ET.DYN;
    this.names = allowanceForNames(file.bytes.length, 'classes');
    const copied: CopiedObject[] = [];
    relocations.forEachUnusual(({ address, type, symbolIndex }) => {
      if (symbolIndex !== 0 && symbolIndex >= symbols.length) throw malformed('relocation table', 'no such symbol');
      const symbol = symbols[symbolIndex];
      if (type === R_X86_64.COPY && symbol) copied.push({ start: address, end: address + symbol.size, symbol });
    });
    this.relocationAt = relocations.indexByAddress(
      ({ type, symbolIndex }) => type !== R_X86_64.NONE && !(type === R_X86_64.COPY && symbols[symbolIndex]),
    );
    this.copiedObjects = copied.sort((a, b) => a.start - b.start);
    const relro = file.segment(PT.GNU_RELRO);
    this.relro = relro && { start: relro.address, end: relro.address + relro.memorySize };
    this.code = codeRanges(file);
    this.largeData = mergeRanges(file.sections.filter(({ name }) => /^\.ldata(\.|$)/.test(name)).map(extentOf));
    this.linkage = linkageRanges(file, dynamic, relocations);
  }

  isCode(address: number): boolean {
    return findRange(this.code, address) !== undefined;
  }

  isLinkage(address: number): boolean {
    return findRange(this.linkage, address) !== undefined;
  }

  isRelocated(address: number): boolean {
    return this.relocationAt(address) !== undefined;
  }

  isTlsDescriptor(address: number): boolean {
    return this.relocationAt(address)?.type === R_X86_64.TLSDESC;
  }

  isReadOnly(address: number): boolean {
    const load = this.file.loadAt(address);
    return !!load && (!(load.flags & PF.W) || (!!this.relro && contains(this.relro, address)));
  }

  /** Whether a vtable can lie here. Without RELRO, relocated constants stay writable. */
  mayHoldConstants(address: number): boolean {
    return this.relro ? this.isReadOnly(address) : this.file.loadAt(address) !== undefined;
  }

  /** GCC's medium code model puts large objects there, and leaves them writable even if they are constant. */
  isLargeData(address: number): boolean {
    return findRange(this.largeData, address) !== undefined;
  }

  wordAt(address: number): Word {
    const relocation = this.relocationAt(address);
    if (relocation) return this.relocatedWord(relocation);
    const offset = this.file.offsetOf(address, WORD);
    if (offset === undefined || findRange(this.copiedObjects, address)) return UNKNOWN;
    const value = int64At(this.file.bytes, offset);
    return !this.isPositionIndependent && this.file.loadAt(value) ? this.pointerTo(value) : { kind: 'number', value };
  }

  /** The address in this module that the word at `address` holds, if it holds one. */
  addressAt(address: number): number | undefined {
    const word = this.wordAt(address);
    return word.kind === 'address' ? word.value : undefined;
  }

  /** What a pointer to `address` means: a copied object is its defining module's. */
  pointerTo(address: number, symbol?: ElfSymbol): Word {
    const copy = findRange(this.copiedObjects, address);
    return copy
      ? { kind: 'import', symbol: copy.symbol, addend: address - copy.start }
      : { kind: 'address', value: address, symbol };
  }

  stringAt(address: number, longest: number): string | undefined {
    const offset = this.file.offsetOf(address);
    if (offset === undefined) return undefined;
    const length = this.file.bytes.subarray(offset, offset + longest + 1).indexOf(0);
    const searched = length < 0 ? Math.min(longest, this.file.bytes.length - offset) : length;
    if (searched >= LONG_STRING) this.names.spend(searched);
    return length < 0 ? undefined : this.file.bytes.toString('utf8', offset, offset + length);
  }

  /** The program's own data, as far as the file holds it. */
  dataRanges(): Range[] {
    return dataRanges(this.file);
  }

  /** A signed 32-bit number that needs no relocation. */
  int32At(address: number): number | undefined {
    const offset = this.file.offsetOf(address, 4);
    return offset === undefined ? undefined : this.file.bytes.readInt32LE(offset);
  }

  /** The addresses of the words that hold a pointer, in order. In a file at a fixed address they only look like one. */
  pointerLocations(): number[] {
    const locations = this.relocations.places.list.slice();
    if (this.isPositionIndependent) return locations;
    const { bytes, loads } = this.file;
    const lowest = loads[0].address;
    const highest = loads.at(-1)!.address + loads.at(-1)!.memorySize;
    for (const { start, end } of dataRanges(this.file)) {
      const bias = (this.file.offsetOf(start, end - start) ?? NaN) - start;
      for (let at = Math.ceil(start / WORD) * WORD; at + WORD <= end && !Number.isNaN(bias); at += WORD) {
        const value = int64At(bytes, at + bias);
        if (value >= lowest && value < highest && !this.isRelocated(at)) locations.push(at);
      }
    }
    return sorted(locations);
  }

  private relocatedWord({ type, symbolIndex, addend }: Relocation): Word {
    if (type === R_X86_64.RELATIVE) return this.pointerTo(addend);
    if (type === R_X86_64.IRELATIVE) return { kind: 'unknown', resolver: addend };
    if (!POINTER_RELOCATIONS.has(type) || symbolIndex === 0) return UNKNOWN;
    const symbol = this.symbols[symbolIndex];
    return isDefined(symbol) ? this.pointerTo(symbol.address + addend, symbol) : { kind: 'import', symbol, addend };
  }
}

const extentOf = ({ address, size }: { address: number; size: number }): Range => ({
  start: address,
  end: address + size,
});

function fileBackedRanges(file: ElfFile, flags: number): Range[] {
  return file.loads
    .filter((load) => (load.flags & flags) === flags)
    .map((load) => extentOf({ address: load.address, size: load.fileSize }));
}

function codeRanges(file: ElfFile): Range[] {
  const sections = file.sections.filter(
    ({ flags, address, size }) =>
      flags & SHF.ALLOC && flags & SHF.EXECINSTR && file.offsetOf(address, size) !== undefined,
  );
  return mergeRanges(sections.length > 0 ? sections.map(extentOf) : fileBackedRanges(file, PF.X));
}

function dataRanges(file: ElfFile): Range[] {
  const skipped = new Set<number>([SHT.NOBITS, SHT.DYNSYM, SHT.RELA, SHT.DYNAMIC, SHT.NOTE, SHT.STRTAB]);
  const sections = file.sections.filter(
    ({ type, flags, name }) =>
      flags & SHF.ALLOC && !(flags & SHF.EXECINSTR) && !skipped.has(type) && !name.startsWith('.eh_frame'),
  );
  return sections.length > 0 ? sections.map(extentOf) : fileBackedRanges(file, 0);
}

function linkageRanges(file: ElfFile, dynamic: DynamicTable, relocations: RelocationTable): Range[] {
  const ranges = file.sections
    .filter(({ name }) => LINKAGE_SECTIONS.has(name) || name.endsWith('init_array') || name === '.fini_array')
    .map(extentOf);
  for (const [address, size] of LINKAGE_ARRAYS) {
    ranges.push(extentOf({ address: dynamic.get(address) ?? 0, size: dynamic.get(size) ?? 0 }));
  }
  // The rest stands in for the section headers of a file that has none.
  const table = file.segment(PT.DYNAMIC);
  if (table) ranges.push(extentOf({ address: table.address, size: table.memorySize }));
  const got = dynamic.get(DT.PLTGOT);
  if (got !== undefined && file.sections.length === 0) ranges.push(extentOf({ address: got, size: 3 * WORD }));
  relocations.forEachUnusual(({ address, type }) => {
    if (type === R_X86_64.GLOB_DAT || type === R_X86_64.JUMP_SLOT) ranges.push(extentOf({ address, size: WORD }));
  });
  return mergeRanges(ranges);
}
