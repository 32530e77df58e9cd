// The class of what two functions of the C++ run time return.
import { unique } from '../../support/collections.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import type { Value } from '../../x86/flow/values.js';
import { Register } from '../../x86/registers.js';
import type { Context } from '../context.js';
import { declaredAs, joinOf, type Knowledge, via } from '../knowledge.js';

export function ofRuntimeResult(context: Context, fn: AnalysedFunction, result: Value): Knowledge | undefined {
  const isCatch = fn.body.calleeOf(result.at)?.name === '__cxa_begin_catch';
  return via('declared', fn.body.addresses[result.at], (isCatch ? ofCatch : ofDynamicCast)(context, fn, result));
}

/** It holds if the exception comes straight from landing pads, and each type that their clauses name is polymorphic. */
function ofCatch(
  { hierarchy, code }: Context,
  { body, graph, flow }: AnalysedFunction,
  result: Value,
): Knowledge | undefined {
  const { memory } = code.module;
  const thrown = flow.inRegister(result.at, Register.Rdi);
  const pads = thrown.every(({ kind }) => kind === 'exception') ? thrown : [];
  // The exception may be of any type that a clause behind the same landing pad names.
  const clauses = unique(pads.map(({ at }) => graph.guardedRangeAt(body.indexCovering(body.endOf(at) - 1))))
    .flatMap((range) => range?.catchClauses() ?? [])
    .map(({ address, isIndirect }) => (isIndirect ? memory.wordAt(address) : memory.pointerTo(address)));
  const caught = unique(clauses.map((clause) => hierarchy.table.classAt(clause)))
    .map((type) => type && hierarchy.subobjectAt(type, result.offset))
    .map((type) => (type && hierarchy.isDynamic(type) ? declaredAs('catch', [type]) : undefined));
  return joinOf(caught);
}

/** It holds if the target class has a vptr: a cast across a hierarchy may also lead to a base that has none. */
function ofDynamicCast({ casts, hierarchy }: Context, fn: AnalysedFunction, result: Value): Knowledge | undefined {
  const cast = casts.findIn(fn).find(({ branch }) => branch === result.at);
  const converted = cast?.targets.map((target) => {
    const type = hierarchy.subobjectAt(target, result.offset);
    const hasVptr = !!type && ((cast.isDownwards && result.offset === 0) || hierarchy.certainlyHasVptr(type));
    return hasVptr ? declaredAs('flow', [type]) : undefined;
  });
  return converted && joinOf(converted);
}
