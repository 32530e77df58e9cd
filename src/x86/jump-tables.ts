// A table's length is not recorded anywhere. Reading too far only adds targets, which costs precision; stopping early
// would let a patch overwrite one. So a table runs for as long as its entries make sense.
import { WORD } from '../elf/constants.js';
import { contains, trimmed } from '../support/collections.js';
import { compact } from '../support/numbers.js';
import type { CodeIndex } from './code-index.js';
import type { Part } from './functions.js';

/** The tables among `candidates` whose entries are distances from the table to instructions of `part`. */
export function readRelativeTables(code: CodeIndex, part: Part, candidates: readonly number[]): Map<number, number[]> {
  const tables = new Map<number, number[]>();
  const starts = new Set(candidates.filter((table) => readTargets(code, part, table, () => true).length > 0));
  for (const table of starts)
    tables.set(
      table,
      readTargets(code, part, table, (entry) => starts.has(entry)),
    );
  return tables;
}

function readTargets(code: CodeIndex, part: Part, table: number, endsAt: (entry: number) => boolean): number[] {
  const { file } = code.module;
  const read = (address: number): number | undefined => {
    const offset = file.offsetOf(address, 4);
    return offset === undefined ? undefined : file.bytes.readInt32LE(offset);
  };
  // The large code model has 8-byte entries.
  const entrySize = read(table + 4) === (read(table) ?? 0) >> 31 ? 8 : 4;
  const targets: number[] = [];
  for (let entry = table; entry === table || !endsAt(entry); entry += entrySize) {
    const distance = read(entry);
    if (!distance || !isPlausibleTarget(code, part, table + distance)) break;
    targets.push(compact(table + distance));
  }
  return trimmed(targets);
}

function isPlausibleTarget(code: CodeIndex, part: Part, target: number): boolean {
  if (contains(part, target)) return code.references.startsInstruction(target);
  // A case that cannot happen is given the end of the function, or of a cold part that may even be empty.
  return code.references.startsInstruction(target) || code.partAt(target - 1)?.end === target;
}

/** The targets of a table of absolute addresses, as far as they stay within `isInside`. */
export function readAbsoluteTable(code: CodeIndex, table: number, isInside: (target: number) => boolean): number[] {
  const targets: number[] = [];
  for (let entry = table; ; entry += WORD) {
    const target = code.module.memory.addressAt(entry);
    if (target === undefined || !(isInside(target) || isInside(target - 1))) return targets;
    targets.push(target);
  }
}
