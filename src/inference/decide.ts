// Turns what is known of a call's object into its check.
import { classlessDemand, type Decision, type Evidence } from '../calls/model.js';
import type { CxxClass } from '../classes/model.js';
import type { Context } from '../facts/context.js';
import { type ClassClaim, isConflict, type Knowledge } from '../facts/knowledge.js';
import { trimmed, unique } from '../support/collections.js';
import type { Value } from '../x86/flow/values.js';

/** A trampoline tests no more than this by itself. */
const MOST_FAMILIES = 3;
/** A chain of one step adds nothing to these. */
const SAY_WHERE: ReadonlySet<Evidence> = new Set(['dwarf', 'signature', 'method'] as const);

/** `guesses` are the functions that the call's guards compare the slot with. */
export function decide(
  known: Knowledge | undefined,
  slot: number,
  guesses: readonly Value[],
  context: Context,
): Decision {
  // Evidence both ways leaves the check that suits both.
  if (!known || isConflict(known))
    return { evidence: known?.evidence ?? 'shape', demand: classlessDemand('table', slot) };
  const { crossChecks } = context;
  const { evidence, claims = [] } = known;
  const chain = known.chain?.length === 1 && SAY_WHERE.has(evidence) ? undefined : known.chain;
  const classes = widestClasses(claims, slot, context);
  const isUsable =
    classes.length > 0 &&
    !crossChecks.lacksSlot(classes, slot) &&
    !guesses.some((guess) => crossChecks.refusesGuess(classes, slot, guess));
  return { evidence, chain, demand: isUsable ? { strength: 'class', classes, slot } : classlessDemand('vtable', slot) };
}

/** For a call that no table is seen to serve, in a program that has constant ones and builds none. */
export function vtableOrConstant(slot: number): Decision {
  return { evidence: 'no-tables', demand: { ...classlessDemand('vtable', slot), relaxations: ['constant'] } };
}

/** Those that the call can have been written for. Empty if they are unknown, or no one check can stand for them. */
function widestClasses(claims: readonly ClassClaim[], slot: number, { hierarchy }: Context): CxxClass[] {
  const widest = claims.map(({ type, hasSlot, isExact }) =>
    hasSlot === undefined || isExact ? [type] : hierarchy.highestWithSlot(type, Math.max(hasSlot, slot)),
  );
  const classes = widest.includes(undefined) ? [] : unique(widest.flatMap((each) => each!));
  const familyCount = classes.filter(({ family }) => family).length;
  if (familyCount > 0 && (familyCount < classes.length || familyCount > MOST_FAMILIES)) return [];
  if (!classes.every((type) => hierarchy.canBeChecked(type))) return [];
  const isRedundant = (type: CxxClass): boolean =>
    classes.some((other) => other !== type && hierarchy.isAlwaysPrimaryBase(other, type));
  return trimmed(classes.filter((type) => !isRedundant(type)));
}
