import type { NumberList } from './number-list.js';

/**
 * Addresses in order, with a directory that leads a search to within a few entries of its goal. Unlike a hash table, it
 * finds neighbours, and a scan through nearby addresses stays in the processor's cache.
 */
export class SortedAddresses {
  readonly list: NumberList;
  private readonly lowest: number;
  private readonly highest: number;
  /** How many cells of the directory there are to a byte. */
  private readonly density: number;
  /** By cell, how many addresses lie in earlier cells. */
  private readonly directory: Int32Array;

  constructor(addresses: NumberList) {
    const list = (this.list = addresses.sorted());
    this.lowest = list.length > 0 ? list.at(0) : Infinity;
    this.highest = list.length > 0 ? list.at(list.length - 1) : Infinity;
    this.density = list.length / (this.highest - this.lowest + 1);
    this.directory = new Int32Array(list.length + 2);
    for (let position = 0; position < list.length; position++) this.directory[this.cellOf(list.at(position)) + 1]++;
    for (let cell = 1; cell < this.directory.length; cell++) this.directory[cell] += this.directory[cell - 1];
  }

  /** How many are not greater than `address`. */
  countUpTo(address: number): number {
    if (!(address >= this.lowest)) return 0;
    if (address >= this.highest) return this.list.length;
    const cell = this.cellOf(address);
    let low = this.directory[cell];
    for (let high = this.directory[cell + 1]; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.list.at(middle) <= address) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** The last position of `address` in the list, or -1. */
  positionOf(address: number): number {
    const position = this.countUpTo(address) - 1;
    return position >= 0 && this.list.at(position) === address ? position : -1;
  }

  /** Those from `start` up to `end`, once each. */
  within(start: number, end: number): number[] {
    const found: number[] = [];
    for (let position = this.countUpTo(start - 1); position < this.list.length; position++) {
      const address = this.list.at(position);
      if (address >= end) break;
      if (found.length === 0 || address !== found[found.length - 1]) found.push(address);
    }
    return found;
  }

  private cellOf(address: number): number {
    return ((address - this.lowest) * this.density) | 0;
  }
}
