// Holds what is found from the code alone against the analysis of the same file with its unwind tables and symbols.
import { type Analysis, analyse } from '../../src/analysis/analysis.js';
import { Module } from '../../src/elf/module.js';
import { NEAR_BRANCH_SIZE } from '../../src/patch/windows.js';
import { findRange, mergeRanges } from '../../src/support/collections.js';
import { AnalysedFunction } from '../../src/x86/analysed-function.js';
import { CodeIndex } from '../../src/x86/code-index.js';
import { findReachable } from '../../src/x86/flow/reachability.js';
import { blind } from './blind.js';

/** The addresses that the full analysis has, and those of them that the blind one lacks. */
export interface Tally {
  readonly count: number;
  readonly missed: readonly number[];
}

export interface Comparison {
  readonly functions: Tally;
  /** Landing pads, and the code that only they lead to, are left out: without unwind tables there are none. */
  readonly jumpTargets: Tally;
  readonly checkedCalls: Tally;
  /** The calls that only the blind analysis checks. */
  readonly extraCalls: readonly number[];
  readonly patchCount: number;
  /** The true jump targets that a patch spans, and the true instructions that it splits or takes for padding. */
  readonly damaged: readonly number[];
}

/** The analysis itself does not read the code of a module that holds no C++. */
async function analyseWithCode(bytes: Buffer): Promise<Analysis> {
  const analysis = await analyse(new Module(bytes), { threads: 1 });
  return analysis.code.routines.length > 0 ? analysis : { ...analysis, code: new CodeIndex(analysis.module) };
}

export async function compareWithTruth(bytes: Buffer): Promise<Comparison> {
  const truth = await analyseWithCode(bytes);
  const found = await analyseWithCode(blind(bytes));
  const plts = truth.module.file.sections.filter(({ name }) => name.includes('.plt')).map(({ address }) => address);
  const described = truth.code.routines.filter(
    ({ parts: [first], isDecodable }) => isDecodable && !first.foundAs && !plts.includes(first.start),
  );
  const starts = new Set(found.patches.map(({ start }) => start));
  const windows = found.patches;
  const islands = mergeRanges(
    windows.flatMap(({ island }) => (island ? { start: island, end: island + NEAR_BRANCH_SIZE } : [])),
  );
  const jumpTargets: number[] = [];
  const live = new Set<number>();
  const damaged = [...starts].filter((start) => !truth.code.references.startsInstruction(start));
  for (const routine of described) {
    const { body, graph } = new AnalysedFunction(truth.code, routine);
    const withoutPads = Object.create(graph, {
      guardedRanges: { value: [] },
      targetsOf: { value: (index: number) => (body.forms[index].mnemonic === 'call' ? [] : graph.targetsOf(index)) },
    }) as typeof graph;
    const isReachable = findReachable(withoutPads, new Set());
    body.addresses.forEach((address, index) => {
      if (!isReachable[index]) return;
      if (body.indirectOperand(index) !== undefined) live.add(address);
      const isTarget =
        graph.isEntrance(index) ||
        graph.jumpsTo(index).some((from) => isReachable[from] && body.forms[from].mnemonic !== 'call');
      if (isTarget) jumpTargets.push(address);
      if ((isTarget && findRange(windows, address) && !starts.has(address)) || findRange(islands, address))
        damaged.push(address);
    });
  }
  const [trueCalls, foundCalls] = [checkedCallsOf(truth), checkedCallsOf(found)];
  const labels = labelsOf(found);
  const entries = described
    .filter(({ parts }) => parts.some((part) => !truth.code.isFragment(part)))
    .map(({ entry }) => entry);
  return {
    functions: tally(entries, (entry) => found.code.partAt(entry)?.start === entry),
    jumpTargets: tally(jumpTargets, (target) => labels.has(target)),
    checkedCalls: tally(
      [...trueCalls].filter((call) => live.has(call)),
      (call) => foundCalls.has(call),
    ),
    extraCalls: [...foundCalls].filter((call) => !trueCalls.has(call)),
    patchCount: windows.length,
    damaged,
  };
}

function tally(addresses: readonly number[], isFound: (address: number) => boolean): Tally {
  return { count: addresses.length, missed: addresses.filter((address) => !isFound(address)) };
}

function checkedCallsOf({ calls }: Analysis): Set<number> {
  return new Set(calls.filter(({ reason }) => !reason).map(({ call }) => call.address));
}

function labelsOf({ code }: Analysis): Set<number> {
  const labels = new Set<number>();
  for (const routine of code.routines) {
    const { body, graph } = new AnalysedFunction(code, routine);
    for (const [index, address] of body.addresses.entries()) if (graph.isLabel[index]) labels.add(address);
  }
  return labels;
}
