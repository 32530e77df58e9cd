import { holdsCxx } from '../calls/language.js';
import type { VirtualCall } from '../calls/model.js';
import { CastFinder } from '../calls/readers/casts.js';
import { CallFinder } from '../calls/sites.js';
import { type Hierarchy, recoverHierarchy } from '../classes/hierarchy.js';
import { openDebugInfo } from '../dwarf/debug-info.js';
import type { DebugInfo } from '../dwarf/types.js';
import type { Module } from '../elf/module.js';
import { Context } from '../facts/context.js';
import { Inference } from '../inference/inference.js';
import type { AnalysisOptions } from '../options.js';
import { type FunctionPlan, planFunction } from '../patch/plan.js';
import { FunctionCache } from '../x86/analysed-function.js';
import { CodeIndex, type Routine } from '../x86/code-index.js';
import { InPlaceCode } from './in-place.js';
import { mayHoldCxx } from './signs-of-cxx.js';
import { isEntered } from './unexamined.js';

const MAY_BE_COPIED = 'nothing shows that its code runs where it lies, and is no constant or template';

export interface FunctionResult extends FunctionPlan {
  /** The branches that have the shape of a virtual call, but are shown to go through a C function table. */
  readonly plainCalls: readonly number[];
  /** The instructions that take a function's address for a devirtualisation guard. */
  readonly guards: readonly number[];
}

/** Knows a module as a whole, and so can analyse any one of its functions. No answer depends on an earlier question. */
export class Analyst {
  readonly warnings = new Set<string>();
  readonly code: CodeIndex;
  readonly debug: DebugInfo | undefined;
  readonly hierarchy: Hierarchy;
  readonly functions: FunctionCache;
  readonly holdsCxx: boolean;
  /** The functions that may hold a virtual call, or another read of a vptr. */
  readonly candidates: readonly Routine[];
  private readonly finder: CallFinder;
  private readonly inPlace: InPlaceCode;

  constructor(module: Module, { path, debugFile }: Pick<AnalysisOptions, 'path' | 'debugFile'>) {
    this.debug = openDebugInfo(module.file, { path, debugFile, warn: this.warnings.add.bind(this.warnings) });
    this.code = new CodeIndex(module, { skipsCode: !this.debug && !mayHoldCxx(module) });
    this.hierarchy = recoverHierarchy(this.code, this.debug);
    this.functions = new FunctionCache(this.code);
    const casts = new CastFinder(this.functions, this.hierarchy);
    const inference = new Inference(new Context(this.functions, this.hierarchy, this.debug, casts));
    this.finder = new CallFinder(this.functions, this.hierarchy, casts, inference);
    this.inPlace = new InPlaceCode(this.functions, this.hierarchy, this.debug);
    this.holdsCxx = holdsCxx(this.code, this.hierarchy, this.debug);
    const routines = this.holdsCxx ? this.code.routines : [];
    this.candidates = routines.filter(
      (routine) => (routine.hasIndirectBranch || this.finder.reads.mayFindIn(routine)) && isEntered(this.code, routine),
    );
  }

  /** `exemption` says why a call is to be left alone, if it is. */
  analyse(routine: Routine, exemption: (call: VirtualCall) => string | undefined = () => undefined): FunctionResult {
    const fn = this.functions.of(routine);
    const { calls, plainCalls, guards } = this.finder.findIn(fn);
    if (calls.length === 0) return { calls: [], patches: [], plainCalls, guards };
    const obstacle = this.inPlace.includes(routine) ? undefined : MAY_BE_COPIED;
    const plan = planFunction(fn, calls, (call) => exemption(call) ?? obstacle);
    return { calls: plan.calls, patches: plan.patches, plainCalls, guards };
  }
}
