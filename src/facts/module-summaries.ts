import { getOrCreate } from '../support/collections.js';
import { AnalysedFunction } from '../x86/analysed-function.js';
import type { Routine } from '../x86/code-index.js';
import type { Context } from './context.js';
import { describeLinks } from './links.js';
import type { FunctionSites } from './sites.js';
import type { Links, Summaries } from './summary.js';

/** How many functions may hand an object down to the one that calls it. */
const DEEPEST_HANDOVER = 3;

/** The summaries of a module's functions, once all its sites are known. */
export class ModuleSummaries implements Summaries {
  private readonly links = new Map<Routine, Links>();
  private readonly comparisons: ReadonlySet<number>;
  /** The entries of the functions whose arguments some site may depend on. */
  private readonly receivers: ReadonlySet<number>;

  constructor(
    private readonly context: Context,
    functions: readonly FunctionSites[],
  ) {
    const { code } = context;
    this.comparisons = new Set(functions.flatMap(({ comparisons }) => comparisons));
    const wanting: (Routine | undefined)[] = [];
    for (const { sites } of functions)
      for (const { uses } of sites)
        for (const { objects } of uses)
          for (const { source } of objects) if (source.kind === 'parameter') wanting.push(code.routineAt(source.entry));
    const receivers = code.withCallers(wanting, DEEPEST_HANDOVER, ({ entry }) => context.mayLearnFromCallers(entry));
    this.receivers = new Set([...receivers].map(({ entry }) => entry));
  }

  linksAround(address: number): Links | undefined {
    const { context, receivers } = this;
    const routine = context.code.routineAt(address);
    if (!routine?.isDecodable) return undefined;
    return getOrCreate(this.links, routine, () =>
      describeLinks(context, new AnalysedFunction(context.code, routine), (entry) => receivers.has(entry)),
    );
  }

  isComparison(taker: number): boolean {
    return this.comparisons.has(taker);
  }
}
