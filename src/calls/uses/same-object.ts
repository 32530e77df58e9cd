// `same-object` evidence: what one call shows about an object holds for a later call on it. It holds if
// - both use the very same value. A place that is read twice may hold a `void *` that has changed in between;
// - the first runs on every path to the second, as each path may cast the pointer to something else;
// - nothing is built in the object's place meanwhile.
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { alwaysPasses } from '../../x86/flow/paths.js';
import { haveSameOrigin, type Value } from '../../x86/flow/values.js';
import type { Verdict } from '../evidence.js';
import { polymorphic } from '../knowledge.js';
import type { ObjectOrigins } from '../origins/object-origins.js';
import { type CallShape, type SlotUse, soleObjectOf } from '../shapes.js';

export interface WeighedUse extends Verdict {
  readonly shape: CallShape;
  readonly use: SlotUse;
  readonly objects: readonly Value[];
}

/** Beyond this many uses in one function, comparing each with each is not worth its time. */
const MOST_USES = 400;
const MOST_WITNESSES = 3;

export function shareWithinFunction(
  fn: AnalysedFunction,
  uses: readonly WeighedUse[],
  origins: ObjectOrigins,
): readonly WeighedUse[] {
  const sources = uses.filter(({ knowledge, isPlain }) => knowledge && !isPlain);
  if (sources.length === 0 || uses.length > MOST_USES) return uses;
  return uses.map((target) => {
    if (target.knowledge?.claims || target.isPlain) return target;
    const alike = sources.filter((source) => source !== target && fn.flow.areSamePlace(source.objects, target.objects));
    const typed = alike.find(
      (source) => source.knowledge?.claims && !target.use.throughMemberPointer && settles(fn, source, target),
    );
    if (typed) {
      const claims = typed.knowledge!.claims!.map(({ type, hasSlot }) => ({
        type,
        hasSlot: hasSlot === undefined ? typed.use.slot : Math.max(hasSlot, typed.use.slot),
      }));
      return {
        ...target,
        knowledge: origins.built.allowingForRebuilding(fn, target.objects[0], { evidence: 'same-object', claims }),
      };
    }
    const isShown = !target.knowledge && alike.slice(0, MOST_WITNESSES).some((source) => settles(fn, source, target));
    return isShown ? { ...target, knowledge: polymorphic('same-object') } : target;
  });
}

/** A `void *` may be cast to one class on one path and to another on the next, so the source must always run first. */
function settles(fn: AnalysedFunction, source: WeighedUse, target: WeighedUse): boolean {
  const [known, object] = [soleObjectOf(fn, source.use), soleObjectOf(fn, target.use)];
  if (!known || !object || !haveSameOrigin(known, object)) return false;
  return alwaysPasses(fn.graph, object.at, [source.use.slotLoad], target.use.at);
}
