// Revises the checks of a finished analysis by the records of trial runs, and closes `table` calls. No patch moves.
import type { Analysis } from '../analysis/analysis.js';
import { type Checkpoint, type Demand, STRENGTHS, type VirtualCall } from '../calls/model.js';
import type { HardenOptions } from '../options.js';
import type { PlannedCall } from '../patch/plan.js';
import { checksOf, withCheckpoints } from '../patch/steps.js';
import { isCalled } from '../patch/windows.js';
import { buildOf } from '../runtime/build-name.js';
import { append, getOrCreate, unique } from '../support/collections.js';
import { demangleType } from '../support/demangle.js';
import { InputError } from '../support/errors.js';
import { hex } from '../support/numbers.js';
import { Allowances } from './allowances.js';
import { closed, Closing } from './closing.js';
import { relaxed, tightened } from './demands.js';
import { readAllowances, readSightings, type Sightings } from './records.js';
import { SharedCode } from './shared-code.js';

interface Revision {
  readonly checkpoint: Checkpoint;
  /** Set if it stays at `table` although tables are closed. */
  readonly keptOpen?: string;
}

const NOTHING_SEEN: Sightings = new Map();

export function applyProfile(analysis: Analysis, options: HardenOptions): Analysis {
  const { profile = [], isProfileOptional, closeTables, record } = options;
  if ((profile.length === 0 && !closeTables) || record || analysis.patches.length === 0) return analysis;
  const sightings = profile.length === 0 ? NOTHING_SEEN : readSightings(profile, buildOf(analysis.module));
  const allowed = readAllowances(profile);
  const isStale = !sightings && !isProfileOptional;
  const noRecord = `no record in ${profile.join(' or ')} is of this build`;
  if (isStale && allowed.length === 0) throw new InputError(`${noRecord}; record it again`);
  // The runs say nothing of a file that they never loaded, so that is left open.
  const closing = closeTables && sightings ? new Closing(analysis, sightings) : undefined;
  const allowances = new Allowances(allowed, analysis.sets.hierarchy);
  const revisions = reviseCheckpoints(analysis, sightings ?? NOTHING_SEEN, allowances, closing);
  const revise = (checkpoint: Checkpoint): Checkpoint => revisions.get(checkpoint)?.checkpoint ?? checkpoint;
  const reviseCall = (planned: PlannedCall): PlannedCall => {
    const checkpoints = planned.checkpoints.map(revise);
    const raised = checkpoints.filter(
      ({ demand }, at) =>
        STRENGTHS.indexOf(demand.strength) > STRENGTHS.indexOf(planned.checkpoints[at].demand.strength),
    );
    const keptOpen = planned.checkpoints.map((each) => revisions.get(each)?.keptOpen).find(Boolean);
    if (raised.length === 0 || keptOpen) return { ...planned, checkpoints, keptOpen };
    const evidence = raised.some(({ demand }) => demand.relaxations?.includes('closed')) ? 'closed' : 'profile';
    return { ...planned, checkpoints, call: { ...planned.call, evidence } };
  };
  const warnings = [
    ...(isStale ? [`${noRecord}, so only what they allow for classes is used; record it again`] : []),
    ...warnOfSightings([...analysis.calls, ...analysis.reads], sightings ?? NOTHING_SEEN),
  ];
  return {
    ...analysis,
    calls: analysis.calls.map(reviseCall),
    reads: analysis.reads.map(reviseCall),
    patches: analysis.patches.map((patch) => withCheckpoints(patch, revise)),
    get warnings() {
      return [...analysis.warnings, ...warnings];
    },
  };
}

function reviseCheckpoints(
  { calls, reads, patches, sets, code }: Analysis,
  sightings: Sightings,
  allowances: Allowances,
  closing: Closing | undefined,
): Map<Checkpoint, Revision> {
  const guarded = new Map<Checkpoint, PlannedCall[]>();
  for (const planned of [...calls, ...reads])
    for (const checkpoint of planned.checkpoints) append(guarded, checkpoint, planned);
  const shared = new SharedCode(code, sets.hierarchy);
  // Most calls of a large module make one of a few demands, and go on sharing them.
  const closedDemands = new Map<Demand, Demand>();
  const close = (demand: Demand): Demand => getOrCreate(closedDemands, demand, () => closed(demand));
  const revisions = new Map<Checkpoint, Revision>();
  const unpatched = new Set(guarded.keys());
  for (const patch of patches) {
    const all = checksOf(patch).map(({ checkpoint }) => checkpoint);
    for (const checkpoint of all) {
      unpatched.delete(checkpoint);
      // The checks behind one return address are recorded as one.
      const together = isCalled(patch.tactic) ? all : [checkpoint];
      const users = unique(together.flatMap((each) => guarded.get(each) ?? [])).map(({ call }) => call);
      const seen = users.flatMap(({ address }) => sightings.get(address) ?? []);
      // A run shows nothing of a path that it did not take, nor does it outweigh a sign of a C table.
      const isPlain = users.every((call) => call.checkpoints.length === 1 && call.evidence !== 'conflicting');
      let { demand } = checkpoint;
      // Other evidence gives `vtable` only where it has seen a reason to expect several hierarchies.
      const lacksClass = demand.strength === 'table' || (demand.strength === 'vtable' && users.every(isOfNewObject));
      const mayBeShared = (): boolean => users.some((call) => shared.mayInclude(call, checkpoint.demand.slot, seen));
      if (lacksClass && isPlain && together.length === 1) demand = tightened(demand, seen, sets.hierarchy, mayBeShared);
      let keptOpen: string | undefined;
      if (closing && demand.strength === 'table') {
        keptOpen = users.map((call) => closing.obstacleTo(call, demand, seen)).find(Boolean);
        if (!keptOpen) demand = close(demand);
      }
      demand = relaxed(demand, [...seen, ...allowances.for(demand)], sets.hierarchy);
      if (demand !== checkpoint.demand || keptOpen)
        revisions.set(checkpoint, { checkpoint: { ...checkpoint, demand }, keptOpen });
    }
  }
  // These rest on an earlier check of the same vptr, which is never one of `table` strength.
  for (const checkpoint of closing ? unpatched : []) {
    if (checkpoint.demand.strength === 'table')
      revisions.set(checkpoint, { checkpoint: { ...checkpoint, demand: close(checkpoint.demand) } });
  }
  return revisions;
}

function isOfNewObject({ evidence, read }: VirtualCall): boolean {
  return evidence === 'constructor' && !read;
}

/** Of what may be a bug. */
function warnOfSightings(calls: readonly PlannedCall[], sightings: Sightings): string[] {
  const named = (names: readonly string[], otherwise: string): string =>
    names.map(demangleType).join(' or ') || otherwise;
  return calls.flatMap(({ call, reason }) =>
    unique(
      ((!reason && sightings.get(call.address)) || []).flatMap(({ kind, classes, expected }) => {
        const subject = `the call at ${hex(call.address)}`;
        if (kind === 'refused') return `${subject} met a vptr that no relaxation admits: fix it, or exempt it`;
        if (kind !== 'other') return [];
        const [found, wanted] = [named(classes.slice(0, 1), 'another class'), named(expected, 'its class')];
        return `${subject} met an object of ${found}, which now passes for ${wanted}; a bad cast would look the same`;
      }),
    ),
  );
}
