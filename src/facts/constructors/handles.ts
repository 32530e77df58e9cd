// Where a function makes a C handle: it puts a table that is no vtable into an object's first word.
import { WORD } from '../../elf/constants.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { isAllocator } from '../../x86/code-index.js';
import { Op } from '../../x86/decode/forms.js';
import { alwaysPasses } from '../../x86/flow/paths.js';
import type { Value } from '../../x86/flow/values.js';
import type { Context } from '../context.js';
import { laneOf, mayWriteTo } from './first-word.js';

const C_ALLOCATOR = /^(malloc|calloc|aligned_alloc)$/;

/** Whether the function makes an object's first word point to something that is no vtable. */
export function isGivenTable(context: Context, fn: AnalysedFunction, object: Value): boolean {
  return tableStores(context, fn, object).length > 0;
}

/**
 * The same for an object that had a vptr. To overwrite that is the attack, so only a constant table counts, or a
 * record that is copied there; or, for an argument, anything but a vptr.
 */
export function becomesHandle(context: Context, fn: AnalysedFunction, object: Value): boolean {
  const { body, flow, wideStores } = fn;
  const { memory } = body.code.module;
  const isForeign = ({ kind, offset }: Value): boolean =>
    kind === 'import' || (kind === 'constant' && memory.pointerTo(offset).kind === 'import');
  const mayBeInVtt = (place: Value): boolean =>
    isForeign(place) || (place.kind === 'constant' && memory.isReadOnly(place.offset));
  const isTable = (value: Value, isWide: boolean): boolean => {
    if (isForeign(value) || value.kind === 'unknown' || value.kind === 'sum') return false;
    if (value.kind === 'constant' && (value.offset === 0 || context.hierarchy.pointAt(value.offset))) return false;
    if (value.kind === 'constant' && memory.isReadOnly(value.offset)) return true;
    if (value.kind !== 'load') return object.kind === 'argument';
    return (object.kind === 'argument' || isWide) && !flow.sourceOf(value).some(mayBeInVtt);
  };
  return wideStores.some((store) => {
    const { op, second, width } = body.forms[store];
    if (op !== Op.Move || !mayWriteTo(fn, store, object)) return false;
    const lane = laneOf(fn, store, object, context.constructions.placesOf(fn, flow.addressOf(store), 0));
    return lane !== undefined && flow.ofOperand(store, second, lane).some((value) => isTable(value, width > WORD));
  });
}

/** The same for what a call returns. Unless that is raw memory, a store says nothing of the paths that avoid it. */
export function isResultGivenTable(context: Context, fn: AnalysedFunction, result: Value, use: number): boolean {
  const stores = tableStores(context, fn, result);
  if (stores.length === 0) return false;
  const callee = fn.body.calleeOf(result.at);
  const isRaw = isAllocator(callee) || C_ALLOCATOR.test(callee?.name ?? '');
  return isRaw || alwaysPasses(fn.graph, result.at, stores, use);
}

function tableStores(context: Context, fn: AnalysedFunction, object: Value): number[] {
  const { body, flow, wideStores } = fn;
  const { memory } = body.code.module;
  const isTable = ({ kind, offset }: Value): boolean =>
    kind === 'result' ||
    kind === 'frame' ||
    (kind === 'constant' && offset !== 0 && !context.hierarchy.pointAt(offset)?.isCertain && !memory.isCode(offset));
  return wideStores.filter(
    (store) =>
      body.forms[store].op === Op.Move &&
      mayWriteTo(fn, store, object) &&
      flow.overlap([object], flow.addressOf(store)) &&
      flow.ofOperand(store, body.forms[store].second).some(isTable),
  );
}
