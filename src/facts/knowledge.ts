// What can be known of an object, and how several pieces of knowledge combine.
import type { Evidence, Step } from '../calls/model.js';
import type { CxxClass, PlacedPoint } from '../classes/model.js';

export interface ClassClaim {
  readonly type: CxxClass;
  /**
   * Undefined if `type` is the static type. Otherwise it is only the dynamic type or one of its bases, and the static
   * type is some primary base of it that has this slot, as well as the slot being called.
   */
  readonly hasSlot: number | undefined;
  /** For a family: the vptr itself is known to be one of its members, so it does not matter if the family lacks some. */
  readonly isExact?: boolean;
}

/** Whether the object may start with a C function table instead of a vptr. */
export enum CTables {
  Never,
  /** Only if its class is an interface, which C can implement. */
  OfInterface,
  Always,
}

/** What is left of a class that was seen built, once something has run that could reach the storage. */
export enum Remainder {
  /** The class was declared, not seen built. */
  Class,
  /** The object has its own `new` expression. */
  SomeObject,
  Nothing,
}

/** That an object is polymorphic, and perhaps of which class. Knowing nothing is `undefined`. */
export interface Knowledge {
  /** For a vptr from another module, whose bases are not known: the class whose primary vtable it is. */
  readonly importedClass?: string;
  readonly evidence: Evidence;
  /** If set, every object that gets here satisfies one of these. */
  readonly claims: readonly ClassClaim[] | undefined;
  readonly tables: CTables;
  /** True if the claims hold only for this module's vtables. */
  readonly mayBeForeign: boolean;
  readonly remainder: Remainder;
  /** True if only the remainder still holds. The claims then serve only to confirm or refute a declared class. */
  readonly hasLapsed: boolean;
  /** The path of one of those objects. */
  readonly chain: readonly Step[] | undefined;
}

const MOST_CLAIMS = 32;
const LONGEST_CHAIN = 12;
/** These show an object that a C++ compiler has built. */
const ONLY_CXX: ReadonlySet<Evidence> = new Set(['method', 'constructor', 'shared-ptr', 'std-function', 'catch']);

export function polymorphic(evidence: Evidence, claims?: readonly ClassClaim[]): Knowledge {
  const tables = ONLY_CXX.has(evidence) ? CTables.Never : CTables.OfInterface;
  return {
    evidence,
    claims,
    tables,
    mayBeForeign: false,
    remainder: Remainder.Class,
    hasLapsed: false,
    chain: undefined,
  };
}

/** For an object that is seen to start with something other than a vptr. It overrules whatever else is known. */
export const CONFLICT = polymorphic('conflicting');

export function isConflict(knowledge: Knowledge | undefined): boolean {
  return knowledge?.evidence === CONFLICT.evidence;
}

/** What code that cannot be followed may leave in the storage that it is given. It need not be polymorphic. */
export const ANYTHING = polymorphic('shape');

export function isAnything(knowledge: Knowledge): boolean {
  return knowledge.evidence === ANYTHING.evidence;
}

export function declaredAs(evidence: Evidence, types: readonly CxxClass[]): Knowledge {
  return polymorphic(
    evidence,
    types.map((type) => ({ type, hasSlot: undefined })),
  );
}

/** For an object whose vptr is one of `points`. */
export function servedBy(evidence: Evidence, points: readonly PlacedPoint[], hasSlot = 0): Knowledge | undefined {
  // The address point of a vtable without slots is also the address of whatever follows it.
  if (!points.some((point) => point.isCertain && point.slots.length > 0)) return undefined;
  if (points.some((point) => point.classes.length === 0)) return polymorphic(evidence);
  const isBaseIn = (point: PlacedPoint, type: CxxClass): boolean =>
    point.classes.some((other) => other.bases?.some((base) => base.type === type));
  const types = new Set(points.flatMap((point) => point.classes.filter((type) => !isBaseIn(point, type))));
  return polymorphic(
    evidence,
    [...types].map((type) => ({ type, hasSlot, isExact: !!type.family })),
  );
}

