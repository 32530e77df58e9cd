// Finds the address points of Clang's relative vtables. Each of their words has 32 bits: the offset to top, the distance
// to a pointer to the typeinfo (0 without RTTI), and the distance to each function. Distances count from the address point.
import { WORD } from '../elf/constants.js';
import type { Word } from '../elf/memory.js';
import { findRange, type Range } from '../support/collections.js';
import { alignUp } from '../support/numbers.js';
import type { CodeIndex } from '../x86/code-index.js';
import { RELATIVE_WORD } from './abi.js';
import type { AddressPoint, CxxClass } from './model.js';
import type { ClassTable } from './typeinfo.js';

const HEADER_SIZE = 2 * RELATIVE_WORD;
const LARGEST_OBJECT = 2 ** 24;
/** Pure virtual functions leave their slots null. */
const MOST_NULLS_IN_A_ROW = 256;
const NULL: Word = { kind: 'number', value: 0 };

/** `named` are the objects that have a vtable's symbol. */
export function findRelativePoints(code: CodeIndex, classes: ClassTable, named: readonly Range[]): AddressPoint[] {
  const { file, memory } = code.module;
  const proxies = new Map<number, CxxClass | undefined>();
  for (const location of classes.hasRelativeTypeinfo ? code.pointerLocations : [])
    if (!findRange(classes.extents, location)) proxies.set(location, classes.classAt(memory.wordAt(location)));
  const points = memory.dataRanges().flatMap(({ start, end }) => {
    const first = alignUp(start, RELATIVE_WORD);
    const offset = first < end && memory.isReadOnly(start) ? file.offsetOf(first, end - first) : undefined;
    if (offset === undefined) return [];
    const words = new DataView(file.bytes.buffer, file.bytes.byteOffset + offset, end - first);
    return new Scan(code, proxies, named, words, first).findPoints();
  });
  // Other numbers can look like a vtable without RTTI, so some point must also be used as one.
  const isUsed = ({ address, offset, slots }: AddressPoint): boolean =>
    offset === 0 &&
    slots.every((slot) => slot.kind !== 'address' || code.routineAt(slot.value)?.entry === slot.value) &&
    [address, address - HEADER_SIZE].some((start) => code.references.addressTaken.has(start));
  return points.some((point) => point.isCertain || isUsed(point)) ? points : [];
}

/** One stretch of constant data. Positions count from its start. */
class Scan {
  private readonly end: number;

  constructor(
    private readonly code: CodeIndex,
    private readonly proxies: ReadonlyMap<number, CxxClass | undefined>,
    private readonly named: readonly Range[],
    private readonly words: DataView,
    private readonly start: number,
  ) {
    this.end = words.byteLength - (words.byteLength % RELATIVE_WORD);
  }

  findPoints(): AddressPoint[] {
    const { proxies, words, start, end } = this;
    const points: AddressPoint[] = [];
    let group: AddressPoint[] = [];
    for (let at = HEADER_SIZE, filled = 0; at <= end; at += RELATIVE_WORD) {
      const toProxy = words.getInt32(at - RELATIVE_WORD, true);
      const owner = toProxy !== 0 && proxies.size > 0 ? proxies.get(start + at + toProxy) : undefined;
      if (toProxy !== 0 && !owner) continue;
      const offset = 0 - words.getInt32(at - HEADER_SIZE, true);
      if (offset % WORD !== 0 || Math.abs(offset) >= LARGEST_OBJECT) continue;
      if (filled < at) for (filled = at; filled < end && words.getInt32(filled, true) === 0;) filled += RELATIVE_WORD;
      if (!owner && this.functionAt(at, filled, at) === undefined) continue;
      if (offset === 0 || group.at(0)?.owner !== owner) group = [];
      const [address, slots] = [start + at, this.readSlots(at)];
      const isCertain = !!owner || findRange(this.named, address) !== undefined;
      const sizes = { slotLimit: Infinity, certainSlotCount: slots.length };
      group.push({ address, owner, offset, slots, ...sizes, isCertain, isRelative: true, group });
      points.push(group.at(-1)!);
    }
    return points;
  }

  private readSlots(point: number): Word[] {
    const slots: Word[] = [];
    for (let at = point; at < this.end; at += RELATIVE_WORD) {
      if (this.words.getInt32(at, true) === 0) continue;
      const value = this.functionAt(point, at, point + slots.length * RELATIVE_WORD);
      if (value === undefined) break;
      while (point + slots.length * RELATIVE_WORD < at) slots.push(NULL);
      slots.push({ kind: 'address', value });
    }
    return slots;
  }

  /** Where the word `at` leads, if a function may start there and not too many null words lie between `nulls` and it. */
  private functionAt(point: number, at: number, nulls: number): number | undefined {
    const { code } = this;
    if (at >= this.end || at - nulls > MOST_NULLS_IN_A_ROW * RELATIVE_WORD) return undefined;
    const target = this.start + point + this.words.getInt32(at, true);
    if (!code.module.memory.isCode(target)) return undefined;
    const part = code.partAt(target);
    const { isLinked, address } = code.calleeAt(target);
    if (isLinked) return address ?? target;
    return !part || part.foundAs || part.start === target ? target : undefined;
  }
}
