// Everything that is learnt about a module before any byte is written.
import { type Callbacks, findCallbacks } from '../calls/callbacks.js';
import type { VirtualCall } from '../calls/model.js';
import { CallNames } from '../calls/names.js';
import { ValidSets } from '../classes/sets.js';
import type { Module } from '../elf/module.js';
import type { AnalysisOptions, CallDescription } from '../options.js';
import type { PlannedCall } from '../patch/plan.js';
import type { Patch } from '../patch/steps.js';
import { getOrCreate } from '../support/collections.js';
import type { CodeIndex } from '../x86/code-index.js';
import { Analyst, type FunctionResult } from './analyst.js';
import { Team } from './team.js';
import { findUnexamined, type Unexamined } from './unexamined.js';

export interface Analysis {
  readonly module: Module;
  readonly code: CodeIndex;
  readonly sets: ValidSets;
  readonly names: CallNames;
  /** By address, as are the patches. */
  readonly calls: readonly PlannedCall[];
  /** The other uses of a vptr. */
  readonly reads: readonly PlannedCall[];
  readonly patches: readonly Patch[];
  /** How many branches have the shape of a virtual call but are shown to go through a C function table. */
  readonly plainCallCount: number;
  readonly unexamined: readonly Unexamined[];
  readonly callbacks: Callbacks;
  readonly warnings: readonly string[];
}

export async function analyse(module: Module, options: AnalysisOptions): Promise<Analysis> {
  const team = new Team(module, options);
  try {
    options.onProgress?.({ phase: 'reading code', fraction: 0 });
    const analyst = new Analyst(module, options);
    const names = new CallNames(module, analyst.debug);
    const results = applyExemptions(await team.analyseAll(analyst), analyst, names, options);
    const uses = results.flatMap((result) => result.calls).sort((a, b) => a.call.address - b.call.address);
    const calls = uses.filter(({ call }) => !call.read);
    // The result must not hold on to the analyst, whose caches are as large as all else.
    const { warnings } = analyst;
    const sites = new Set(calls.map(({ call }) => call.address));
    return {
      module,
      code: analyst.code,
      sets: new ValidSets(analyst.hierarchy),
      names,
      calls,
      reads: uses.filter(({ call }) => call.read),
      patches: results.flatMap(({ patches }) => patches).sort((a, b) => a.start - b.start),
      plainCallCount: results.reduce((sum, { plainCalls }) => sum + plainCalls.length, 0),
      unexamined: analyst.holdsCxx ? findUnexamined(analyst.code, sites) : [],
      callbacks: findCallbacks(analyst.functions, analyst.hierarchy, new Set(results.flatMap(({ guards }) => guards))),
      // Debug information is read on demand, so more may come while the report is written.
      get warnings() {
        return [...warnings].sort();
      },
    };
  } finally {
    team.dismiss();
  }
}

/** Workers cannot ask the caller, so the few functions with an exempt call are planned again. */
function applyExemptions(
  results: FunctionResult[],
  analyst: Analyst,
  names: CallNames,
  { exempt }: AnalysisOptions,
): FunctionResult[] {
  if (!exempt) return results;
  const describe = (call: VirtualCall): CallDescription => ({
    address: call.address,
    symbols: names.symbolsOf(call),
    classes: call.checkpoints
      .flatMap(({ demand }) => demand.classes)
      .map((type) => ({ name: analyst.hierarchy.nameOf(type), mangledName: type.mangledName })),
    sourceFile: names.lineOf(call)?.file,
  });
  const reasons = new Map<number, string | undefined>();
  const exemption = (call: VirtualCall): string | undefined =>
    getOrCreate(reasons, call.address, () => exempt(describe(call)));
  return results.map((result, position) =>
    result.calls.some(({ call }) => exemption(call))
      ? analyst.analyse(analyst.candidates[position], exemption)
      : result,
  );
}
