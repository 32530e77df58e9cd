// Everything that is learnt about a module before any byte is written.
import { type Callbacks, findCallbacks } from '../calls/callbacks.js';
import type { VirtualCall } from '../calls/model.js';
import { FunctionTables } from '../calls/function-tables.js';
import { CallNames } from '../calls/names.js';
import { ValidSets } from '../classes/sets.js';
import type { Module } from '../elf/module.js';
import { ModuleSummaries } from '../facts/module-summaries.js';
import { Decider } from '../inference/decide.js';
import type { AnalysisOptions, CallDescription } from '../options.js';
import { type FunctionPlan, type PlannedCall, withFinalChecks } from '../patch/plan.js';
import type { Patch } from '../patch/steps.js';
import { getOrCreate } from '../support/collections.js';
import { AnalysedFunction } from '../x86/analysed-function.js';
import type { CodeIndex } from '../x86/code-index.js';
import { Analyst, type FunctionSummary } from './analyst.js';
import { AnalysisCache } from './cache.js';
import { withShippedSymbols } from './shipped-symbols.js';
import { Team } from './team.js';
import { findUnexamined, type Unexamined } from './unexamined.js';

export interface Analysis {
  /** The file as it is. `code.module` also has the symbols that were stripped from it. */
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
  readonly functionTables: FunctionTables;
  readonly warnings: readonly string[];
}

export async function analyse(module: Module, options: AnalysisOptions): Promise<Analysis> {
  const cache = new AnalysisCache(module, options);
  const symbolWarnings: string[] = [];
  const named = await withShippedSymbols(module, options, (message) => symbolWarnings.push(message));
  const team = new Team(named, cache.index ? { threads: 1 } : options);
  try {
    options.onProgress?.({ phase: 'reading code', fraction: 0 });
    const analyst = new Analyst(named, options, { shared: cache.index, share: (code) => team.share(code) });
    const { code, hierarchy } = analyst;
    const names = new CallNames(code, analyst.debug);
    const summaries = await cache.summaries(analyst, () => team.summariseAll(analyst));
    const plans = solve(analyst, summaries, exemptionsOf(analyst, names, options));
    const uses = plans.flatMap((plan) => plan.calls).sort((a, b) => a.call.address - b.call.address);
    const calls = uses.filter(({ call }) => !call.read);
    const callbacks = findCallbacks(code, hierarchy, new Set(summaries.flatMap(({ facts }) => facts.guards)));
    const sites = new Set(calls.map(({ call }) => call.address));
    return withWarnings([symbolWarnings, analyst.warnings], {
      module,
      code,
      sets: new ValidSets(hierarchy),
      names,
      calls,
      reads: uses.filter(({ call }) => call.read),
      patches: plans.flatMap(({ patches }) => patches).sort((a, b) => a.start - b.start),
      plainCallCount: summaries.reduce((sum, { facts }) => sum + facts.plainCallCount, 0),
      unexamined: analyst.holdsCxx ? findUnexamined(code, sites) : [],
      callbacks,
      functionTables: new FunctionTables(code, hierarchy, callbacks),
    });
  } finally {
    team.dismiss();
  }
}

/**
 * Debug information is read on demand, so more warnings may come while the report is written. A getter made in `analyse`
 * would share its closures' variables, and so keep the analyst and every summary alive.
 */
function withWarnings(sources: readonly Iterable<string>[], findings: Omit<Analysis, 'warnings'>): Analysis {
  return {
    ...findings,
    get warnings() {
      return sources.flatMap((warnings) => [...warnings]).sort();
    },
  };
}

type Exemption = (call: VirtualCall) => string | undefined;

/** Decides every check. Only a function with an exempt call, or whose plan no longer fits, is planned again. */
function solve(analyst: Analyst, summaries: readonly FunctionSummary[], exemption: Exemption): FunctionPlan[] {
  const { code, candidates, context } = analyst;
  const decider = new Decider(
    context,
    new ModuleSummaries(
      context,
      summaries.map(({ facts }) => facts),
    ),
  );
  return summaries.flatMap(({ facts, plan }, position) => {
    if (!plan) return [];
    const calls = facts.sites.flatMap((site) => decider.decide(site) ?? []);
    const settled = calls.some(exemption) ? undefined : withFinalChecks(plan, calls);
    return settled ?? analyst.plan(new AnalysedFunction(code, candidates[position]), calls, exemption);
  });
}

function exemptionsOf({ hierarchy }: Analyst, names: CallNames, { exempt }: AnalysisOptions): Exemption {
  if (!exempt) return () => undefined;
  const describe = (call: VirtualCall): CallDescription => ({
    address: call.address,
    symbols: names.symbolsOf(call),
    classes: call.checkpoints
      .flatMap(({ demand }) => demand.classes)
      .map((type) => ({ name: hierarchy.nameOf(type), mangledName: type.mangledName })),
    sourceFile: names.lineOf(call)?.file,
  });
  const reasons = new Map<number, string | undefined>();
  return (call) => getOrCreate(reasons, call.address, () => exempt(describe(call)));
}
