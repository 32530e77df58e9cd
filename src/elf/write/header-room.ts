// Finds a place for a longer table of program headers.
//
// Kernels before 5.18, `strip`, and programs that read their own headers all want the table right after the ELF header.
// What follows it there is a run of tables that only the loader finds, through headers that can be updated. So the run
// is packed anew behind the longer table, and the smallest tables that make enough room move to a new segment. If
// something that cannot move is in the way, the table goes elsewhere.
import type { Range } from '../../support/collections.js';
import { alignUp } from '../../support/numbers.js';
import { ET, PAGE, PF, PT, SEGMENT_ENTRY_SIZE, SHF, SHT, WORD } from '../constants.js';
import type { ElfFile } from '../file.js';
import type { Output } from './output.js';

export interface Table {
  /** The dynamic tag that holds its address; undefined for notes and the interpreter's path. */
  readonly tag: number | undefined;
  readonly address: number;
  readonly oldSize: number;
  readonly alignment: number;
  contents: Buffer;
}

/** The old program headers, and as much behind them as is movable or unused. */
export interface Run extends Range {
  readonly tables: readonly Table[];
}

/** Without section headers, a longer stretch of zeros may be data. */
const LARGEST_BLIND_GAP = 64;
/** Linkers pad with zeros, and patchelf overwrites what it has moved with one of these letters. */
const FILLER = new Set(Buffer.from('\0XZ'));
/** Linkers write a dozen tables, and the choice among them takes time. */
const LONGEST_RUN = 40;
/** Linux maps nothing lower. */
const LOWEST_ADDRESS = 0x10000;
const NO_MARGINS = { before: 0, after: 0 };

/** `movable` is sorted by address. Undefined if the program headers are not loaded. */
export function findRun(file: ElfFile, movable: readonly Table[]): Run | undefined {
  const headers = file.segmentTableExtent();
  if (!headers) return undefined;
  const tables: Table[] = [];
  let { end } = headers;
  for (const table of movable.filter(({ address }) => address >= headers.end)) {
    if (table.address < end || file.loadAt(table.address) !== file.loadAt(headers.start)) break;
    if (tables.length === LONGEST_RUN || unusedUntil(file, end) < table.address) break;
    tables.push(table);
    end = table.address + table.oldSize;
  }
  return { start: headers.start, end: file.sections.length > 0 ? unusedUntil(file, end) : end, tables };
}

/** Where the filler ends that begins at `start` and that no header claims. */
function unusedUntil(file: ElfFile, start: number): number {
  const load = file.loadAt(start - 1)!;
  const claims = [
    ...file.sections.filter(({ flags }) => flags & SHF.ALLOC),
    ...file.segments
      .filter(({ type }) => type !== PT.LOAD)
      .map(({ address, fileSize }) => ({ address, size: fileSize })),
  ];
  const limit = claims
    .filter(({ address, size }) => size > 0 && address + size > start)
    .reduce((least, { address }) => Math.min(least, address), load.address + load.fileSize);
  const farthest = file.sections.length > 0 ? limit : Math.min(limit, start + LARGEST_BLIND_GAP);
  let end = start;
  while (end < farthest && FILLER.has(file.bytes[load.offset + end - load.address])) end++;
  return end;
}

/** Clears the run, and gives the new address of each table that stays in it; undefined if the headers overflow it. */
export function repackRun(output: Output, run: Run, segmentCount: number): Map<Table, number> | undefined {
  const headersEnd = run.start + segmentCount * SEGMENT_ENTRY_SIZE;
  if (headersEnd > run.end) return undefined;
  output.segmentTableAddress = run.start;
  output.repacked = run;
  output.edits.push({ address: run.start, bytes: Buffer.alloc(run.end - run.start) });

  const notes = run.tables.filter(({ tag }) => tag === undefined);
  const wanted = marginsForPatchelf(output.file);
  const { before, after } = pack(notes, headersEnd, 0).at(-1)! + wanted.after <= run.end ? wanted : NO_MARGINS;
  const packed = (tables: readonly Table[]): number[] => pack(tables, headersEnd, headersEnd + before);
  const staying = chooseStaying(run.tables, (tables) => packed(tables).at(-1)! + after <= run.end);
  const addresses = packed(staying);
  const unused = alignUp(addresses.at(-1)!, WORD);
  if (after > 0) output.addSectionAt('.vtv.unused', unused, Buffer.alloc(run.end - unused));
  return new Map(staying.map((table, position) => [table, addresses[position]]));
}

