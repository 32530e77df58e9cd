// Maps ELF files and relocates them, as the dynamic loader would. No code of theirs runs.
import { basename } from 'node:path';
import { DT, PAGE, PF, PT, R_X86_64, SHN } from '../../src/elf/constants.js';
import { DynamicTable } from '../../src/elf/dynamic.js';
import { ElfFile } from '../../src/elf/file.js';
import { readDynamicRelocations, type Relocation } from '../../src/elf/relocations.js';
import { type ElfSymbol, isDefined, readDynamicSymbols, readStaticSymbols } from '../../src/elf/symbols.js';
import type { Memory } from './memory.js';

/** A file, read once and loaded many times. */
export class Binary {
  readonly file: ElfFile;
  readonly dynamic: DynamicTable;
  readonly relocations: Relocation[];
  readonly dynamicSymbols: ElfSymbol[];
  /** The defined ones, of both tables. */
  readonly symbols: Map<string, ElfSymbol>;
  /** With the imported functions whose address is a PLT entry here. */
  readonly exports: Map<string, ElfSymbol>;

  constructor(
    readonly path: string,
    bytes: Buffer,
  ) {
    const byName = (symbols: ElfSymbol[]) => new Map(symbols.map((symbol) => [symbol.name, symbol]));
    this.file = new ElfFile(bytes);
    this.dynamic = new DynamicTable(this.file);
    this.relocations = [...readDynamicRelocations(this.file, this.dynamic)];
    this.dynamicSymbols = readDynamicSymbols(this.file, this.dynamic, 0);
    this.symbols = byName([...this.dynamicSymbols, ...readStaticSymbols(this.file)].filter(isDefined));
    this.exports = byName(this.dynamicSymbols.filter(({ address }) => address !== 0));
  }

  get name(): string {
    return basename(this.path);
  }
}

export class Image {
  readonly start: number;
  readonly end: number;

  constructor(
    private readonly memory: Memory,
    readonly binary: Binary,
    readonly bias: number,
  ) {
    const { loads, bytes } = binary.file;
    this.start = bias + loads[0].address;
    this.end = bias + loads.at(-1)!.address + loads.at(-1)!.memorySize;
    for (const { address, offset, fileSize, memorySize, flags } of loads) {
      memory.map(bias + address, memorySize, PF.W);
      memory.writeBytes(bias + address, bytes.subarray(offset, offset + fileSize));
      memory.protect(bias + address, memorySize, flags);
    }
  }

  get segmentTable(): number {
    const { file } = this.binary;
    const table = file.headers.segmentTableOffset;
    const load = file.loads.find(({ offset, fileSize }) => table >= offset && table < offset + fileSize)!;
    return this.bias + load.address + table - load.offset;
  }

  addressOf(name: string): number {
    const symbol = this.binary.symbols.get(name);
    if (!symbol) throw new Error(`${this.binary.name} has no symbol ${name}`);
    return this.bias + symbol.address;
  }

  /** The first of `scope` to define a symbol supplies it, unless `overrides` has a value for it. */
  relocate(scope: readonly Image[], overrides: ReadonlyMap<string, number>): void {
    const { memory, bias, binary } = this;
    for (const { address, type, symbolIndex, addend } of binary.relocations) {
      const { name, size } = binary.dynamicSymbols[symbolIndex];
      const supplier = scope.find((image) => {
        const symbol = image.binary.exports.get(name);
        if (type === R_X86_64.COPY && image === this) return false;
        return symbol && (type !== R_X86_64.JUMP_SLOT || symbol.sectionIndex !== SHN.UNDEF);
      });
      const value = overrides.get(name) ?? (supplier ? supplier.bias + supplier.binary.exports.get(name)!.address : 0);
      if (type === R_X86_64.COPY) memory.writeBytes(bias + address, memory.readBytes(value, size));
      else if (type === R_X86_64.RELATIVE || type === R_X86_64.IRELATIVE)
        memory.write(bias + address, BigInt(bias + addend));
      else memory.write(bias + address, BigInt(value + addend));
    }
    const relro = binary.file.segment(PT.GNU_RELRO);
    const end = relro && bias + relro.address + relro.memorySize;
    if (end) memory.protect(bias + relro.address, relro.memorySize - (end % PAGE), PF.R);
  }

  /** Makes one of its exports impossible to find, as if it had none. */
  hide(name: string): void {
    const { file, dynamic } = this.binary;
    const table = dynamic.get(DT.STRTAB)!;
    const position = file.bytesAt(table, dynamic.get(DT.STRSZ)!, 'names').indexOf(`\0${name}\0`);
    const address = this.bias + table + position + 1;
    if (position < 0) return;
    this.memory.protect(address, 1, PF.W);
    this.memory.write(address, 0n, 1);
    this.memory.protect(address, 1, PF.R);
  }

  /** What the loader would call first: the preinit array's first entry, or else `DT_INIT`. */
  get firstInitialiser(): number {
    const preinit = this.binary.dynamic.get(DT.PREINIT_ARRAY);
    return preinit ? Number(this.memory.read(this.bias + preinit)) : this.bias + this.binary.dynamic.get(DT.INIT)!;
  }
}
