// The tables that only the loader reads. They may grow, and move to make room for each other and for more headers.
import { Allowance } from '../../support/allowance.js';
import { contains } from '../../support/collections.js';
import { DT, PT, SHT, SYMBOL_SIZE, RELOCATION_SIZE, WORD } from '../constants.js';
import { readGnuHashTable, readSysvHashTable } from '../hash-tables.js';
import type { Module } from '../module.js';
import { isDefined } from '../symbols.js';
import { findRun, placeHeadersElsewhere, repackRun, type Table } from './header-room.js';
import { mayMoveNotes } from './movable-notes.js';
import type { Output } from './output.js';

const SIZE_TAGS: ReadonlyMap<number, number> = new Map([
  [DT.STRTAB, DT.STRSZ],
  [DT.RELA, DT.RELASZ],
  [DT.JMPREL, DT.PLTRELSZ],
  [DT.RELR, DT.RELRSZ],
]);
const ALIGNMENTS: ReadonlyMap<number, number> = new Map([
  [DT.STRTAB, 1],
  [DT.VERSYM, 2],
]);

export class LoaderTables {
  private readonly tables: Table[];

  constructor(private readonly module: Module) {
    this.tables = [...this.dynamicTables(), ...this.segmentTables()].sort((a, b) => a.address - b.address);
  }

  contentsOf(tag: number): Buffer | undefined {
    return this.tables.find((table) => table.tag === tag)?.contents;
  }

  replace(tag: number, contents: Buffer): void {
    const table = this.tables.find((each) => each.tag === tag);
    if (table) table.contents = contents;
    else this.tables.push({ tag, address: Infinity, oldSize: 0, alignment: WORD, contents });
  }

  /**
   * Places `segmentCount` program headers and every table; what does not fit goes into the output's current segment.
   * Returns the new values of the dynamic tags. A table is pinned if the program itself points at it.
   */
  place(output: Output, segmentCount: number, isPinned: (address: number) => boolean): Map<number, number> {
    const { file } = this.module;
    const movable = this.tables.filter((table) => table.oldSize > 0 && !this.isUsedByProgram(table, isPinned));
    const run = findRun(file, movable);
    const addresses = run && repackRun(output, run, segmentCount);
    const values = new Map<number, number>();
    for (const table of this.tables) {
      const { tag, address: from, oldSize, contents } = table;
      const mustMove = contents.length > oldSize || (addresses && run.tables.includes(table));
      const to = addresses?.get(table) ?? (mustMove ? this.evict(output, table) : from);
      output.edits.push({ address: to, bytes: contents });
      if (oldSize > 0) output.moves.push({ from, oldSize, to, newSize: contents.length });
      if (tag !== undefined) values.set(tag, to);
      if (SIZE_TAGS.has(tag!)) values.set(SIZE_TAGS.get(tag!)!, contents.length);
    }
    if (!addresses) placeHeadersElsewhere(output, segmentCount);
    return values;
  }

  private evict(output: Output, { oldSize, contents, alignment }: Table): number {
    if (oldSize > 0) return output.addBlock(contents.length, alignment).address;
    return output.addSection('.rela.dyn', contents.length, alignment, SHT.RELA, RELOCATION_SIZE).address;
  }

  /** Code that reads a linker's table starts at its start. A note may be an object of the program's, with fields. */
  private isUsedByProgram({ tag, address, oldSize }: Table, isPinned: (address: number) => boolean): boolean {
    if (tag !== undefined) return isPinned(address);
    const extent = { start: address, end: address + oldSize };
    for (let byte = extent.start; byte < extent.end; byte++) if (isPinned(byte)) return true;
    const { dynamicSymbols, relocations } = this.module;
    return (
      dynamicSymbols.some((symbol) => isDefined(symbol) && contains(extent, symbol.address)) ||
      relocations.places.within(extent.start, extent.end).length > 0
    );
  }

  private dynamicTables(): Table[] {
    const { file, dynamic, dynamicSymbols } = this.module;
    const sizeAt = (tag: number, address: number): number | undefined => {
      if (tag === DT.RELA) {
        // Some old linkers count the PLT's relocations in both tables.
        const plt = (dynamic.get(DT.JMPREL) ?? -1) - address;
        return Math.min(dynamic.get(DT.RELASZ) ?? 0, plt >= 0 && dynamic.get(DT.PLTRELSZ) ? plt : Infinity);
      }
      if (SIZE_TAGS.has(tag)) return dynamic.get(SIZE_TAGS.get(tag)!);
      if (tag === DT.HASH) return readSysvHashTable(file, address).size;
      if (tag === DT.SYMTAB) return dynamicSymbols.length * SYMBOL_SIZE;
      if (tag === DT.VERSYM) return dynamicSymbols.length * 2;
      if (tag !== DT.GNU_HASH && tag !== DT.VERDEF && tag !== DT.VERNEED) return undefined;
      const section = file.sections.find((each) => each.address === address && each.size > 0);
      return (
        section?.size ??
        (tag === DT.GNU_HASH ? readGnuHashTable(file, address).size : this.versionTableSize(tag, address))
      );
    };
    return dynamic.entries.flatMap(({ tag, value: address }) => {
      const size = sizeAt(tag, address);
      if (!size) return [];
      const contents = file.bytesAt(address, size, 'dynamic table');
      return { tag, address, oldSize: size, alignment: ALIGNMENTS.get(tag) ?? WORD, contents };
    });
  }

  /** Both kinds of version table are a chain of entries, each with a chain of auxiliary ones. */
  private versionTableSize(tag: number, address: number): number {
    const [size, firstAuxiliary, auxiliarySize] = tag === DT.VERDEF ? [20, 12, 8] : [16, 8, 16];
    const reader = this.module.file.readerAt(address, 'symbol versions');
    const fields = new Allowance(reader.bytes.length, 'symbol versions');
    const fieldAt = (position: number): number => {
      fields.spend(1);
      reader.position = position;
      return reader.u32();
    };
    let end = 0;
    for (let entry = 0, step = 1; step !== 0; entry += step) {
      for (let auxiliary = entry + fieldAt(entry + firstAuxiliary), next = 1; next !== 0; auxiliary += next) {
        end = Math.max(end, entry + size, auxiliary + auxiliarySize);
        next = fieldAt(auxiliary + auxiliarySize - 4);
      }
      step = fieldAt(entry + size - 4);
    }
    return end;
  }

  private segmentTables(): Table[] {
    const { file } = this.module;
    const tables: Table[] = [];
    for (const segment of file.segments) {
      const { type, address, fileSize, alignment } = segment;
      const isListed = tables.some((table) => table.address === address);
      if ((type !== PT.INTERP && type !== PT.NOTE && type !== PT.GNU_PROPERTY) || fileSize === 0 || isListed) continue;
      if (file.offsetOf(address, fileSize) === undefined) continue;
      if (type !== PT.INTERP && !mayMoveNotes(file, segment)) continue;
      const contents = file.bytesAt(address, fileSize, 'note');
      tables.push({ tag: undefined, address, oldSize: fileSize, alignment: Math.min(alignment, WORD), contents });
    }
    return tables;
  }
}