/**
 * In a position-independent file, patchelf clears room for one more header and one for each note, and forgets to update
 * the address of some tables that it moves for that. At a fixed address, it puts the dynamic table in any room that it
 * sees behind the headers, read-only or not, so a section must claim what is left over.
 */
function marginsForPatchelf(file: ElfFile): { before: number; after: number } {
  if (!file.segment(PT.DYNAMIC) || file.sections.length === 0) return NO_MARGINS;
  if (file.headers.type === ET.EXEC) return { before: 0, after: WORD };
  const notes = file.sections.filter(({ type }) => type === SHT.NOTE);
  return { before: (1 + notes.length) * SEGMENT_ENTRY_SIZE + WORD, after: 0 };
}

/** The address of each table, then the end of the last. None with a dynamic tag lies below `floor`. */
function pack(tables: readonly Table[], start: number, floor: number): number[] {
  let end = start;
  const addresses = tables.map(({ tag, alignment, contents }) => {
    const address = alignUp(tag === undefined ? end : Math.max(end, floor), alignment);
    end = address + contents.length;
    return address;
  });
  return [...addresses, end];
}

/** Evicts as few bytes as it can. Notes go last, as a core dump keeps the first page for the sake of the build id. */
function chooseStaying(run: readonly Table[], fits: (tables: readonly Table[]) => boolean): Table[] {
  const cost = (table: Table): number => table.contents.length + (table.tag === undefined ? 2 ** 32 : 0);
  const candidates = [...run].sort((a, b) => cost(a) - cost(b));
  let best = { staying: [] as Table[], cost: Infinity };
  // Some of the cheapest, together with any one other.
  for (let count = 0; count <= candidates.length; count++) {
    for (const extra of [undefined, ...candidates.slice(count)]) {
      const evicted = [...candidates.slice(0, count), ...(extra ? [extra] : [])];
      const staying = run.filter((table) => !evicted.includes(table));
      const total = evicted.reduce((sum, table) => sum + cost(table), 0);
      if (total < best.cost && fits(staying)) best = { staying, cost: total };
    }
  }
  return best.staying;
}

/**
 * A file at a fixed address grows downwards, unless that would move appended data. Any other gets one more segment,
 * after all that the output has.
 */
export function placeHeadersElsewhere(output: Output, segmentCount: number): void {
  const { file } = output;
  // Whole multiples of the thread-local data's alignment keep its file offset in step with its address.
  const front = Math.max(PAGE, file.segment(PT.TLS)?.alignment ?? 0);
  const hasRoomBelow = file.loads[0].offset === 0 && file.loads[0].address - front >= LOWEST_ADDRESS;
  if (file.headers.type === ET.EXEC && hasRoomBelow && output.appended.size === 0) {
    output.frontSize = front;
    return;
  }
  // GNU strip moves the table to the start of its segment, and that to the end of the last section before it. eu-strip
  // wipes whatever no section holds. So the table gets a section, with as much room again in front.
  const padding = output.nextAddress(WORD) - output.nextAddress(1);
  if (padding > 0) output.addSection('.vtv.padding', padding, 1);
  output.beginSegmentInStep(PF.R);
  const size = (segmentCount + 1) * SEGMENT_ENTRY_SIZE + marginsForPatchelf(file).before;
  output.addBlock(size, WORD);
  output.segmentTableAddress = output.addSection('.vtv.headers', size, WORD).address;
}
