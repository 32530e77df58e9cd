// The C function tables that a module's file holds. A table starts at an address that code or data takes. Nothing shows
// where it ends, nor how long the elements of an array of tables are, so those are judged by how the address is used.
import type { Hierarchy } from '../classes/hierarchy.js';
import { STT, WORD } from '../elf/constants.js';
import type { Word } from '../elf/memory.js';
import { countUpTo, findRange, sorted, unique, upperBound } from '../support/collections.js';
import type { CodeIndex } from '../x86/code-index.js';
import { mayStepThrough } from '../x86/idioms.js';
import type { Callbacks } from './callbacks.js';

/** Tables that end within `length`. One starts at `start`, and at each multiple of `step` from there unless that is 0. */
export interface TableRun {
  readonly start: number;
  readonly length: number;
  readonly step: number;
}

/** In words. */
const LONGEST_ELEMENT = 64;
/** How far apart two functions of one array may lie. */
const WIDEST_GAP = LONGEST_ELEMENT * WORD;
/** How far a table's first function may lie from its start. */
const LONGEST_PREFIX = 0xffff * WORD;

export class FunctionTables {
  /** Sorted and disjoint. */
  readonly runs: TableRun[] = [];
  /** The words that hold a callback, in order. */
  private readonly entries: readonly number[];

  constructor(
    private readonly code: CodeIndex,
    { points }: Hierarchy,
    callbacks: Callbacks,
  ) {
    const { module, references, pointers } = code;
    const { memory } = module;
    const imported = new Set(callbacks.imports.map(({ index }) => index));
    const locations = callbacks.addresses.flatMap((address) => pointers.get(address));
    for (const { address, symbolIndex } of imported.size > 0 ? module.relocations : [])
      if (imported.has(symbolIndex) && memory.wordAt(address).kind === 'import') locations.push(address);
    this.entries = sorted(locations.filter((at) => !findRange(callbacks.vtables, at) && !memory.isLinkage(at)));
    if (this.entries.length === 0) return;
    const exported = module.dynamicSymbols.filter(({ type }) => type === STT.OBJECT).map(({ address }) => address);
    const vtables = points.filter(({ isCertain }) => isCertain).map(({ address }) => address);
    const taken = [...references.addressTaken.keys, ...pointers.keys, ...exported, ...vtables];
    const [first, last] = [this.entries[0] - LONGEST_PREFIX, this.entries.at(-1)!];
    const starts = sorted(
      unique(taken.filter((at) => at >= first && at <= last && at % WORD === 0 && !memory.isCode(at))),
    );
    let arrayEnd = 0;
    starts.forEach((start, position) => {
      const count = countUpTo(this.entries, (starts[position + 1] ?? Infinity) - 1);
      const last = this.entries[count - 1];
      if (!(last >= start) || findRange(callbacks.vtables, start)) return;
      if (references.addressTaken.get(start).some((taker) => mayStepThrough(module, taker)))
        arrayEnd = Math.max(arrayEnd, this.endOfArray(start));
      const step = start < arrayEnd ? WORD : this.periodOf(start, last);
      this.runs.push({ start, length: last + WORD - start, step: step ?? 0 });
    });
  }

  /** The callbacks that the file puts into writable data. */
  writableEntries(): [place: number, Word][] {
    const { memory } = this.code.module;
    return this.entries
      .filter((place) => !memory.mayHoldConstants(place))
      .map((place) => [place, memory.wordAt(place)]);
  }

  /** The module's own functions that some table has in a slot, or in any. */
  functionsIn(slot: number | undefined): number[] {
    const isInSlot = (place: number): boolean => {
      const table = place - (slot ?? 0) * WORD;
      const run = this.runs[upperBound(this.runs, table, ({ start }) => start) - 1];
      const distance = table - run?.start;
      return slot === undefined || distance === 0 || (distance < run?.length && distance % run.step === 0);
    };
    const { memory } = this.code.module;
    return this.entries.filter(isInSlot).flatMap((place) => memory.addressAt(place) ?? []);
  }

  /** By its symbol. Without one, the array may go on for as long as functions follow, as code may name an element too. */
  private endOfArray(start: number): number {
    const size = Math.max(0, ...this.code.module.symbolsAt(start).map((symbol) => symbol.size));
    if (size > 0) return start + size;
    let position = countUpTo(this.entries, start - 1);
    while (this.entries[position + 1] - this.entries[position] <= WIDEST_GAP) position++;
    return this.entries[position] + WORD;
  }

  /** The size of the elements of an array that is searched elsewhere, if functions and other fields alternate in it. */
  private periodOf(start: number, last: number): number | undefined {
    const { memory } = this.code.module;
    const count = Math.min((last - start) / WORD + 1, 4 * LONGEST_ELEMENT);
    // A null word may be either.
    const isFunction = Array.from({ length: count }, (_, position) => {
      const word = memory.wordAt(start + position * WORD);
      if (word.kind === 'number') return word.value === 0 ? undefined : false;
      return word.kind !== 'address' || memory.isCode(word.value);
    });
    if (!isFunction.includes(false)) return undefined;
    for (let period = 2; period < count && period <= LONGEST_ELEMENT; period++) {
      const agrees = (kind: boolean | undefined, at: number): boolean =>
        (isFunction[at + period] ?? kind) === (kind ?? isFunction[at + period]);
      if (isFunction.indexOf(true) < period && isFunction.every(agrees)) return period * WORD;
    }
    return undefined;
  }
}
