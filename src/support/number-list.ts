import { compact } from './numbers.js';
import { sharedCopyOf } from './shared-bytes.js';

export type Numbers = Int32Array | Float64Array;

/**
 * A growing list of integers that the garbage collector need not look at. Each takes four bytes, until one is added that
 * needs more.
 */
export class NumberList {
  length = 0;
  private values: Numbers;

  /** Takes a capacity, or numbers to use in place, such as another thread's list has shared. */
  constructor(start: number | Numbers = 16) {
    this.values = typeof start === 'number' ? new Int32Array(start) : start;
    if (typeof start !== 'number') this.length = start.length;
  }

  /** Moves the numbers to memory that other threads can read. */
  share(): Numbers {
    return (this.values = sharedCopyOf(this.values.subarray(0, this.length)));
  }

  at(index: number): number {
    return compact(this.values[index]);
  }

  set(index: number, value: number): void {
    if (value !== (value | 0) && this.values instanceof Int32Array) this.values = new Float64Array(this.values);
    this.values[index] = value;
  }

  /** Returns its index. */
  push(value: number): number {
    if (this.length === this.values.length) this.grow();
    this.set(this.length, value);
    return this.length++;
  }

  /** A copy with no spare room. */
  toArray(): Numbers {
    return this.values.slice(0, this.length);
  }

  sorted(): NumberList {
    return new NumberList(this.toArray().sort());
  }

  /** From `start` up to `end`, as a plain array. */
  slice(start = 0, end = this.length): number[] {
    const numbers: number[] = [];
    for (let index = start; index < end; index++) numbers.push(this.at(index));
    return numbers;
  }

  private grow(): void {
    const old = this.values;
    const capacity = 2 * old.length + 16;
    this.values = old instanceof Int32Array ? new Int32Array(capacity) : new Float64Array(capacity);
    this.values.set(old);
  }
}
