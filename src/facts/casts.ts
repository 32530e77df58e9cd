// `flow` evidence, for what a `dynamic_cast` returns. It holds if the class that it converts to has a vptr: a cast
// across a hierarchy may also lead to a base that has none.
import type { Context } from './context.js';
import { allOf, declaredAs, via } from './knowledge.js';
import type { Facts, Origin, Source } from './model.js';

export class Casts implements Source {
  constructor(private readonly context: Context) {}

  ofOrigin({ use: { fn }, object }: Origin, facts: Facts): void {
    if (object.kind !== 'result' || object.stride !== 0) return;
    const { casts, hierarchy } = this.context;
    const cast = casts.findIn(fn).find(({ branch }) => branch === object.at);
    if (!cast) return;
    const converted = cast.targets
      .map((type) => hierarchy.subobjectAt(type, object.offset))
      .map((type) => {
        const hasVptr = !!type && ((cast.isDownwards && object.offset === 0) || hierarchy.certainlyHasVptr(type));
        return hasVptr ? declaredAs('flow', [type]) : undefined;
      });
    facts.arrivals.push(via('declared', fn.body.addresses[object.at], allOf(converted)));
  }
}
