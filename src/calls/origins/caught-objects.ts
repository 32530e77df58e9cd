// `catch` evidence. It holds if the exception comes straight from landing pads, and each type that their clauses name
// is known to be polymorphic.
import type { Hierarchy } from '../../classes/hierarchy.js';
import { unique } from '../../support/collections.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { Register } from '../../x86/registers.js';
import { type Value } from '../../x86/flow/values.js';
import { allOf, declaredAs, type Knowledge } from '../knowledge.js';

/** For what `__cxa_begin_catch` returns. The exception may be of any type that a clause behind the same landing pad names. */
export function ofCaught(
  { body, graph, flow }: AnalysedFunction,
  hierarchy: Hierarchy,
  object: Value,
): Knowledge | undefined {
  const { memory } = body.code.module;
  const thrown = flow.inRegister(object.at, Register.Rdi);
  if (!thrown.every(({ kind }) => kind === 'exception')) return undefined;
  const clauses = unique(thrown.map(({ at }) => graph.guardedRangeAt(body.indexCovering(body.endOf(at) - 1))))
    .flatMap((range) => range?.catchClauses() ?? [])
    .map(({ address, isIndirect }) => (isIndirect ? memory.wordAt(address) : memory.pointerTo(address)));
  const types = unique(clauses.map((clause) => hierarchy.table.classAt(clause)));
  const subobjects = types.map((type) => type && hierarchy.subobjectAt(type, object.offset));
  return allOf(subobjects.map((type) => (type && hierarchy.isDynamic(type) ? declaredAs('catch', [type]) : undefined)));
}
