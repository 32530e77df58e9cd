// Which stores write the word where an object keeps its vptr.
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { shifted, type Value } from '../../x86/flow/values.js';

/** The instructions that write an object's first word, as an inlined constructor or destructor of any base does. */
export function storesToVptr(fn: AnalysedFunction, object: Value): number[] {
  return fn.wideStores.filter((store) => laneOf(fn, store, object) !== undefined);
}

/** Where an object's first word lies among the bytes that a store writes, if it does. */
export function laneOf(
  fn: AnalysedFunction,
  store: number,
  object: Value,
  places?: readonly Value[],
): number | undefined {
  if (!mayWriteTo(fn, store, object)) return undefined;
  for (const address of places ?? fn.flow.addressOf(store)) {
    const lane = object.offset - address.offset;
    if (lane >= 0 && lane < fn.body.forms[store].width && fn.flow.areAlike(shifted(address, lane), object)) return lane;
  }
  return undefined;
}

/** A quick test that spares following the addresses of stores to the frame. */
export function mayWriteTo({ body, frame }: AnalysedFunction, store: number, object: Value): boolean {
  const place = frame.baseOf(store);
  return Number.isNaN(place) || (object.kind === 'frame' && Math.abs(place - object.offset) < body.forms[store].width);
}
