// What can be known of an object, and how several accounts of it combine.
import type { Evidence, Step } from '../calls/model.js';
import type { CxxClass, PlacedPoint } from '../classes/model.js';

export interface ClassClaim {
  readonly type: CxxClass;
  /**
   * Undefined if `type` is the declared class. Otherwise the object merely has this class, and the declared one is
   * some class in its chain of primary bases that has this slot, as well as the slot being called.
   */
  readonly hasSlot: number | undefined;
  /** For a family: the vptr itself is known to be one of its members, so it does not matter if the family lacks some. */
  readonly isExact?: boolean;
}

/** That an object is polymorphic, and perhaps of which class. Knowing nothing is `undefined`. */
export interface Knowledge {
  readonly evidence: Evidence;
  /** If set, every object that gets here satisfies one of these. */
  readonly claims: readonly ClassClaim[] | undefined;
  /** True if it rests on a construction or an earlier use, and so says what the storage held then, not what the pointer is declared as. */
  readonly isOfMoment?: boolean;
  /** The way of one of those objects. */
  readonly chain?: readonly Step[];
}

const MOST_CLAIMS = 32;
const LONGEST_CHAIN = 12;

/** For an object that is seen to start with something other than a vptr. It overrules whatever else is known. */
export const CONFLICT: Knowledge = { evidence: 'conflicting', claims: undefined };

export function polymorphic(evidence: Evidence): Knowledge {
  return { evidence, claims: undefined };
}

export function declaredAs(evidence: Evidence, types: readonly CxxClass[]): Knowledge {
  return { evidence, claims: types.map((type) => ({ type, hasSlot: undefined })) };
}

/** For an object whose vptr is one of `points`. */
export function servedBy(evidence: Evidence, points: readonly PlacedPoint[], hasSlot = 0): Knowledge | undefined {
  // The address point of a vtable without slots is also the address of whatever follows it.
  if (!points.some((point) => point.isCertain && point.slots.length > 0)) return undefined;
  if (points.some((point) => point.classes.length === 0)) return polymorphic(evidence);
  const isBaseIn = (point: PlacedPoint, type: CxxClass): boolean =>
    point.classes.some((other) => other.bases?.some((base) => base.type === type));
  const types = new Set(points.flatMap((point) => point.classes.filter((type) => !isBaseIn(point, type))));
  return { evidence, claims: [...types].map((type) => ({ type, hasSlot, isExact: !!type.family })) };
}

/** For an object that may have the vptr of any relative of what is known, as an heir or a half-built object does. */
export function loosened(knowledge: Knowledge | undefined): Knowledge | undefined {
  if (!knowledge?.claims?.some(({ isExact }) => isExact)) return knowledge;
  if (knowledge.claims.some(({ type }) => type.family?.completeFrom === Infinity)) return withoutClass(knowledge);
  return { ...knowledge, claims: knowledge.claims.map(({ type, hasSlot }) => ({ type, hasSlot })) };
}

/** Keeps the hierarchy, and forgets which of its classes is the declared one. */
export function widened(knowledge: Knowledge | undefined): Knowledge | undefined {
  if (!knowledge?.claims?.some(({ hasSlot }) => hasSlot !== 0)) return knowledge;
  return { ...knowledge, claims: knowledge.claims.map((claim) => ({ ...claim, hasSlot: 0 })) };
}

export function withoutClass(knowledge: Knowledge | undefined): Knowledge | undefined {
  return knowledge?.claims ? { ...knowledge, claims: undefined } : knowledge;
}

/** Adds a step to the object's way. The middle of a long way says the least. */
export function via(fact: Step['fact'], address: number, knowledge: Knowledge | undefined): Knowledge | undefined {
  if (!knowledge || isConflict(knowledge)) return knowledge;
  const chain = [...(knowledge.chain ?? []), { fact, address }];
  return { ...knowledge, chain: chain.toSpliced(1, chain.length - LONGEST_CHAIN) };
}

/** Whether it says only what some storage has held, which a variant may since have replaced. */
export function mayBeOutdated(knowledge: Knowledge | undefined): boolean {
  return knowledge?.evidence === 'constructor' || !!knowledge?.isOfMoment;
}

export function isConflict(knowledge: Knowledge | undefined): boolean {
  return knowledge?.evidence === CONFLICT.evidence;
}

/** For an object that is one of several. Each must be known: a `void *` may carry a C handle at other times. */
export function allOf(sources: readonly (Knowledge | undefined)[]): Knowledge | undefined {
  return sources.find(isConflict) ?? (sources.includes(undefined) ? undefined : anyOf(sources));
}

/** The same where each source is known to reach the call, so that one shows it to be virtual. Its class takes all. */
export function anyOf(sources: readonly (Knowledge | undefined)[]): Knowledge | undefined {
  let first = sources.find((source) => source !== undefined);
  if (!first || sources.length === 1) return first;
  if (sources.some(isConflict)) return CONFLICT;
  if (sources.some(mayBeOutdated)) first = { ...first, isOfMoment: true };
  if (!sources.every((source) => source?.claims)) return withoutClass(first);
  const claims = new Map<CxxClass, ClassClaim>();
  for (const claim of sources.flatMap((source) => source!.claims!)) {
    const old = claims.get(claim.type) ?? claim;
    const { type, hasSlot } = (claim.hasSlot ?? Infinity) < (old.hasSlot ?? Infinity) ? claim : old;
    claims.set(type, { type, hasSlot, isExact: old.isExact && claim.isExact });
  }
  const isFew = sources.some((source) => claims.size <= Math.max(MOST_CLAIMS, source!.claims!.length));
  return { ...first, claims: isFew ? [...claims.values()] : undefined };
}

/** For independent accounts of one object: the first that gives a class, else the first that gives anything. */
export function bestOf(accounts: readonly (Knowledge | undefined)[]): Knowledge | undefined {
  const first = accounts.find((account) => account !== undefined);
  return isConflict(first) ? first : (accounts.find((account) => account?.claims) ?? first);
}
