// How many of a module's functions a corrupted vptr can still lead a call to.
import type { Analysis } from '../analysis/analysis.js';
import { type Demand, isOfFamilies } from '../calls/model.js';
import type { CxxClass, PlacedPoint } from '../classes/model.js';
import type { PlannedCall } from '../patch/plan.js';
import { getOrCreate, sorted, unique } from '../support/collections.js';
import type { TargetSummary } from './model.js';

type Functions = ReadonlySet<number>;

export class Targets {
  /** What a call without a check can reach. */
  readonly all: number;
  private readonly callbacks: Functions;
  private readonly reachable = new Map<string, Functions>();
  private readonly counts = new Map<string, number>();
  private readonly classNumbers = new Map<CxxClass, number>();

  constructor(private readonly analysis: Analysis) {
    const { code, callbacks } = analysis;
    this.all = code.routines.length;
    this.callbacks = new Set(callbacks.addresses.filter((address) => this.isOwnFunction(address)));
  }

  countAt({ reason, checkpoints }: PlannedCall): number {
    if (reason) return this.all;
    const demands = checkpoints.map(({ demand }) => demand);
    return getOrCreate(this.counts, demands.map((demand) => this.keyOf(demand)).join(';'), () => {
      // The larger sets are shared by many calls, so they are not copied.
      const sets = unique(demands.flatMap((demand) => this.admittedBy(demand))).sort((a, b) => b.size - a.size);
      return sets.reduce((count, set, position) => count + countBeyond(set, sets.slice(0, position)), 0);
    });
  }

  /** Undefined if no call is checked. */
  summarise(): TargetSummary | undefined {
    const counts = sorted(this.analysis.calls.filter(({ reason }) => !reason).map((call) => this.countAt(call)));
    const percentile = (share: number): number => counts[Math.ceil(share * counts.length) - 1];
    return counts.length > 0 ? { median: percentile(0.5), p90: percentile(0.9), unchecked: this.all } : undefined;
  }

  private keyOf({ strength, classes, slot, isOfMemberPointer, relaxations }: Demand): string {
    const numbers = classes.map((type) => getOrCreate(this.classNumbers, type, () => this.classNumbers.size));
    return `${strength} ${isOfMemberPointer ? 'any' : slot} ${numbers.join()} ${relaxations?.join()}`;
  }

  private admittedBy({ strength, classes, slot, isOfMemberPointer, relaxations }: Demand): Functions[] {
    const { sets, functionTables } = this.analysis;
    const wanted = isOfMemberPointer ? undefined : slot;
    const shared = (which: 'all' | 'untyped'): Functions =>
      getOrCreate(this.reachable, `${which} ${wanted}`, () => {
        const points = sets.pointsWith(wanted ?? 0);
        return this.listedBy(which === 'all' ? points : points.filter(({ owner }) => !owner), wanted);
      });
    const inTables = (): Functions =>
      getOrCreate(
        this.reachable,
        `tables ${wanted}`,
        () => new Set(functionTables.functionsIn(wanted).filter((entry) => this.isOwnFunction(entry))),
      );
    const admitsAny = strength === 'table' || relaxations?.includes('hooked');
    const admitsHeld = relaxations?.some((kind) => kind === 'constant' || kind === 'closed');
    const callbacks = admitsAny ? [this.callbacks] : admitsHeld ? [inTables()] : [];
    if (strength !== 'class') return [shared('all'), ...callbacks];
    const members = sets.membersOf(classes);
    // A member pointer may lead to any other part of the same object.
    const points = isOfMemberPointer ? members.flatMap(({ group }) => group) : members;
    return [this.listedBy(points, wanted), ...(isOfFamilies({ classes }) ? [] : [shared('untyped')]), ...callbacks];
  }

  /** The functions in one slot, or in all. */
  private listedBy(points: readonly Pick<PlacedPoint, 'slots'>[], slot: number | undefined): Functions {
    const functions = new Set<number>();
    for (const { slots } of points) {
      for (const word of slot === undefined ? slots : slots.slice(slot, slot + 1))
        if (word.kind === 'address' && this.isOwnFunction(word.value)) functions.add(word.value);
    }
    return functions;
  }

  private isOwnFunction(address: number): boolean {
    return this.analysis.code.routineAt(address)?.entry === address;
  }
}

function countBeyond(set: Functions, others: readonly Functions[]): number {
  if (others.length === 0) return set.size;
  let count = 0;
  for (const entry of set) if (!others.some((other) => other.has(entry))) count++;
  return count;
}
