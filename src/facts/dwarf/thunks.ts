// GCC may inline a method into its thunk, and describes no thunk. The thunk's name gives the method, and how far into
// the method's object `this` points.
import type { DebugFunction, DebugInfo } from '../../dwarf/types.js';
import { type Place, placeOf } from './places.js';

export interface Thunk {
  readonly method: DebugFunction;
  /** Where rdi points at its entry. */
  readonly receiver: Place;
}

const NON_VIRTUAL_THUNK = /^_ZThn(\d+)_(.+)$/s;

export function thunkNamed(symbol: string, debug: DebugInfo): Thunk | undefined {
  const match = NON_VIRTUAL_THUNK.exec(symbol);
  if (!match) return undefined;
  const [, distance, encoding] = match;
  // A complete-object destructor is usually only another name of the base-object one.
  const method = debug.functionNamed(`_Z${encoding}`) ?? debug.functionNamed(`_Z${encoding.replace(/D1Ev$/, 'D2Ev')}`);
  // With a class for a result, rdi may point to room for that.
  if (!method?.owner || method.returnType.kind === 'class') return undefined;
  return { method, receiver: placeOf(method.owner, Number(distance)) };
}
