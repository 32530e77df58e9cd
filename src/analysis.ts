// Everything that is learnt about a module before any byte is written.
import { type Callbacks, findCallbacks } from './calls/callbacks.js';
import { holdsCxx, isCompiled } from './calls/language.js';
import type { VirtualCall } from './calls/model.js';
import { CallNames } from './calls/names.js';
import { CallFinder } from './calls/sites.js';
import { recoverHierarchy } from './classes/hierarchy.js';
import { ValidSets } from './classes/sets.js';
import { openDebugInfo } from './dwarf/debug-info.js';
import type { Module } from './elf/module.js';
import type { AnalysisOptions } from './options.js';
import { type FunctionPlan, planFunction, type PlannedCall } from './patch/plan.js';
import type { Patch } from './patch/steps.js';
import { FunctionCache } from './x86/analysed-function.js';
import { CodeIndex } from './x86/code-index.js';

export interface Analysis {
  readonly module: Module;
  readonly code: CodeIndex;
  readonly sets: ValidSets;
  readonly names: CallNames;
  /** By address, as are the patches. */
  readonly calls: readonly PlannedCall[];
  readonly patches: readonly Patch[];
  /** How many branches have the shape of a virtual call but are shown to go through a C function table. */
  readonly plainCallCount: number;
  readonly callbacks: Callbacks;
  readonly warnings: readonly string[];
}

export async function analyse(module: Module, options: AnalysisOptions): Promise<Analysis> {
  const warnings: string[] = [];
  const code = new CodeIndex(module);
  const debug = openDebugInfo(module.file, { ...options, warn: (message) => warnings.push(message) });
  const hierarchy = recoverHierarchy(code, debug);
  const functions = new FunctionCache(code);
  const finder = new CallFinder(functions, hierarchy, debug);
  const names = new CallNames(module, debug);
  const exemption = (call: VirtualCall): string | undefined =>
    options.exempt?.({
      address: call.address,
      symbols: names.symbolsOf(call),
      classes: call.checkpoints
        .flatMap(({ demand }) => demand.classes)
        .map((type) => ({ name: hierarchy.nameOf(type), mangledName: type.mangledName })),
      sourceFile: names.lineOf(call)?.file,
    });
  const routines = holdsCxx(module, hierarchy)
    ? code.routines.filter((routine) => routine.hasIndirectBranch && isCompiled(module, routine))
    : [];
  const guards = new Set<number>();
  let plainCallCount = 0;
  const plans = routines.map((routine): FunctionPlan => {
    const fn = functions.of(routine);
    const found = finder.findIn(fn);
    for (const guard of found.guards) guards.add(guard);
    plainCallCount += found.plainCalls.length;
    return found.calls.length > 0 ? planFunction(fn, found.calls, exemption) : { calls: [], patches: [] };
  });
  return {
    module,
    code,
    sets: new ValidSets(hierarchy),
    names,
    calls: plans.flatMap((plan) => plan.calls).sort((a, b) => a.call.address - b.call.address),
    patches: plans.flatMap((plan) => plan.patches).sort((a, b) => a.start - b.start),
    plainCallCount,
    callbacks: findCallbacks(functions, hierarchy, guards),
    warnings,
  };
}
