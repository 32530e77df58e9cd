// What call sites need to know of other functions: what those pass, return, store and construct. Few sites depend on
// another function at all, so each answer is worked out only when the solver asks for it.
import { LRUCache } from 'lru-cache';
import { AnalysedFunction } from '../x86/analysed-function.js';
import type { Routine } from '../x86/code-index.js';
import { Op } from '../x86/decode/forms.js';
import { argumentValue, isNull, resultValue, type Value } from '../x86/flow/values.js';
import { Register } from '../x86/registers.js';
import type { Context } from './context.js';
import { ObjectDescriber, UNKNOWN_OBJECT } from './objects.js';
import type { FunctionSites } from './sites.js';
import type { ParameterEffect, PointerFacts, Summaries } from './summary.js';

interface OpenFunction {
  readonly fn: AnalysedFunction;
  readonly objects: ObjectDescriber;
}

/** In instructions. A large function is asked about again and again, as it calls many others. */
const MOST_KEPT_OPEN = 40_000;

export class ModuleSummaries implements Summaries {
  private readonly comparisons: ReadonlySet<number>;
  private readonly recent = new LRUCache<Routine, OpenFunction>({
    maxSize: MOST_KEPT_OPEN,
    sizeCalculation: ({ fn }) => Math.min(fn.body.length + 1, MOST_KEPT_OPEN / 2),
  });

  constructor(
    private readonly context: Context,
    functions: readonly FunctionSites[],
  ) {
    this.comparisons = new Set(functions.flatMap(({ comparisons }) => comparisons));
  }

  argumentAt(address: number, register: Register): PointerFacts {
    const open = this.openAround(address);
    const call = open?.fn.body.indexAt(address) ?? -1;
    const entry =
      call >= 0 && open!.fn.body.forms[call].op < Op.Return ? open!.fn.body.calleeOf(call)?.address : undefined;
    if (!open || entry === undefined) return undefined;
    const { folding } = this.context;
    const isDoubted =
      !folding.isSurelyUnfolded(entry) || (folding.namesOf(entry).length > 0 && !folding.isTrueToItsNames(entry));
    return describePointer(open.objects, open.fn.flow.inRegister(call, register), call, isDoubted);
  }

  resultsOf(entry: number): PointerFacts {
    const open = this.openAround(entry);
    if (!open) return undefined;
    const { body, graph, flow, branches } = open.fn;
    const results = [];
    for (const exit of branches) {
      const { op } = body.forms[exit];
      if (op === Op.Call || op === Op.Trap || graph.targetsOf(exit).length > 0) continue;
      const values = op === Op.Return ? flow.inRegister(exit, Register.Rax) : [resultValue(exit)];
      const returned = describePointer(open.objects, values, exit, false);
      if (!returned) return undefined;
      results.push(...returned);
    }
    return results;
  }

  storedAt(address: number): PointerFacts {
    const open = this.openAround(address);
    const store = open?.fn.body.indexAt(address) ?? -1;
    if (!open || store < 0) return undefined;
    const { op, second } = open.fn.body.forms[store];
    return op === Op.Move
      ? describePointer(open.objects, open.fn.flow.ofOperand(store, second), store, false)
      : undefined;
  }

  effectsOf(entry: number, register: Register): readonly ParameterEffect[] {
    return this.openAround(entry)?.objects.lifetimes.accesses.effectsOn(argumentValue(register)) ?? [];
  }

  isComparison(taker: number): boolean {
    return this.comparisons.has(taker);
  }

  private openAround(address: number): OpenFunction | undefined {
    const { context, recent } = this;
    const routine = context.code.routineAt(address);
    if (!routine?.isDecodable) return undefined;
    let open = recent.get(routine);
    if (!open) {
      const fn = new AnalysedFunction(context.code, routine);
      recent.set(routine, (open = { fn, objects: new ObjectDescriber(context, fn) }));
    }
    return open;
  }
}

/** More is found out if the receiver's own declarations are doubted, so that its callers may confirm or refute them. */
function describePointer(
  objects: ObjectDescriber,
  values: readonly Value[],
  at: number,
  isDoubted: boolean,
): PointerFacts {
  const described = values
    .filter((value) => !isNull(value))
    .map((object) =>
      objects.describe(object, at, at, objects.declarationsOf(object, isDoubted ? [at] : []), isDoubted),
    );
  return described.length > 0 && described.every((each) => each === UNKNOWN_OBJECT) ? undefined : described;
}
