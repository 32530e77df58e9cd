// Revises the checks of a finished analysis by the records of trial runs. No patch moves.
import type { Analysis } from '../analysis/analysis.js';
import type { Checkpoint } from '../calls/model.js';
import type { HardenOptions } from '../options.js';
import type { PlannedCall } from '../patch/plan.js';
import { checksOf, withCheckpoints } from '../patch/steps.js';
import { isCalled } from '../patch/windows.js';
import { buildOf } from '../runtime/build-name.js';
import { append, unique } from '../support/collections.js';
import { InputError } from '../support/errors.js';
import { hex } from '../support/numbers.js';
import { relaxed, tightened } from './demands.js';
import { readSightings, type Sightings } from './records.js';

export function applyProfile(analysis: Analysis, { profile = [], isProfileOptional }: HardenOptions): Analysis {
  if (profile.length === 0 || analysis.patches.length === 0) return analysis;
  const sightings = readSightings(profile, buildOf(analysis.module));
  if (!sightings && isProfileOptional) return analysis;
  if (!sightings) throw new InputError(`no record in ${profile.join(' or ')} is of this build; record it again`);
  const revised = reviseCheckpoints(analysis, sightings);
  const revise = (checkpoint: Checkpoint): Checkpoint => revised.get(checkpoint) ?? checkpoint;
  const reviseCall = (planned: PlannedCall): PlannedCall => {
    const checkpoints = planned.checkpoints.map(revise);
    const isTighter = checkpoints.some((each, at) => each.demand.strength !== planned.checkpoints[at].demand.strength);
    return { ...planned, checkpoints, call: isTighter ? { ...planned.call, evidence: 'profile' } : planned.call };
  };
  const refusals = warnOfRefusals([...analysis.calls, ...analysis.reads], sightings);
  return {
    ...analysis,
    calls: analysis.calls.map(reviseCall),
    reads: analysis.reads.map(reviseCall),
    patches: analysis.patches.map((patch) => withCheckpoints(patch, revise)),
    get warnings() {
      return [...analysis.warnings, ...refusals];
    },
  };
}

function reviseCheckpoints(
  { calls, reads, patches, sets }: Analysis,
  sightings: Sightings,
): Map<Checkpoint, Checkpoint> {
  const guarded = new Map<Checkpoint, PlannedCall[]>();
  for (const planned of [...calls, ...reads])
    for (const checkpoint of planned.checkpoints) append(guarded, checkpoint, planned);
  const revised = new Map<Checkpoint, Checkpoint>();
  for (const patch of patches) {
    const all = checksOf(patch).map(({ checkpoint }) => checkpoint);
    for (const checkpoint of all) {
      // The checks behind one return address are recorded as one.
      const together = isCalled(patch.tactic) ? all : [checkpoint];
      const users = unique(together.flatMap((each) => guarded.get(each) ?? []));
      const seen = users.flatMap(({ call }) => sightings.get(call.address) ?? []);
      // A run shows nothing of a path that it did not take, nor does it outweigh a sign of a C table.
      const isPlain = users.every(({ call }) => call.checkpoints.length === 1 && call.evidence !== 'conflicting');
      const mayTighten = isPlain && together.length === 1;
      const demand = relaxed(mayTighten ? tightened(checkpoint.demand, seen, sets.hierarchy) : checkpoint.demand, seen);
      if (demand !== checkpoint.demand) revised.set(checkpoint, { ...checkpoint, demand });
    }
  }
  return revised;
}

function warnOfRefusals(calls: readonly PlannedCall[], sightings: Sightings): string[] {
  return calls
    .filter(({ call, reason }) => !reason && sightings.get(call.address)?.some(({ kind }) => kind === 'refused'))
    .map(({ call }) => `the call at ${hex(call.address)} met a vptr that no relaxation admits: fix it, or exempt it`);
}
