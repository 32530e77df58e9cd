// What a call's check becomes, given all that recorded runs saw there.
import { withRelatives, servedBy } from '../facts/knowledge.js';
import { type Demand, PROFILE_RELAXATIONS } from '../calls/model.js';
import type { Hierarchy } from '../classes/hierarchy.js';
import type { CxxClass } from '../classes/model.js';
import { unique } from '../support/collections.js';
import type { Sighting } from './records.js';

const MOST_CLASSES = 32;

export function relaxed(demand: Demand, sightings: readonly Sighting[]): Demand {
  const relaxations = PROFILE_RELAXATIONS.filter((relaxation) => sightings.some(({ kind }) => kind === relaxation));
  return relaxations.length > 0 ? { ...demand, relaxations: [...(demand.relaxations ?? []), ...relaxations] } : demand;
}

/** A `table` check that met only real vtables becomes a virtual call's, wide enough for subclasses that it never met. */
export function tightened(demand: Demand, sightings: readonly Sighting[], hierarchy: Hierarchy): Demand {
  // Without RTTI, only the rewriter can tell a vtable from a C table that follows two null words.
  const isReal = ({ kind, address, classes }: Sighting): boolean =>
    kind === 'vtable' && (address === undefined ? classes.length > 0 : !!hierarchy.pointAt(address)?.isCertain);
  if (demand.strength !== 'table' || sightings.length === 0 || !sightings.every(isReal)) return demand;
  const widest = sightings.map((sighting) => widestClasses(sighting, demand.slot, hierarchy));
  const classes = unique(widest.flat());
  const isKnown = widest.every((each) => each.length > 0) && classes.every((type) => hierarchy.canBeChecked(type));
  if (!isKnown || classes.length > MOST_CLASSES || (classes.length > 1 && classes.some(({ family }) => family)))
    return { ...demand, strength: 'vtable' };
  const isRedundant = (type: CxxClass): boolean => classes.some((other) => hierarchy.isAlwaysPrimaryBase(other, type));
  return { ...demand, strength: 'class', classes: classes.filter((type) => !isRedundant(type)) };
}

function widestClasses({ address, classes }: Sighting, slot: number, hierarchy: Hierarchy): readonly CxxClass[] {
  const point = address === undefined ? undefined : hierarchy.pointAt(address);
  const claims = point && withRelatives(servedBy('profile', [point]))?.claims;
  const highest = claims?.map(({ type }) => hierarchy.highestWithSlot(type, slot));
  if (highest && !highest.includes(undefined)) return highest.flatMap((each) => each!);
  // A class that is local to a source file cannot be named, and may be the only one with the slot.
  if (point?.classes.some((type) => type.isLocal && type.bases?.length !== 1)) return [];
  if (classes.some((name) => name.includes('_GLOBAL__N'))) return [];
  return classes.map((name) => hierarchy.table.named(name));
}
