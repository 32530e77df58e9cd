import { NumberList, type Numbers } from './number-list.js';
import { sharedCopyOf } from './shared-bytes.js';

const NONE = -1;

export type SharedAddressIndex = readonly [slots: Int32Array, ...lists: Numbers[]];

/**
 * A map from an address to a list of addresses. A large module has millions of references, and an array for each
 * would keep the garbage collector busy, so they are chained in flat lists behind an open-addressed hash table.
 */
export class AddressIndex {
  /** By hash: the position of a key. */
  private slots: Int32Array;
  /** By position: the key, and its latest entry. */
  private readonly keyList: NumberList;
  private readonly latest: NumberList;
  /** By entry: its value, and the previous entry with the same key. */
  private readonly values: NumberList;
  private readonly previous: NumberList;

  constructor([slots, ...lists]: SharedAddressIndex = [new Int32Array(16).fill(NONE)]) {
    this.slots = slots;
    [this.keyList, this.latest, this.values, this.previous] = [0, 1, 2, 3].map((at) => new NumberList(lists[at]));
  }

  /** Each distinct key once, in the order of first mention. */
  get keys(): number[] {
    return this.keyList.slice();
  }

  /** Moves a finished index to memory that other threads can read. */
  share(): SharedAddressIndex {
    this.slots = sharedCopyOf(this.slots);
    return [this.slots, ...[this.keyList, this.latest, this.values, this.previous].map((list) => list.share())];
  }

  add(key: number, value: number): void {
    const slot = this.slotOf(key);
    const position = this.slots[slot];
    const entry = this.values.push(value);
    this.previous.push(position === NONE ? NONE : this.latest.at(position));
    if (position !== NONE) return this.latest.set(position, entry);
    this.slots[slot] = this.latest.push(entry);
    if (this.keyList.push(key) * 2 >= this.slots.length) this.growSlots();
  }

  has(key: number): boolean {
    return this.slots[this.slotOf(key)] !== NONE;
  }

  /** In the order in which they were added. */
  get(key: number): number[] {
    const position = this.slots[this.slotOf(key)];
    if (position === NONE) return [];
    let entry = this.latest.at(position);
    const values = [this.values.at(entry)];
    while ((entry = this.previous.at(entry)) !== NONE) values.push(this.values.at(entry));
    return values.length > 1 ? values.reverse() : values;
  }

  private slotOf(key: number): number {
    const { slots, keyList } = this;
    let slot = Math.imul(key, 0x9e3779b1) >>> (Math.clz32(slots.length) + 1);
    while (slots[slot] !== NONE && keyList.at(slots[slot]) !== key) slot = (slot + 1) & (slots.length - 1);
    return slot;
  }

  private growSlots(): void {
    this.slots = new Int32Array(this.slots.length * 4).fill(NONE);
    for (let position = 0; position < this.keyList.length; position++) {
      this.slots[this.slotOf(this.keyList.at(position))] = position;
    }
  }
}
