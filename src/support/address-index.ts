import { compact } from './numbers.js';

/**
 * A map from an address to a list of addresses. A large module has millions of references, and an array for each
 * would keep the garbage collector busy, so they are chained in typed arrays behind an open-addressed hash table.
 */
export class AddressIndex {
  /** Each distinct key once, in the order of first mention. */
  readonly keys: number[] = [];
  /** By hash: the latest entry with that key, counted from 1. */
  private slots = new Int32Array(1024);
  /** For each entry, its key and its value; and the previous entry with the same key. */
  private pairs = new Float64Array(2048);
  private previous = new Int32Array(1024);
  private size = 0;

  add(key: number, value: number): void {
    if (++this.size === this.previous.length) this.growEntries();
    const slot = this.slotOf(key);
    this.pairs[2 * this.size] = key;
    this.pairs[2 * this.size + 1] = value;
    this.previous[this.size] = this.slots[slot];
    this.slots[slot] = this.size;
    if (this.previous[this.size] === 0 && this.keys.push(key) * 2 > this.slots.length) this.growSlots();
  }

  has(key: number): boolean {
    return this.slots[this.slotOf(key)] !== 0;
  }

  /** In the order in which they were added. */
  get(key: number): number[] {
    const values: number[] = [];
    for (let entry = this.slots[this.slotOf(key)]; entry !== 0; entry = this.previous[entry])
      values.push(compact(this.pairs[2 * entry + 1]));
    return values.reverse();
  }

  private slotOf(key: number): number {
    const { slots, pairs } = this;
    let slot = Math.imul(key, 0x9e3779b1) >>> (Math.clz32(slots.length) + 1);
    while (slots[slot] !== 0 && pairs[2 * slots[slot]] !== key) slot = (slot + 1) & (slots.length - 1);
    return slot;
  }

  private growEntries(): void {
    const [pairs, previous] = [this.pairs, this.previous];
    (this.pairs = new Float64Array(pairs.length * 2)).set(pairs);
    (this.previous = new Int32Array(previous.length * 2)).set(previous);
  }

  private growSlots(): void {
    const old = this.slots;
    this.slots = new Int32Array(old.length * 4);
    for (let slot = 0; slot < old.length; slot++)
      if (old[slot] !== 0) this.slots[this.slotOf(this.pairs[2 * old[slot]])] = old[slot];
  }
}
