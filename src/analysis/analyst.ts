import { holdsCxx } from '../calls/language.js';
import type { VirtualCall } from '../calls/model.js';
import { CastFinder } from '../calls/readers/casts.js';
import { ReadFinder } from '../calls/readers/reads.js';
import { RelativeCalls } from '../calls/relative-calls.js';
import { type Hierarchy, recoverHierarchy } from '../classes/hierarchy.js';
import { openDebugInfo } from '../dwarf/debug-info.js';
import type { DebugInfo } from '../dwarf/types.js';
import type { Module } from '../elf/module.js';
import { Context } from '../facts/context.js';
import { type FunctionSites, SiteFinder } from '../facts/sites.js';
import type { AnalysisOptions } from '../options.js';
import { type FunctionPlan, planFunction } from '../patch/plan.js';
import { AnalysedFunction } from '../x86/analysed-function.js';
import { CodeIndex, type Routine, type SharedIndex } from '../x86/code-index.js';
import { InPlaceCode } from './in-place.js';
import { mayHoldCxx } from './signs-of-cxx.js';
import { isEntered, mayBeCxx } from './unexamined.js';

const MAY_BE_COPIED = 'nothing shows that its code runs where it lies, and is no constant or template';

export type AnalystOptions = Pick<AnalysisOptions, 'path' | 'debugFile' | 'allowPartialDwarf' | 'mayCloseTables'>;

/** All that is kept of a function once it has been analysed. The plan is for its sites' provisional checks. */
export interface FunctionSummary {
  readonly facts: FunctionSites;
  readonly plan: FunctionPlan | undefined;
}

/** Knows a module as a whole, and so can summarise any one of its functions without a look at another. */
export class Analyst {
  readonly warnings = new Set<string>();
  readonly code: CodeIndex;
  readonly debug: DebugInfo | undefined;
  readonly hierarchy: Hierarchy;
  readonly holdsCxx: boolean;
  /** The functions that may hold a virtual call, or another read of a vptr. */
  readonly candidates: readonly Routine[];
  readonly context: Context;
  private readonly finder: SiteFinder;
  private readonly inPlace: InPlaceCode;

  /** `share` is called as soon as the code is scanned. With `shared`, another thread has done that. */
  constructor(
    module: Module,
    { path, debugFile, allowPartialDwarf, mayCloseTables = false }: AnalystOptions,
    { shared, share }: { shared?: SharedIndex; share?: (code: CodeIndex) => void } = {},
  ) {
    const debug = (this.debug = openDebugInfo(module.file, {
      path,
      debugFile,
      allowPartialDwarf,
      warn: this.warnings.add.bind(this.warnings),
    }));
    const code = (this.code = new CodeIndex(module, { skipsCode: !debug && !mayHoldCxx(module), shared }));
    share?.(code);
    const hierarchy = (this.hierarchy = recoverHierarchy(code, debug));
    const casts = new CastFinder(code, hierarchy);
    const reads = new ReadFinder(code, hierarchy);
    this.holdsCxx = holdsCxx(code, hierarchy, debug);
    const isCxx = mayBeCxx(code);
    const mayUseVptr = (routine: Routine): boolean =>
      routine.hasIndirectCall || casts.users.has(routine) || reads.mayFindIn(routine);
    const routines = this.holdsCxx ? code.routines : [];
    this.candidates = routines.filter(
      (routine) => mayUseVptr(routine) && isEntered(code, routine) && isCxx(routine.entry),
    );
    this.context = new Context(code, hierarchy, debug, casts);
    this.finder = new SiteFinder(this.context, reads, new RelativeCalls(hierarchy), mayCloseTables);
    this.inPlace = new InPlaceCode(code, hierarchy, debug);
  }

  summarise(routine: Routine): FunctionSummary {
    const fn = new AnalysedFunction(this.code, routine);
    const facts = this.finder.findIn(fn);
    const calls = facts.sites.map(({ call }) => call);
    return { facts, plan: calls.length > 0 ? this.plan(fn, calls, () => undefined) : undefined };
  }

  /** `exemption` says why a call is to be left alone, if it is. */
  plan(
    fn: AnalysedFunction,
    calls: readonly VirtualCall[],
    exemption: (call: VirtualCall) => string | undefined,
  ): FunctionPlan {
    const obstacle = this.inPlace.includes(fn.body.routine) ? undefined : MAY_BE_COPIED;
    return planFunction(fn, calls, (call) => exemption(call) ?? obstacle, this.debug?.startsStatement.bind(this.debug));
  }
}
