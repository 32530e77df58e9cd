import type { CxxClass, PlacedPoint } from '../classes/model.js';

/** What decided a site's check. */
export type Evidence =
  /** The object's type in the debug information. */
  | 'dwarf'
  /** A parameter's type, or the class of a method, in a mangled name. */
  | 'signature'
  /** The object is `this` in a function that a vtable lists. */
  | 'method'
  /** The object comes from a constructor. */
  | 'constructor'
  /** All that can arrive comes from constructors, and from places whose class is stated. */
  | 'flow'
  /** The call is part of the release of a `std::shared_ptr`. */
  | 'shared-ptr'
  /** The type that a `catch` names. */
  | 'catch'
  /** The slot is compared with a virtual function: GCC's guessed devirtualisation. */
  | 'guard'
  /** The call goes through a pointer to a member function. */
  | 'member-pointer'
  /** The object is also passed to a function that says what it takes. */
  | 'callee'
  /** The same object takes another call that is known to be virtual. */
  | 'same-object'
  /** The program builds no function table that the call could be using. */
  | 'no-tables'
  /** Recorded runs saw nothing but real vtables there. */
  | 'profile'
  /** The class that a `dynamic_cast` converts from. */
  | 'cast'
  /** The slot holds a distance, as in Clang's relative vtables. */
  | 'relative'
  /** Some of the evidence speaks for a virtual call, and some for a C function table. */
  | 'conflicting'
  | 'shape';

export interface ClassClaim {
  readonly type: CxxClass;
  /**
   * Undefined if `type` is the declared class. Otherwise the object merely has this class, and the declared one is
   * some class in its chain of primary bases that has this slot, as well as the slot being called.
   */
  readonly hasSlot: number | undefined;
}

/** That an object is polymorphic, and perhaps of which class. Knowing nothing is `undefined`. */
export interface Knowledge {
  readonly evidence: Evidence;
  /** If set, every object that gets here satisfies one of these. */
  readonly claims: readonly ClassClaim[] | undefined;
  /** If the inference says so, the way of one of those objects. */
  readonly chain?: readonly Step[];
}

/** One step on an object's way to a call. */
export interface Step {
  readonly fact: 'built' | 'declared' | 'passed' | 'returned' | 'loaded';
  /** The instruction; for a parameter, its function. */
  readonly address: number;
}

/** What the inference says of the objects whose vptr the instruction at an address loads. */
export type Inferred = (load: number, slot: number) => Knowledge | undefined;

const MOST_CLAIMS = 32;

/** For an object that is seen to start with something other than a vptr. It overrules whatever else is known. */
export const CONFLICT: Knowledge = { evidence: 'conflicting', claims: undefined };

export function polymorphic(evidence: Evidence): Knowledge {
  return { evidence, claims: undefined };
}

export function declaredAs(evidence: Evidence, types: readonly CxxClass[]): Knowledge {
  return { evidence, claims: types.map((type) => ({ type, hasSlot: undefined })) };
}

/** For an object whose vptr is, or once was, one of `points`. */
export function servedBy(evidence: Evidence, points: readonly PlacedPoint[], hasSlot = 0): Knowledge | undefined {
  // The address point of a vtable without slots is also the address of whatever follows it.
  if (!points.some((point) => point.isCertain && point.slots.length > 0)) return undefined;
  if (points.some((point) => point.classes.length === 0)) return polymorphic(evidence);
  const isBaseIn = (point: PlacedPoint, type: CxxClass): boolean =>
    point.classes.some((other) => other.bases?.some((base) => base.type === type));
  const types = new Set(points.flatMap((point) => point.classes.filter((type) => !isBaseIn(point, type))));
  return { evidence, claims: [...types].map((type) => ({ type, hasSlot })) };
}

/** Keeps the hierarchy, and forgets which of its classes is the declared one. */
export function widened(knowledge: Knowledge | undefined): Knowledge | undefined {
  return knowledge && { ...knowledge, claims: knowledge.claims?.map(({ type }) => ({ type, hasSlot: 0 })) };
}

export function withoutClass(knowledge: Knowledge | undefined): Knowledge | undefined {
  return knowledge && { ...knowledge, claims: undefined };
}

export function isConflict(knowledge: Knowledge | undefined): boolean {
  return knowledge?.evidence === CONFLICT.evidence;
}

/** For an object that is one of several. Each must be known: a `void *` may carry a C handle at other times. */
export function allOf(sources: readonly (Knowledge | undefined)[]): Knowledge | undefined {
  if (sources.some(isConflict)) return CONFLICT;
  return sources.includes(undefined) ? undefined : anyOf(sources);
}

/** The same where each source is known to reach the call, so that one shows it to be virtual. Its class takes all. */
export function anyOf(sources: readonly (Knowledge | undefined)[]): Knowledge | undefined {
  const first = sources.find((source) => source !== undefined);
  if (!first || sources.length === 1) return first;
  if (sources.some(isConflict)) return CONFLICT;
  if (!sources.every((source) => source?.claims)) return withoutClass(first);
  const claims = new Map<CxxClass, ClassClaim>();
  for (const claim of sources.flatMap((source) => source!.claims!)) {
    const old = claims.get(claim.type);
    if (!old || (claim.hasSlot ?? Infinity) < (old.hasSlot ?? Infinity)) claims.set(claim.type, claim);
  }
  const isFew = claims.size <= Math.max(MOST_CLAIMS, ...sources.map((source) => source!.claims!.length));
  return { ...first, claims: isFew ? [...claims.values()] : undefined };
}

/** For independent accounts of one object: the first that gives a class, else the first that gives anything. */
export function bestOf(...accounts: (() => Knowledge | undefined)[]): Knowledge | undefined {
  let best: Knowledge | undefined;
  for (const account of accounts) {
    const knowledge = account();
    if (knowledge?.claims || (isConflict(knowledge) && !best)) return knowledge;
    best ??= knowledge;
  }
  return best;
}
