// The table of classes that trampolines index by `(top - vptr) / 8`. It is constant, so checks work before the init
// routine has run. An entry says no more than the module's checks ask, which nearly always fits a byte.
import type { PlacedPoint } from '../../classes/model.js';
import type { Run } from '../../classes/sets.js';
import { WORD } from '../../elf/constants.js';
import { countUpTo, unique } from '../../support/collections.js';
import { Label } from '../../x86/assemble/emitter.js';

/** One entry for each word from the highest of its points down to the lowest; 0 where there is no address point. */
export class LookupTable {
  readonly label = new Label();
  readonly entrySize: number;
  readonly entries: Buffer;
  private readonly top: number;

  /** The points are sorted by address. */
  constructor(
    points: readonly PlacedPoint[],
    private readonly wordSize: number,
    valueOf: (point: PlacedPoint) => number,
  ) {
    const values = points.map(valueOf);
    const largest = values.reduce((a, b) => Math.max(a, b), 0);
    this.entrySize = largest <= 0xff ? 1 : largest <= 0xffff ? 2 : 4;
    this.top = points.at(-1)?.address ?? 0;
    this.entries = Buffer.alloc(points.length > 0 ? this.offsetOf(points[0].address) + this.entrySize : 0);
    points.forEach(({ address }, position) =>
      this.entries.writeUIntLE(values[position], this.offsetOf(address), this.entrySize),
    );
  }

  offsetOf(address: number): number {
    return ((this.top - address) / this.wordSize) * this.entrySize;
  }
}

/** The stretch of sorted points that holds the most of them and is no longer than `mostWords`. */
export function densestStretch(points: readonly PlacedPoint[], mostWords: number): readonly PlacedPoint[] {
  let [bestStart, bestEnd] = [0, 0];
  for (let start = 0, end = 1; end <= points.length; end++) {
    while (points[end - 1].address - points[start].address > mostWords * WORD) start++;
    if (end - start > bestEnd - bestStart) [bestStart, bestEnd] = [start, end];
  }
  return points.slice(bestStart, bestEnd);
}

/** Gives one group number to all the neighbouring point numbers that no run tells apart. */
export class NumberGroups {
  private readonly boundaries: readonly number[];

  constructor(runs: readonly Run[]) {
    this.boundaries = unique(runs.flatMap(({ first, count }) => [first, first + count])).sort((a, b) => a - b);
  }

  ofNumber(number: number): number {
    return countUpTo(this.boundaries, number);
  }

  ofRun({ first, count }: Run): Run {
    return { first: this.ofNumber(first), count: this.ofNumber(first + count) - this.ofNumber(first) };
  }
}
