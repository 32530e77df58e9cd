// The one rule: what a subject's facts come to, given the answers for the subjects that it depends on.
import type { Hierarchy } from '../classes/hierarchy.js';
import type { CxxClass } from '../classes/model.js';
import type { Context } from '../facts/context.js';
import {
  allOf,
  anyOf,
  bestOf,
  CONFLICT,
  isConflict,
  type Knowledge,
  loosened,
  mayBeOutdated,
  widened,
  withoutClass,
} from '../facts/knowledge.js';
import { type Facts, type Flow, type Statement, Trust } from '../facts/model.js';

/** The things that can be somewhere. It is empty if nothing can, and `undefined` is a thing that nothing is known of. */
export type Answer = readonly (Knowledge | undefined)[];

/** For an object that starts with a C function table, and shows no sign of a vptr. */
export const PLAIN: Knowledge = { ...CONFLICT };

/** Of a mixture, the first names the evidence. */
const SORTS = ['declared', 'polymorphic', 'built', 'table', 'unknown'] as const;
type Sort = (typeof SORTS)[number];

/** A junction passes on what arrives, with those things joined that no rule tells apart. */
export function gather(facts: Facts, inputs: readonly Answer[]): Answer {
  const sorts = new Map<Sort, Knowledge | undefined>();
  for (const each of arrivalsOf(facts, inputs)) {
    const sort = sortOf(each);
    sorts.set(sort, sorts.has(sort) ? anyOf([sorts.get(sort), each]) : each);
  }
  return SORTS.filter((sort) => sorts.has(sort)).map((sort) => sorts.get(sort));
}

function sortOf(known: Knowledge | undefined): Sort {
  if (!known || isConflict(known)) return known ? 'table' : 'unknown';
  return !known.claims ? 'polymorphic' : known.evidence === 'constructor' ? 'built' : 'declared';
}

/** `inputs` has an answer for each of the flows, and then for each of the witnesses. */
export function weigh(facts: Facts, inputs: readonly Answer[], context: Context): Answer {
  const arrivals = facts.isExplained ? arrivalsOf(facts, inputs) : [undefined];
  const arrived = allOf(arrivals);
  const stated = facts.statements.map((statement) => trusted(statement, arrivals, context.hierarchy));
  const byAny = !arrived && arrivals.some(Boolean) && facts.hasOneType?.() ? withoutClass(anyOf(arrivals)) : undefined;
  const local = agreedBy([...stated, ifLasting(facts, arrived ?? byAny)], context);
  const nearby = withSuccessors(facts, withMemory(facts, local));
  let known = agreedBy([nearby, ...facts.signs], context);
  for (const [position, witness] of facts.witnesses.entries()) {
    if (known?.claims || isConflict(known)) break;
    const shown = allOf(inputs[facts.flows.length + position]);
    if (shown && (shown.claims || !known)) known = bestOf([known, witness.carry!(shown)]);
  }
  if (facts.isPlain) return [known ? CONFLICT : PLAIN];
  return arrivals.length === 0 && !known?.claims ? [] : [known];
}

function arrivalsOf({ arrivals, flows }: Facts, inputs: readonly Answer[]): Answer {
  const carried = ({ carry }: Flow, position: number): Answer =>
    carry ? inputs[position].map((each) => each && carry(each)) : inputs[position];
  return flows.length === 0 ? arrivals : arrivals.concat(...flows.map(carried));
}

/** What is left of a statement beside what arrives. */
function trusted({ knowledge, trust }: Statement, arrivals: Answer, hierarchy: Hierarchy): Knowledge | undefined {
  if (trust === Trust.Sure) return knowledge;
  const declared = knowledge.claims?.map(({ type }) => type) ?? [];
  const confirms = (each: Knowledge | undefined): boolean =>
    !!each?.claims?.every(({ type }) => declared.some((it) => it === type || hierarchy.isAlwaysPrimaryBase(it, type)));
  if (trust === Trust.IfConfirmed) return arrivals.every(confirms) ? knowledge : undefined;
  if (arrivals.some(isConflict)) return CONFLICT;
  const isStranger = (type: CxxClass): boolean =>
    hierarchy.knowsAncestry(type) &&
    !declared.some((it) => hierarchy.ancestorsOf(it).has(type) || hierarchy.ancestorsOf(type).has(it));
  if (arrivals.some((each) => each?.claims?.some(({ type }) => isStranger(type)))) return withoutClass(knowledge);
  // No downcast explains an object that was built as a mere base of the stated class.
  const builtAsBase = arrivals.filter((each) => each?.evidence === 'constructor' && each.claims && !confirms(each));
  return anyOf([knowledge, ...builtAsBase]);
}

/** The best of several independent accounts, with its class only if no other contradicts it. */
function agreedBy(accounts: Answer, { crossChecks }: Context): Knowledge | undefined {
  const best = bestOf(accounts);
  return accounts.some((other) => other !== best && crossChecks.areAtOdds(best, other)) ? withoutClass(best) : best;
}

function ifLasting({ mayBeVariant }: Facts, known: Knowledge | undefined): Knowledge | undefined {
  return mayBeOutdated(known) && mayBeVariant?.() ? undefined : known;
}

/** The model of memory fills a gap. It also sees what other functions later put in the place of a built object. */
function withMemory(facts: Facts, known: Knowledge | undefined): Knowledge | undefined {
  const { inMemory, statements } = facts;
  if (!inMemory || isConflict(known) || (known?.claims && known.evidence !== 'constructor')) return known;
  const held = inMemory();
  if (isConflict(held)) return statements.some(({ trust }) => trust === Trust.Sure) ? known : known && held;
  if (!known?.claims) return bestOf([known, loosened(ifLasting(facts, held))]);
  return held?.claims ? anyOf([known, held]) : known;
}

function withSuccessors(facts: Facts, known: Knowledge | undefined): Knowledge | undefined {
  const successors = known && !isConflict(known) && facts.successors?.();
  if (!successors) return known;
  // A pointer that is declared as a class is not called as a handle.
  const mayBeHandle = successors.includes(undefined);
  if (mayBeHandle && facts.statements.every(({ trust }) => trust === Trust.IfConfirmed)) return undefined;
  const objects = successors.filter(Boolean);
  return anyOf([widened(objects.length > 0 && !mayBeHandle ? known : loosened(known)), ...objects]);
}
