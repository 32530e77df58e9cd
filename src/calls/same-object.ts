// What one call shows about an object holds for the other calls on it.
import type { AnalysedFunction } from '../x86/analysed-function.js';
import type { ControlFlow } from '../x86/control-flow.js';
import { haveSameOrigin, type Value } from '../x86/values.js';
import { overwritesVptr } from './constructions.js';
import type { Verdict } from './evidence.js';
import { polymorphic } from './knowledge.js';
import type { CallShape, SlotUse } from './shapes.js';

export interface WeighedUse extends Verdict {
  readonly shape: CallShape;
  readonly use: SlotUse;
  readonly objects: readonly Value[];
}

/** Beyond this many uses in one function, comparing each with each is not worth its time. */
const MOST_USES = 400;

export function shareWithinFunction(fn: AnalysedFunction, uses: readonly WeighedUse[]): readonly WeighedUse[] {
  const sources = uses.filter(({ knowledge, isPlain }) => knowledge && !isPlain);
  if (sources.length === 0 || uses.length > MOST_USES) return uses;
  return uses.map((target) => {
    if (target.knowledge?.claims || target.isPlain) return target;
    const alike = sources.filter((source) => source !== target && fn.flow.overlap(source.objects, target.objects));
    const typed = alike.find((source) => source.knowledge?.claims && settles(fn, source, target));
    if (typed) {
      const claims = typed.knowledge!.claims!.map(({ type, hasSlot }) => ({
        type,
        hasSlot: hasSlot === undefined ? typed.use.slot : Math.max(hasSlot, typed.use.slot),
      }));
      return { ...target, knowledge: { evidence: 'same-object', claims } };
    }
    return target.knowledge || alike.length === 0 ? target : { ...target, knowledge: polymorphic('same-object') };
  });
}

/** A `void *` may be cast to one class on one path and to another on the next, so the source must always run first. */
function settles(fn: AnalysedFunction, source: WeighedUse, target: WeighedUse): boolean {
  const [object] = target.objects;
  if (source.objects.length !== 1 || target.objects.length !== 1 || object.stride !== 0) return false;
  if (target.use.throughMemberPointer || !haveSameOrigin(source.objects[0], object)) return false;
  return !overwritesVptr(fn, object) && alwaysPasses(fn.graph, object.at, source.use.slotLoad, target.use.at);
}

/** Whether every path to `goal`, from `origin` or the function's entry, goes through `via`. */
function alwaysPasses(graph: ControlFlow, origin: number, via: number, goal: number): boolean {
  const reached = new Set([goal]);
  for (const index of reached) {
    if (index === via && index !== goal) continue;
    if (index === origin || graph.isEntrance(index)) return false;
    if (graph.fallsThrough[index - 1]) reached.add(index - 1);
    for (const jump of graph.jumpsTo(index)) reached.add(jump);
  }
  return via !== goal;
}