/** For an object that may have the vptr of any relative of what is known, as a subclass or a half-built object does. */
export function withRelatives(knowledge: Knowledge | undefined): Knowledge | undefined {
  if (!knowledge?.claims?.some(({ isExact }) => isExact)) return knowledge;
  if (knowledge.claims.some(({ type }) => type.family?.completeFrom === Infinity)) return withoutClass(knowledge);
  return { ...knowledge, claims: knowledge.claims.map(({ type, hasSlot }) => ({ type, hasSlot })) };
}

/** Keeps the hierarchy, and forgets which of its classes is the static type. */
export function widened(knowledge: Knowledge | undefined): Knowledge | undefined {
  if (!knowledge?.claims?.some(({ hasSlot }) => hasSlot !== 0)) return knowledge;
  return { ...knowledge, claims: knowledge.claims.map((claim) => ({ ...claim, hasSlot: 0 })) };
}

export function withoutClass(knowledge: Knowledge | undefined): Knowledge | undefined {
  return knowledge?.claims ? { ...knowledge, claims: undefined } : knowledge;
}

export function withCTables(knowledge: Knowledge | undefined): Knowledge | undefined {
  return knowledge && { ...knowledge, tables: CTables.Always };
}

/** For the time after something has run that could reach the object's storage. */
export function lapsed(knowledge: Knowledge | undefined): Knowledge | undefined {
  return knowledge && knowledge.remainder !== Remainder.Class ? { ...knowledge, hasLapsed: true } : knowledge;
}

/** What still holds. */
export function current(knowledge: Knowledge | undefined): Knowledge | undefined {
  if (!knowledge?.hasLapsed) return knowledge;
  return knowledge.remainder === Remainder.Nothing ? undefined : withCTables(withoutClass(knowledge));
}

/** Adds a step to the object's path. The middle of a long path says the least. */
export function via(fact: Step['fact'], address: number, knowledge: Knowledge | undefined): Knowledge | undefined {
  if (!knowledge || isConflict(knowledge)) return knowledge;
  const chain = [...(knowledge.chain ?? []), { fact, address }];
  return { ...knowledge, chain: chain.toSpliced(1, chain.length - LONGEST_CHAIN) };
}

/** For an object that is one of several. Each must be known: a `void *` may carry a C handle at other times. */
export function joinOf(alternatives: readonly (Knowledge | undefined)[]): Knowledge | undefined {
  if (alternatives.length <= 1) return alternatives[0];
  if (alternatives.some(isConflict)) return CONFLICT;
  if (alternatives.includes(undefined)) return undefined;
  const all = alternatives as readonly Knowledge[];
  return {
    ...all[0],
    claims: joinClaims(all),
    tables: all.reduce((most, { tables }) => Math.max(most, tables), CTables.Never),
    remainder: all.reduce((least, { remainder }) => Math.max(least, remainder), Remainder.Class),
    mayBeForeign: all.some(({ mayBeForeign }) => mayBeForeign),
    hasLapsed: all.some(({ hasLapsed }) => hasLapsed),
  };
}

function joinClaims(all: readonly Knowledge[]): ClassClaim[] | undefined {
  if (!all.every(({ claims }) => claims)) return undefined;
  const joined = new Map<CxxClass, ClassClaim>();
  for (const claim of all.flatMap(({ claims }) => claims!)) {
    const old = joined.get(claim.type) ?? claim;
    const { type, hasSlot } = (claim.hasSlot ?? Infinity) < (old.hasSlot ?? Infinity) ? claim : old;
    joined.set(type, { type, hasSlot, isExact: old.isExact && claim.isExact });
  }
  const isFew = all.some(({ claims }) => joined.size <= Math.max(MOST_CLAIMS, claims!.length));
  return isFew ? [...joined.values()] : undefined;
}

/** For independent evidence on one object: the first that gives a class, else the first that gives anything. */
export function bestOf(all: readonly (Knowledge | undefined)[]): Knowledge | undefined {
  const first = all.find((each) => each !== undefined);
  return isConflict(first) ? first : (all.find((each) => each?.claims) ?? first);
}
