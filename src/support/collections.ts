import { compact } from './numbers.js';

/** A half-open span of addresses. */
export interface Range {
  readonly start: number;
  readonly end: number;
}

export function contains(range: Range, address: number): boolean {
  return address >= range.start && address < range.end;
}

/** The index of the first item whose key is greater than `value`. The items are sorted by key. */
export function upperBound<T>(items: ArrayLike<T>, value: number, key: (item: T) => number): number {
  let low = 0;
  for (let high = items.length; low < high;) {
    const middle = (low + high) >>> 1;
    if (key(items[middle]) <= value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** How many of some sorted numbers are not greater than `value`: `upperBound` without a call for each step. */
export function countUpTo(numbers: ArrayLike<number>, value: number): number {
  let low = 0;
  for (let high = numbers.length; low < high;) {
    const middle = (low + high) >>> 1;
    if (numbers[middle] <= value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The range that holds `address`, among sorted ranges that do not overlap. */
export function findRange<T extends Range>(ranges: readonly T[], address: number): T | undefined {
  for (let low = 0, high = ranges.length; low < high;) {
    const middle = (low + high) >>> 1;
    const range = ranges[middle];
    if (address < range.start) high = middle;
    else if (address < range.end) return range;
    else low = middle + 1;
  }
  return undefined;
}

/** Sorts ranges and joins those that touch. */
export function mergeRanges(ranges: readonly Range[]): Range[] {
  const merged: Range[] = [];
  for (const { start, end } of [...ranges].sort((a, b) => a.start - b.start)) {
    const last = merged.at(-1);
    if (last && start <= last.end) merged[merged.length - 1] = { start: last.start, end: Math.max(last.end, end) };
    else if (start < end) merged.push({ start, end });
  }
  return merged;
}

export function getOrCreate<K, V>(map: Map<K, V>, key: K, create: () => V): V {
  let value = map.get(key);
  if (value === undefined && !map.has(key)) map.set(key, (value = create()));
  return value as V;
}

export function append<K, V>(map: Map<K, V[]>, key: K, value: V): void {
  const values = map.get(key);
  if (values) values.push(value);
  else map.set(key, [value]);
}

/** For lists that are kept by the hundred thousand. `push`, `filter` and `flatMap` leave room for sixteen more items. */
export function trimmed<T>(items: readonly T[]): T[] {
  return items.slice();
}

export function unique<T>(items: Iterable<T>): T[] {
  return [...new Set(items)];
}

export function sorted(numbers: readonly number[]): number[] {
  const inOrder = new Float64Array(numbers).sort();
  return numbers.map((_, position) => compact(inOrder[position]));
}
