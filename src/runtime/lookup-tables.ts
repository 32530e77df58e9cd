// The tables that trampolines index by `(top - vptr) / 8`: for each word where vtables lie, the number of the address
// point there and how many slots it has, or 0. They are constant, so checks work before the init routine has run.
import type { PlacedPoint } from '../classes/model.js';
import type { ValidSets } from '../classes/sets.js';
import { WORD } from '../elf/constants.js';

export interface LookupTable {
  /** From the Config. */
  readonly offset: number;
  readonly entrySize: number;
}

/** The address points that the tables cover. The init routine registers the others. */
export class LookupWindow {
  readonly points: readonly PlacedPoint[];
  readonly top: number;
  readonly bottom: number;

  /** Takes the stretch with the most points that is no longer than `mostWords`. */
  constructor(all: readonly PlacedPoint[], mostWords: number) {
    let [bestStart, bestEnd] = [0, 0];
    for (let [start, end] = [0, 1]; end <= all.length; end++) {
      while (all[end - 1].address - all[start].address > mostWords * WORD) start++;
      if (end - start > bestEnd - bestStart) [bestStart, bestEnd] = [start, end];
    }
    this.points = all.slice(bestStart, bestEnd);
    this.top = this.points.at(-1)?.address ?? 0;
    this.bottom = this.points.at(0)?.address ?? WORD;
  }

  covers({ address }: PlacedPoint): boolean {
    return address >= this.bottom && address <= this.top;
  }

  indexOf(address: number): number {
    return (this.top - address) / WORD;
  }

  numbers(sets: ValidSets): [entries: Buffer, entrySize: number] {
    return this.tabulate(sets.hierarchy.points.length, (point) => sets.numberOf(point));
  }

  /** Counts above `highestSlot + 1` need not be told apart. */
  slotCounts(highestSlot: number): [entries: Buffer, entrySize: number] {
    return this.tabulate(highestSlot + 1, (point) => Math.min(point.slots.length, highestSlot + 1));
  }

  private tabulate(largest: number, valueOf: (point: PlacedPoint) => number): [Buffer, number] {
    const entrySize = largest <= 0xff ? 1 : largest <= 0xffff ? 2 : 4;
    const entries = Buffer.alloc((this.indexOf(this.bottom) + 1) * entrySize);
    for (const point of this.points)
      entries.writeUIntLE(valueOf(point), this.indexOf(point.address) * entrySize, entrySize);
    return [entries, entrySize];
  }
}
