import { ByteReader } from '../support/byte-reader.js';
import { malformed } from '../support/errors.js';
import { DT, SHN, SHT, STT, SYMBOL_SIZE } from './constants.js';
import type { DynamicTable } from './dynamic.js';
import type { ElfFile } from './file.js';
import { readGnuHashTable, readSysvHashTable } from './hash-tables.js';
import { StringTable } from './string-table.js';

export interface ElfSymbol {
  /** Its position in its own table. */
  readonly index: number;
  /** Without a version suffix. */
  readonly name: string;
  readonly address: number;
  readonly size: number;
  /** One of `STT`. */
  readonly type: number;
  /** One of `STB`. */
  readonly binding: number;
  readonly sectionIndex: number;
}

/** True if the symbol's value is an address within this module. */
export function isDefined(symbol: ElfSymbol): boolean {
  return symbol.sectionIndex !== SHN.UNDEF && symbol.sectionIndex !== SHN.ABS && symbol.type !== STT.TLS;
}

export function isFunction(symbol: ElfSymbol): boolean {
  return symbol.type === STT.FUNC || symbol.type === STT.GNU_IFUNC;
}

function parseSymbols(table: Buffer, strings: Buffer, structure: string): ElfSymbol[] {
  const reader = new ByteReader(table, structure);
  const names = new StringTable(strings, `${structure}'s names`, 'symbols');
  const symbols: ElfSymbol[] = [];
  while (reader.position + SYMBOL_SIZE <= table.length) {
    const name = names.at(reader.u32());
    const version = name.indexOf('@');
    const info = reader.u8();
    reader.skip(1);
    symbols.push({
      index: symbols.length,
      name: version > 0 ? name.slice(0, version) : name,
      type: info & 0xf,
      binding: info >> 4,
      sectionIndex: reader.u16(),
      address: reader.u64(),
      size: reader.u64(),
    });
  }
  return symbols;
}

/** The contents of `.symtab` and of its string table. */
export interface SymbolTable {
  readonly entries: Uint8Array;
  readonly names: Uint8Array;
}

export function hasSymbolTable(file: ElfFile): boolean {
  return file.sections.some((section) => section.type === SHT.SYMTAB);
}

/** Undefined if the file is stripped. */
export function symbolTableOf(file: ElfFile): SymbolTable | undefined {
  const table = file.sections.find((section) => section.type === SHT.SYMTAB);
  if (!table) return undefined;
  const strings = file.sections.at(table.link);
  if (strings?.type !== SHT.STRTAB) throw malformed('symbol table', 'its names are missing');
  return { entries: file.contentsOf(table), names: file.contentsOf(strings) };
}

export function parseSymbolTable({ entries, names }: SymbolTable): ElfSymbol[] {
  const view = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  return parseSymbols(view(entries), view(names), 'symbol table');
}

/** The symbols of `.symtab`; none if the file is stripped. */
export function readStaticSymbols(file: ElfFile): ElfSymbol[] {
  const table = symbolTableOf(file);
  return table ? parseSymbolTable(table) : [];
}

/** `referenced` is how many symbols the relocations reach; hash tables may leave out undefined ones. */
export function readDynamicSymbols(file: ElfFile, dynamic: DynamicTable, referenced: number): ElfSymbol[] {
  const address = dynamic.get(DT.SYMTAB);
  if (address === undefined) return [];
  const section = file.sections.find((each) => each.type === SHT.DYNSYM && each.address === address);
  const size = section?.size ?? Math.max(hashedSymbolCount(file, dynamic), referenced) * SYMBOL_SIZE;
  return parseSymbols(file.bytesAt(address, size, 'dynamic symbol table'), dynamic.strings, 'dynamic symbol table');
}

function hashedSymbolCount(file: ElfFile, dynamic: DynamicTable): number {
  const sysv = dynamic.get(DT.HASH);
  if (sysv !== undefined) return readSysvHashTable(file, sysv).symbolCount;
  const gnu = dynamic.get(DT.GNU_HASH);
  return gnu === undefined ? 1 : readGnuHashTable(file, gnu).symbolCount;
}
