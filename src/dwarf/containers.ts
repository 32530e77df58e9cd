import type { Range } from '../support/collections.js';

/** Ranges that may overlap. Sorted by start, they form a search tree whose nodes know the furthest end below them. */
export class RangeIndex<T extends Range> {
  private readonly furthestEnds: Float64Array;

  constructor(private readonly ranges: T[]) {
    ranges.sort((a, b) => a.start - b.start);
    this.furthestEnds = new Float64Array(ranges.length);
    this.measure(0, ranges.length);
  }

  at(address: number): T[] {
    const found: T[] = [];
    this.collect(address, 0, this.ranges.length, found);
    return found;
  }

  private measure(low: number, high: number): number {
    if (low >= high) return 0;
    const middle = (low + high) >>> 1;
    const below = Math.max(this.measure(low, middle), this.measure(middle + 1, high));
    return (this.furthestEnds[middle] = Math.max(below, this.ranges[middle].end));
  }

  private collect(address: number, low: number, high: number, found: T[]): void {
    const middle = (low + high) >>> 1;
    if (low >= high || this.furthestEnds[middle] <= address) return;
    this.collect(address, low, middle, found);
    const range = this.ranges[middle];
    if (range.start > address) return;
    if (address < range.end) found.push(range);
    this.collect(address, middle + 1, high, found);
  }
}

/** Keeps only the most recently used of values that are large and can be read again. */
export class RecentCache<K, V extends object> {
  private readonly values = new Map<K, V>();
  private newest: K | undefined;

  constructor(private readonly capacity: number) {}

  get(key: K, read: () => V): V {
    if (key === this.newest) return this.values.get(key)!;
    const value = this.values.get(key) ?? read();
    this.newest = key;
    this.values.delete(key);
    this.values.set(key, value);
    if (this.values.size > this.capacity) this.values.delete(this.values.keys().next().value!);
    return value;
  }
}
