// `catch` evidence, for what `__cxa_begin_catch` returns. It holds if the exception comes straight from landing pads,
// and each type that their clauses name is known to be polymorphic.
import { unique } from '../support/collections.js';
import { Register } from '../x86/registers.js';
import type { Context } from './context.js';
import { allOf, declaredAs, via } from './knowledge.js';
import type { Facts, Origin, Source } from './model.js';

export class Exceptions implements Source {
  constructor(private readonly context: Context) {}

  ofOrigin({ use: { fn }, object }: Origin, facts: Facts): void {
    const { hierarchy, code } = this.context;
    const { body, graph, flow } = fn;
    if (object.kind !== 'result' || object.stride !== 0) return;
    if (body.calleeOf(object.at)?.name !== '__cxa_begin_catch') return;
    const { memory } = code.module;
    const thrown = flow.inRegister(object.at, Register.Rdi);
    const pads = thrown.every(({ kind }) => kind === 'exception') ? thrown : [];
    // The exception may be of any type that a clause behind the same landing pad names.
    const clauses = unique(pads.map(({ at }) => graph.guardedRangeAt(body.indexCovering(body.endOf(at) - 1))))
      .flatMap((range) => range?.catchClauses() ?? [])
      .map(({ address, isIndirect }) => (isIndirect ? memory.wordAt(address) : memory.pointerTo(address)));
    const types = unique(clauses.map((clause) => hierarchy.table.classAt(clause)));
    const caught = types
      .map((type) => type && hierarchy.subobjectAt(type, object.offset))
      .map((type) => (type && hierarchy.isDynamic(type) ? declaredAs('catch', [type]) : undefined));
    facts.arrivals.push(via('declared', body.addresses[object.at], allOf(caught)));
  }
}
