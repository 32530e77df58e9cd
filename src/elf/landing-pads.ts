import { ByteReader } from '../support/byte-reader.js';
import type { Range } from '../support/collections.js';
import { malformed } from '../support/errors.js';
import { compact } from '../support/numbers.js';
import { EH_PE, FORMAT_MASK, readEncodedNumber, readEncodedPointer } from './encoded-pointers.js';
import type { ElfFile } from './file.js';
import type { FrameDescription } from './unwind-tables.js';

/** Code whose exceptions go to one place. */
export interface GuardedRange extends Range {
  /** 0 if exceptions just pass through. */
  readonly landingPad: number;
  /** The `catch` clauses that may run, less any `catch (...)`. */
  catchClauses(): CatchClause[];
}

/** The typeinfo that a `catch` names, or the word that holds its address. */
export interface CatchClause {
  readonly address: number;
  readonly isIndirect: boolean;
}

const STRUCTURE = 'exception table (.gcc_except_table)';
const MOST_ACTIONS = 10_000;

/** The call-site table of a frame's LSDA, in address order. */
export function readGuardedRanges(file: ElfFile, frame: FrameDescription): GuardedRange[] {
  const origin = frame.exceptionTable;
  if (origin === 0) return [];
  const reader = file.readerAt(origin, STRUCTURE);
  const baseEncoding = reader.u8();
  const padBase = baseEncoding === EH_PE.OMITTED ? frame.start : readEncodedPointer(reader, baseEncoding, origin);
  const typeEncoding = reader.u8();
  const typesEnd = typeEncoding === EH_PE.OMITTED ? 0 : reader.uleb() + reader.position;
  const encoding = reader.u8();
  const actions = reader.uleb() + reader.position;
  const ranges: GuardedRange[] = [];
  const table: ActionTable = { bytes: reader.bytes, origin, actions, typesEnd, typeEncoding };
  for (let reached = frame.start; reader.position < actions;) {
    const start = frame.start + readEncodedNumber(reader, encoding);
    const end = start + readEncodedNumber(reader, encoding);
    // When Clang splits a function, each part's table claims to run on through those of the later parts.
    if (end > frame.end || start < reached) break;
    reached = end;
    if (ranges.length > frame.end - frame.start)
      throw malformed(STRUCTURE, 'it has more call sites than its code has bytes');
    const pad = readEncodedNumber(reader, encoding);
    ranges.push(new CallSite(compact(start), compact(end), compact(pad && padBase + pad), reader.uleb(), table));
  }
  return ranges;
}

/** An LSDA, and where its actions start and its types end. */
interface ActionTable {
  readonly bytes: Buffer;
  readonly origin: number;
  readonly actions: number;
  readonly typesEnd: number;
  readonly typeEncoding: number;
}

class CallSite implements GuardedRange {
  constructor(
    readonly start: number,
    readonly end: number,
    readonly landingPad: number,
    private readonly action: number,
    private readonly table: ActionTable,
  ) {}

  catchClauses(): CatchClause[] {
    return this.action === 0 ? [] : readClauses(this.table, this.table.actions + this.action - 1);
  }
}

function readClauses(
  { bytes: table, origin, typesEnd, typeEncoding: encoding }: ActionTable,
  action: number,
): CatchClause[] {
  const entrySize = [EH_PE.UDATA4, EH_PE.SDATA4].some((format) => format === (encoding & FORMAT_MASK)) ? 4 : 8;
  const reader = new ByteReader(table, STRUCTURE, action);
  const clauses: CatchClause[] = [];
  for (let count = 0; count < MOST_ACTIONS; count++) {
    const typeNumber = reader.sleb();
    if (typeNumber > 0) {
      const entry = new ByteReader(table, STRUCTURE, typesEnd - typeNumber * entrySize);
      const address = readEncodedPointer(entry, encoding, origin);
      if (address !== 0) clauses.push({ address, isIndirect: (encoding & EH_PE.INDIRECT) !== 0 });
    }
    const link = reader.position;
    const distance = reader.sleb();
    if (distance === 0) return clauses;
    reader.position = link + distance;
  }
  throw malformed(STRUCTURE, 'a chain of actions has no end');
}
