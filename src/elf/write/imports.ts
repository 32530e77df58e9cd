// Adds weak imports and relocations to the tables that the loader reads.
import { ByteWriter } from '../../support/byte-writer.js';
import { DT, RELOCATION_SIZE, STB, STT, SYMBOL_SIZE } from '../constants.js';
import { readGnuHashTable, readSysvHashTable } from '../hash-tables.js';
import type { Module } from '../module.js';
import type { LoaderTables } from './loader-tables.js';

export interface NewRelocation {
  readonly address: number;
  readonly type: number;
  /** An existing dynamic symbol by index, or a symbol by name, which is added as a weak import if need be. */
  readonly symbol?: number | string;
  readonly addend: number;
}

const NOTHING = Buffer.alloc(0);
const UNVERSIONED = 1;
const SYMBOL_INDEX_FIELD = 12;

export function addRelocations(module: Module, tables: LoaderTables, relocations: readonly NewRelocation[]): void {
  if (relocations.length === 0) return;
  const existing = module.dynamicSymbols.map(({ name }) => name);
  const names = relocations.flatMap(({ symbol }) =>
    typeof symbol === 'string' && !existing.includes(symbol) ? symbol : [],
  );
  const position = insertSymbols(module, tables, names);
  const renumber = (index: number): number => (index >= position ? index + names.length : index);
  const added = new ByteWriter();
  for (const { address, type, symbol = 0, addend } of relocations) {
    const isNew = typeof symbol === 'string' && names.includes(symbol);
    const index = isNew
      ? position + names.indexOf(symbol)
      : renumber(typeof symbol === 'string' ? existing.indexOf(symbol) : symbol);
    added.u64(address).u32(type).u32(index).u64(addend);
  }
  const rewrite = (tag: number, appended: Buffer): void => {
    const old = tables.contentsOf(tag) ?? NOTHING;
    const table = Buffer.concat([old, appended]);
    for (let field = SYMBOL_INDEX_FIELD; field + 4 <= old.length; field += RELOCATION_SIZE) {
      table.writeUInt32LE(renumber(table.readUInt32LE(field)), field);
    }
    if (table.length > 0) tables.replace(tag, table);
  };
  rewrite(DT.RELA, added.toBuffer());
  rewrite(DT.JMPREL, NOTHING);
}

/** Returns the index of the first new symbol. GNU's hash table covers the table's tail, so they go just before that. */
function insertSymbols(module: Module, tables: LoaderTables, names: readonly string[]): number {
  const position = shiftGnuHashTable(module, tables, names.length) ?? module.dynamicSymbols.length;
  const oldStrings = tables.contentsOf(DT.STRTAB)!;
  const [strings, symbols, versions] = [new ByteWriter(), new ByteWriter(), new ByteWriter()];
  for (const name of names) {
    symbols
      .u32(oldStrings.length + strings.length)
      .u8((STB.WEAK << 4) | STT.FUNC)
      .bytes(Buffer.alloc(SYMBOL_SIZE - 5));
    strings.cString(name);
    versions.u16(UNVERSIONED);
  }
  tables.replace(DT.STRTAB, Buffer.concat([oldStrings, strings.toBuffer()]));
  const splice = (tag: number, entrySize: number, entries: ByteWriter): void => {
    const table = tables.contentsOf(tag);
    const at = position * entrySize;
    if (table) tables.replace(tag, Buffer.concat([table.subarray(0, at), entries.toBuffer(), table.subarray(at)]));
  };
  splice(DT.SYMTAB, SYMBOL_SIZE, symbols);
  splice(DT.VERSYM, 2, versions);
  const allNames = module.dynamicSymbols.map(({ name }) => name).toSpliced(position, 0, ...names);
  const sysv = module.dynamic.get(DT.HASH);
  if (sysv !== undefined)
    tables.replace(DT.HASH, buildSysvHashTable(allNames, readSysvHashTable(module.file, sysv).bucketCount));
  return position;
}

function shiftGnuHashTable(module: Module, tables: LoaderTables, by: number): number | undefined {
  const address = module.dynamic.get(DT.GNU_HASH);
  if (address === undefined) return undefined;
  const { firstHashed, symbolCount, bucketsOffset, bucketCount } = readGnuHashTable(module.file, address);
  // An empty table may claim to start at the first symbol, wherever the unhashed ones end.
  if (symbolCount === firstHashed && firstHashed !== module.dynamicSymbols.length) return undefined;
  const table = Buffer.from(tables.contentsOf(DT.GNU_HASH)!);
  table.writeUInt32LE(firstHashed + by, 4);
  for (let field = bucketsOffset; field < bucketsOffset + 4 * bucketCount; field += 4) {
    if (table.readUInt32LE(field) !== 0) table.writeUInt32LE(table.readUInt32LE(field) + by, field);
  }
  tables.replace(DT.GNU_HASH, table);
  return firstHashed;
}

function buildSysvHashTable(names: readonly string[], bucketCount: number): Buffer {
  const buckets = new Uint32Array(Math.max(bucketCount, 1));
  const chains = new Uint32Array(names.length);
  for (let index = 1; index < names.length; index++) {
    const bucket = sysvHash(names[index]) % buckets.length;
    chains[index] = buckets[bucket];
    buckets[bucket] = index;
  }
  return Buffer.concat(
    [Uint32Array.of(buckets.length, chains.length), buckets, chains].map((part) => Buffer.from(part.buffer)),
  );
}

function sysvHash(name: string): number {
  let hash = 0;
  for (const byte of Buffer.from(name)) {
    hash = (hash << 4) + byte;
    hash = (hash ^ ((hash >>> 24) & 0xf0)) & 0x0fffffff;
  }
  return hash;
}
