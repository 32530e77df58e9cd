// Finds the vtables of a module's image that cannot be taken on trust by their address alone: those that GCC's
// medium code model puts in writable data, and those of other languages, which have no header.
import { STT, WORD } from '../elf/constants.js';
import type { Memory, Word } from '../elf/memory.js';
import type { CodeIndex } from '../x86/code-index.js';
import { VTABLE_HEADER_SIZE } from './abi.js';
import type { Hierarchy } from './hierarchy.js';

export interface StaticVtable {
  readonly address: number;
  /** Null where a slot is left empty. */
  readonly slots: readonly Word[];
}

/** The slots of abstract methods. */
const MOST_NULLS_IN_A_ROW = 32;

export function findStaticVtables(code: CodeIndex, hierarchy: Hierarchy, needsNoHeader: boolean): StaticVtable[] {
  const { memory } = code.module;
  const starts = new Set(hierarchy.points.map(({ address }) => address).filter((at) => !memory.mayHoldConstants(at)));
  for (const location of code.pointerLocations) {
    if (memory.mayHoldConstants(location) || !hierarchy.table.classAt(memory.wordAt(location))) continue;
    if (memory.wordAt(location + WORD - VTABLE_HEADER_SIZE).kind === 'number') starts.add(location + WORD);
  }
  if (needsNoHeader) {
    // Then any run of functions that code or data points at may be one.
    for (const { keys } of [code.pointers, code.references.addressTaken]) for (const key of keys) starts.add(key);
  }
  return [...starts]
    .filter((start) => start % WORD === 0 && !memory.isCode(start) && !memory.isLinkage(start))
    .sort((a, b) => a - b)
    .map((address, position, all) => ({ address, slots: readSlots(memory, address, all[position + 1] ?? Infinity) }))
    .filter(({ slots }) => slots.length > 0);
}

function readSlots(memory: Memory, start: number, end: number): Word[] {
  const slots: Word[] = [];
  let count = 0;
  for (let at = start; at < end && slots.length - count <= MOST_NULLS_IN_A_ROW && !memory.isLinkage(at); at += WORD) {
    const word = memory.wordAt(at);
    const isCode =
      word.kind === 'address' ? memory.isCode(word.value) : word.kind === 'import' && word.symbol.type !== STT.OBJECT;
    if (!isCode && (word.kind !== 'number' || word.value !== 0)) break;
    slots.push(word);
    if (isCode) count = slots.length;
  }
  return slots.slice(0, count);
}
