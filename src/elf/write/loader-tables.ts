// Makes room for more program headers, and for loader tables that have grown.
//
// Older kernels and `strip` both want the program headers right after the ELF header. What follows them there is a run
// of tables that only the loader finds, through headers that can be updated. So the run is packed anew behind the
// longer header table, and the smallest tables that make enough room move to a new segment.
import { alignUp } from '../../support/numbers.js';
import { DT, ET, PAGE, PT, SEGMENT_ENTRY_SIZE, SHT, SYMBOL_SIZE, RELOCATION_SIZE, WORD } from '../constants.js';
import { readGnuHashTable, readSysvHashTable } from '../hash-tables.js';
import type { Module } from '../module.js';
import { parseNotes } from '../notes.js';
import type { Output } from './output.js';

interface Table {
  /** The dynamic tag that holds its address; undefined for notes and the interpreter's path. */
  readonly tag: number | undefined;
  readonly address: number;
  readonly oldSize: number;
  readonly alignment: number;
  contents: Buffer;
}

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
/** Other owners' notes may hold distances to things that stay. */
const MOVABLE_NOTES = new Set(['GNU', 'Go', 'FDO', 'Android', 'NetBSD', 'FreeBSD']);
const LARGEST_GAP = 64;
/** Linux maps nothing lower. */
const LOWEST_ADDRESS = 0x10000;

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
    const headers = file.loads[0].address + file.headers.segmentTableOffset - file.loads[0].offset;
    const run = this.runAfter(headers + file.segments.length * SEGMENT_ENTRY_SIZE, isPinned);
    const runEnd = run.length > 0 ? run.at(-1)!.address + run.at(-1)!.oldSize : 0;
    const packedFrom = headers + segmentCount * SEGMENT_ENTRY_SIZE;
    const addresses = new Map<Table, number>();
    if (packedFrom <= runEnd) {
      output.segmentTableAddress = headers;
      output.edits.push({ address: headers, bytes: Buffer.alloc(runEnd - headers) });
      const staying = chooseStaying(run, packedFrom, runEnd);
      const packed = pack(staying, packedFrom);
      staying.forEach((table, position) => addresses.set(table, packed[position]));
    } else if (
      file.headers.type !== ET.EXEC ||
      file.loads[0].offset !== 0 ||
      file.loads[0].address < LOWEST_ADDRESS + PAGE
    ) {
      output.segmentTableAddress = output.addBlock(segmentCount * SEGMENT_ENTRY_SIZE, WORD).address;
    }
    const values = new Map<number, number>();
    for (const table of this.tables) {
      const { tag, address: from, oldSize, contents } = table;
      const mustMove = contents.length > oldSize || (packedFrom <= runEnd && run.includes(table));
      const to = addresses.get(table) ?? (mustMove ? this.evict(output, table) : from);
      output.edits.push({ address: to, bytes: contents });
      if (oldSize > 0) output.moves.push({ from, oldSize, to, newSize: contents.length });
      if (tag !== undefined) values.set(tag, to);
      if (SIZE_TAGS.has(tag!)) values.set(SIZE_TAGS.get(tag!)!, contents.length);
    }
    return values;
  }

  private evict(output: Output, { oldSize, contents, alignment }: Table): number {
    if (oldSize > 0) return output.addBlock(contents.length, alignment).address;
    return output.addSection('.rela.dyn', contents.length, alignment, SHT.RELA, RELOCATION_SIZE).address;
  }

  private runAfter(start: number, isPinned: (address: number) => boolean): Table[] {
    const { file } = this.module;
    const run: Table[] = [];
    let end = start;
    for (const table of this.tables.filter(({ address }) => address >= start)) {
      if (table.address < end || table.address > end + LARGEST_GAP || isPinned(table.address)) break;
      if (
        file.loadAt(table.address) !== file.loads[0] ||
        file.bytesAt(end, table.address - end, 'padding').some(Boolean)
      )
        break;
      run.push(table);
      end = table.address + table.oldSize;
    }
    return run;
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
    const fieldAt = (position: number): number => ((reader.position = position), reader.u32());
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
    for (const { type, address, fileSize, alignment } of file.segments) {
      const isListed = tables.some((table) => table.address === address);
      if ((type !== PT.INTERP && type !== PT.NOTE && type !== PT.GNU_PROPERTY) || fileSize === 0 || isListed) continue;
      if (file.offsetOf(address, fileSize) === undefined) continue;
      const contents = file.bytesAt(address, fileSize, 'note');
      if (type !== PT.INTERP && !parseNotes(contents, alignment).every(({ owner }) => MOVABLE_NOTES.has(owner)))
        continue;
      tables.push({ tag: undefined, address, oldSize: fileSize, alignment: Math.min(alignment, WORD), contents });
    }
    return tables;
  }
}

/** The address of each table, then the end of the last. */
function pack(tables: readonly Table[], start: number): number[] {
  let end = start;
  const addresses = tables.map(({ alignment, contents }) => {
    const address = alignUp(end, alignment);
    end = address + contents.length;
    return address;
  });
  return [...addresses, end];
}

/** Evicts as few bytes as it can. Notes go last, as a core dump keeps the first page for the sake of the build id. */
function chooseStaying(run: readonly Table[], start: number, end: number): Table[] {
  const cost = (table: Table): number => table.contents.length + (table.tag === undefined ? 2 ** 32 : 0);
  const candidates = [...run].sort((a, b) => cost(a) - cost(b));
  let best = { staying: [] as Table[], cost: Infinity };
  // Some of the cheapest, together with any one other.
  for (let count = 0; count <= candidates.length; count++) {
    for (const extra of [undefined, ...candidates.slice(count)]) {
      const evicted = [...candidates.slice(0, count), ...(extra ? [extra] : [])];
      const staying = run.filter((table) => !evicted.includes(table));
      const total = evicted.reduce((sum, table) => sum + cost(table), 0);
      if (total < best.cost && pack(staying, start).at(-1)! <= end) best = { staying, cost: total };
    }
  }
  return best.staying;
}
