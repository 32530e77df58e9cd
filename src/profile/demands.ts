// What a call's check becomes, given all that recorded runs saw there.
import { withRelatives, servedBy } from '../facts/knowledge.js';
import {
  type Demand,
  isOfFamilies,
  PROFILE_RELAXATIONS,
  SITE_RELAXATIONS,
  type SiteRelaxation,
} from '../calls/model.js';
import type { Hierarchy } from '../classes/hierarchy.js';
import type { CxxClass } from '../classes/model.js';
import { unique } from '../support/collections.js';
import type { Sighting } from './records.js';

const MOST_CLASSES = 32;

/** By the kind of a sighting, the relaxation that admits it. */
const RELAXATIONS: Readonly<Record<string, SiteRelaxation | undefined>> = {
  constant: 'constant',
  writable: 'closed',
  ...Object.fromEntries(PROFILE_RELAXATIONS.map((kind) => [kind, kind])),
};

/** The demand that admits all that was seen. */
export function relaxed(demand: Demand, sightings: readonly Sighting[], hierarchy: Hierarchy): Demand {
  const own = demand.relaxations ?? [];
  const admitsTables = demand.strength === 'table' || own.includes('closed');
  const wanted = sightings
    .map(({ kind }) => RELAXATIONS[kind])
    .filter((kind) => !admitsTables || (kind !== 'constant' && kind !== 'closed'));
  const relaxations = SITE_RELAXATIONS.filter((kind) => own.includes(kind) || wanted.includes(kind));
  const others = sightings.filter(({ kind }) => kind === 'other');
  const widened = others.length > 0 && demand.strength === 'class' ? withClassesOf(others, demand, hierarchy) : demand;
  return relaxations.length > own.length ? { ...widened, relaxations } : widened;
}

/** A real vtable of an unexpected class joins the set, by the most derived of its classes that can be named. */
function withClassesOf(others: readonly Sighting[], demand: Demand, hierarchy: Hierarchy): Demand {
  const names = others.map(({ classes }) => classes.find(canBeNamed));
  const joining = names.flatMap((name) => (name ? hierarchy.table.named(name) : []));
  const classes = unique([...demand.classes, ...joining]);
  const isKnown = !names.includes(undefined) && joining.every((type) => hierarchy.canBeChecked(type));
  return isKnown && !isOfFamilies(demand) && classes.length <= MOST_CLASSES
    ? { ...demand, classes }
    : { ...demand, strength: 'vtable', classes: [] };
}

/** A class that is local to a source file has no name that holds elsewhere. */
function canBeNamed(name: string): boolean {
  return !name.startsWith('*') && !name.includes('_GLOBAL__N');
}

/**
 * A check that met only real vtables becomes one of their classes, wide enough for subclasses that it never met.
 * If its code `mayBeShared` by unrelated classes, the run may have met only some of those, and it gets no class.
 */
export function tightened(
  demand: Demand,
  sightings: readonly Sighting[],
  hierarchy: Hierarchy,
  mayBeShared: () => boolean,
): Demand {
  // Without RTTI, only the rewriter can tell a vtable from a C table that follows two null words.
  const isReal = ({ kind, address, classes }: Sighting): boolean =>
    kind === 'vtable' && (address === undefined ? classes.length > 0 : !!hierarchy.pointAt(address)?.isCertain);
  if (sightings.length === 0 || !sightings.every(isReal)) return demand;
  if (mayBeShared()) return { ...demand, strength: 'vtable' };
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
  if (!classes.every(canBeNamed)) return [];
  return classes.map((name) => hierarchy.table.named(name));
}
