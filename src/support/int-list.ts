const FIRST_CAPACITY = 1024;

/** A growing list of 32-bit integers, outside the garbage-collected heap. */
export class IntList {
  /** Replaced when the list grows. */
  items = new Int32Array(FIRST_CAPACITY);
  length = 0;

  /** Makes room for `count` more zeros, and returns the position of the first. */
  extend(count: number): number {
    const start = this.length;
    this.length += count;
    if (this.length > this.items.length) {
      const larger = new Int32Array(Math.ceil(this.length * 1.5));
      larger.set(this.items);
      this.items = larger;
    }
    return start;
  }

  push(item: number): number {
    const position = this.extend(1);
    this.items[position] = item;
    return position;
  }
}
