// Holds a declaration that code folding puts in doubt against the objects that really come in.
import type { Hierarchy } from '../classes/hierarchy.js';
import type { CxxClass } from '../classes/model.js';
import { CONFLICT, isConflict, joinOf, type Knowledge, withoutClass } from '../facts/knowledge.js';
import { type Declaration, Trust } from '../facts/summary.js';

/** What is left of the declaration. */
export function trusted(
  { knowledge, trust }: Declaration,
  incoming: readonly (Knowledge | undefined)[],
  hierarchy: Hierarchy,
): Knowledge | undefined {
  if (trust === Trust.Sure) return knowledge;
  const declared = knowledge.claims?.map(({ type }) => type) ?? [];
  const confirms = (each: Knowledge | undefined): boolean =>
    !!each?.claims?.every(({ type }) => declared.some((it) => it === type || hierarchy.isAlwaysPrimaryBase(it, type)));
  if (trust === Trust.IfConfirmed) return incoming.every(confirms) ? knowledge : undefined;
  if (incoming.some(isConflict)) return CONFLICT;
  const isUnrelated = (type: CxxClass): boolean =>
    hierarchy.knowsAncestry(type) &&
    !declared.some((it) => hierarchy.ancestorsOf(it).has(type) || hierarchy.ancestorsOf(type).has(it));
  if (incoming.some((each) => each?.claims?.some(({ type }) => isUnrelated(type)))) return withoutClass(knowledge);
  // No downcast explains an object that was built as a mere base of the declared class.
  const builtAsBase = incoming.filter((each) => each?.evidence === 'constructor' && each.claims && !confirms(each));
  return { ...knowledge, claims: joinOf([knowledge, ...builtAsBase])!.claims };
}
