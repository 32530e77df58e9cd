import { IntList } from '../../support/int-list.js';

const FIRST_BUCKETS = 1 << 10;

/** Numbers pairs of integers from 1 up, in the order in which they are first met. */
export class Pairs {
  private readonly halves = new IntList();
  private buckets = new Int32Array(FIRST_BUCKETS);

  constructor() {
    this.halves.extend(2);
  }

  /** One more than the highest number. */
  get end(): number {
    return this.halves.length / 2;
  }

  firstOf(pair: number): number {
    return this.halves.items[2 * pair];
  }

  secondOf(pair: number): number {
    return this.halves.items[2 * pair + 1];
  }

  /** 0 if the pair is new. */
  find(first: number, second: number): number {
    return this.buckets[this.bucketOf(first, second)];
  }

  numberOf(first: number, second: number): number {
    const bucket = this.bucketOf(first, second);
    if (this.buckets[bucket] !== 0) return this.buckets[bucket];
    const pair = (this.buckets[bucket] = this.halves.push(first) / 2);
    this.halves.push(second);
    if (pair * 2 > this.buckets.length) this.grow();
    return pair;
  }

  private bucketOf(first: number, second: number): number {
    const { buckets } = this;
    const { items } = this.halves;
    const mixed = Math.imul(Math.imul(first, 0x9e3779b1) + second, 0x85ebca6b);
    for (let bucket = mixed ^ (mixed >>> 15); ; bucket++) {
      const pair = buckets[(bucket &= buckets.length - 1)];
      if (pair === 0 || (items[2 * pair] === first && items[2 * pair + 1] === second)) return bucket;
    }
  }

  private grow(): void {
    this.buckets = new Int32Array(this.buckets.length * 2);
    for (let pair = 1; pair < this.end; pair++)
      this.buckets[this.bucketOf(this.firstOf(pair), this.secondOf(pair))] = pair;
  }
}

/** An integer for each of some numbers, which is 0 until it is set. */
export class Column {
  private readonly list = new IntList();

  get(index: number): number {
    return index < this.list.length ? this.list.items[index] : 0;
  }

  set(index: number, value: number): void {
    if (index >= this.list.length) this.list.extend(index + 1 - this.list.length);
    this.list.items[index] = value;
  }
}
