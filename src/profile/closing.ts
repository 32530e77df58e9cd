// `--close-tables`. About one `table` call in 4,000 ever meets a table that is built at run time. So instead of proving
// each call virtual, this finds the few that may need such a table, and closes all the rest.
import type { Analysis } from '../analysis/analysis.js';
import type { Demand, VirtualCall } from '../calls/model.js';
import { CCode } from './c-code.js';
import type { Sighting, Sightings } from './records.js';

/** A module with fewer vtables than this mostly calls those of others, which may be longer. */
const FEWEST_TELLING_VTABLES = 100;

export class Closing {
  private readonly cCode: CCode;
  /** The entries of the functions that met a writable table. */
  private readonly usersOfTables: ReadonlySet<number>;
  private readonly mostSlots: number;

  constructor(analysis: Analysis, sightings: Sightings) {
    const callsThatMet = (test: (sighting: Sighting) => boolean): number[] =>
      [...sightings].flatMap(([address, seen]) => (seen.some(test) ? address : []));
    const known = analysis.calls.filter(({ call }) =>
      call.checkpoints.every(({ demand }) => demand.strength === 'class'),
    );
    this.cCode = new CCode(analysis, [
      ...known.map(({ call }) => call.address),
      ...callsThatMet(({ kind, classes }) => kind === 'vtable' && classes.length > 0),
    ]);
    this.usersOfTables = new Set(
      callsThatMet(isWritableTable).flatMap((call) => analysis.code.routineAt(call)?.entry ?? []),
    );
    const { points } = analysis.sets.hierarchy;
    this.mostSlots =
      points.length < FEWEST_TELLING_VTABLES
        ? Infinity
        : points.reduce((most, { slots }) => Math.max(most, slots.length), 0);
  }

  /** Why a call is to stay open, if it is. `seen` is what recorded runs met there. */
  obstacleTo(call: VirtualCall, { slot }: Demand, seen: readonly Sighting[]): string | undefined {
    if (seen.some(isWritableTable)) return 'a recorded run met a writable table there';
    if (call.evidence === 'conflicting') return 'the file shows that a C table can come there';
    if (call.signOfRecord) return call.signOfRecord;
    if (seen.some(({ kind }) => kind === 'vtable')) return undefined;
    if (this.usersOfTables.has(call.entry)) return 'a recorded run met a writable table in its function';
    return slot >= this.mostSlots ? "its slot lies beyond every vtable's" : this.cCode.signAt(call.address);
  }
}

function isWritableTable({ kind }: Sighting): boolean {
  return kind === 'table' || kind === 'writable';
}

export function closed(demand: Demand): Demand {
  return { ...demand, strength: 'vtable', relaxations: ['closed', ...(demand.relaxations ?? [])] };
}
