// Numbers the address points so that each class's set is one run of numbers. A point serves a chain of primary bases,
// and those chains form a forest; sorting the points by their chains, root first, walks that forest depth first.
// Empty bases and virtual primary bases bend the forest, so a set may still fall into several runs.
import { getOrCreate } from '../support/collections.js';
import type { Hierarchy } from './hierarchy.js';
import type { CxxClass, PlacedPoint } from './model.js';

export interface Run {
  readonly first: number;
  readonly count: number;
}

export class ValidSets {
  /** Numbers start at 1, so that 0 can mean "no address point". */
  private readonly numbers = new Map<PlacedPoint, number>();
  private readonly bySlot = new Map<number, readonly PlacedPoint[]>();
  private readonly untypedBySlot = new Map<number, number>();

  constructor(readonly hierarchy: Hierarchy) {
    const size = (type: CxxClass): number => hierarchy.pointsOf(type).length;
    const ranks = new Map(hierarchy.recovered.toSorted((a, b) => size(b) - size(a)).map((type, rank) => [type, rank]));
    const chains = hierarchy.points.map((point) => ({
      point,
      chain: point.classes.map((type) => ranks.get(type)!).sort((a, b) => a - b),
    }));
    chains.sort((a, b) => compareChains(a.chain, b.chain));
    chains.forEach(({ point }, position) => this.numbers.set(point, position + 1));
  }

  numberOf(point: PlacedPoint): number {
    return this.numbers.get(point)!;
  }

  /** The points that serve any of the classes, by address. */
  membersOf(classes: readonly CxxClass[]): readonly PlacedPoint[] {
    if (classes.length === 1) return this.hierarchy.pointsOf(classes[0]);
    return [...new Set(classes.flatMap((type) => this.hierarchy.pointsOf(type)))].sort((a, b) => a.address - b.address);
  }

  runsOf(points: readonly PlacedPoint[]): Run[] {
    const runs: { first: number; count: number }[] = [];
    for (const number of Uint32Array.from(points, (point) => this.numberOf(point)).sort()) {
      const last = runs.at(-1);
      if (last && last.first + last.count === number) last.count++;
      else runs.push({ first: number, count: 1 });
    }
    return runs;
  }

  /** How many of the module's address points pass a check of `slot`, against `classes` if there are any. */
  countAllowed(classes: readonly CxxClass[], slot: number): number {
    if (classes.length === 0) return this.pointsWith(slot).length;
    const countUntyped = (): number => this.pointsWith(slot).filter(({ owner }) => !owner).length;
    const untyped = classes[0].family ? 0 : getOrCreate(this.untypedBySlot, slot, countUntyped);
    return this.membersOf(classes).reduce((sum, { slots }) => sum + Number(slots.length > slot), untyped);
  }

  /** The points that have a slot, by address. Few have a high one, so those are sought among the ones with half of it. */
  pointsWith(slot: number): readonly PlacedPoint[] {
    return getOrCreate(this.bySlot, slot, () =>
      (slot > 0 ? this.pointsWith(slot >> 1) : this.hierarchy.points).filter(({ slots }) => slots.length > slot),
    );
  }
}

function compareChains(a: readonly number[], b: readonly number[]): number {
  const position = a.findIndex((rank, each) => rank !== b[each]);
  return position < 0 || position >= b.length ? a.length - b.length : a[position] - b[position];
}
