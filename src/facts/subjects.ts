// Makes the subjects for a function's instructions.
import { type CallShape, findCallShapes, type SlotUse, soleObjectOf } from '../calls/shapes.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { isNull, shifted, type Value } from '../x86/flow/values.js';
import type { LaterUse, Use } from './model.js';

export type Call = Use & { readonly vptr: SlotUse; readonly shape: CallShape };

/** One for each use of a vptr by a branch that has the shape of a virtual call. */
export function callsIn(fn: AnalysedFunction): ReadonlyMap<SlotUse, Call> {
  return fn.derived(findCalls);
}

function findCalls(fn: AnalysedFunction): Map<SlotUse, Call> {
  const calls = new Map<SlotUse, Call>();
  for (const shape of findCallShapes(fn)) {
    for (const vptr of shape.uses)
      calls.set(vptr, { ...useOfVptr(fn, vptr), sole: soleObjectOf(fn, vptr), vptr, shape });
  }
  return calls;
}

export function useOfVptr(fn: AnalysedFunction, vptr: SlotUse, objects = objectsBehind(fn, vptr)): Use {
  return { kind: 'use', fn, at: vptr.at, objects, offset: 0, sole: undefined, vptr, shape: undefined };
}

function objectsBehind({ flow }: AnalysedFunction, { vptrs }: SlotUse): Use['objects'] {
  return vptrs.flatMap((vptr) =>
    flow
      .sourceOf(vptr)
      .filter((object) => !isNull(object) && !object.isStale)
      .map((object) => [object, vptr.at] as const),
  );
}

/** For the objects at an offset from the pointers that an instruction hands on. Undefined if those are all null. */
export function handedOn(
  fn: AnalysedFunction,
  at: number,
  pointers: readonly Value[],
  offset: number,
): LaterUse | undefined {
  const objects = pointers.filter((each) => !isNull(each)).map((each) => [shifted(each, offset), at] as const);
  if (objects.length === 0) return undefined;
  const [[first]] = objects;
  const sole = pointers.length === 1 && first.stride === 0 && !first.isStale ? first : undefined;
  return { kind: 'later-use', use: { kind: 'use', fn, at, objects, offset, sole, vptr: undefined, shape: undefined } };
}
