// `harden`, `inspect` and `explain` as the command and the library offer them: with the `debuginfod` option.
import { ET } from '../elf/constants.js';
import { ElfFile } from '../elf/file.js';
import { inspect as inspectOffline } from '../inspect.js';
import { type AnalysisOptions, type HardenOptions, type InspectOptions, policyOf } from '../options.js';
import type { Inspection } from '../report/inspection.js';
import type { Report } from '../report/model.js';
import { callCountsOf } from '../report/summary.js';
import { harden as hardenOffline, type HardenResult } from '../rewrite.js';
import { check } from '../rollout/check.js';
import { explainBy, type Explanation } from '../rollout/explain.js';
import { objectToCalls, objectToHardeningAgain } from '../rollout/gate.js';
import type { Violation } from '../rollout/violations.js';
import { findConfig } from '../runtime/manifest.js';
import { InputError } from '../support/errors.js';
import type { Fetched } from '../debuginfod/missing-dwarf.js';
import { needsOwnProcess, runApart } from './apart.js';

export interface ExplainOptions extends Pick<AnalysisOptions, 'path' | 'debugFile' | 'debuginfod'> {
  /** The program or library that the violations name, hardened or as it was before. */
  readonly module?: Uint8Array;
  /** The report that was written when it was hardened. */
  readonly report?: Report;
}

/** Adds vtable verification to a linked x86-64 ELF file. Throws `InputError` if the input is refused. */
export async function harden(input: Uint8Array, options: HardenOptions = {}): Promise<HardenResult> {
  if (needsOwnProcess(options)) return runApart('harden', input, options);
  const result = await hardenUngated(input, options);
  const objection = objectToResult(result, options);
  if (objection) throw new InputError(objection);
  return result;
}

/** Why a result is not the protection that the options ask for. */
export function objectToResult(result: HardenResult, options: HardenOptions): string | undefined {
  if ('report' in result) return objectToCalls(callCountsOf(result.report.summary), options);
  const state = check(result.bytes);
  if (state.status !== 'intact') return `hardened before, but ${state.problem}; link it again`;
  return objectToHardeningAgain(state.policy, policyOf(options)) ?? objectToCalls(state.calls, options);
}

/** For a caller that shows the warnings before any objection, which they may explain. */
export async function hardenUngated(input: Uint8Array, options: HardenOptions): Promise<HardenResult> {
  const isWanted = (file: ElfFile): boolean => options.verify !== 'none' && findConfig(file) === undefined;
  const { debugFile, warnings } = await fetchIfAsked(input, options, isWanted);
  const result = await hardenOffline(input, { ...options, debugFile });
  return 'report' in result ? { ...result, report: withWarnings(result.report, warnings) } : result;
}

/** The report that `harden` would give, with nothing built. Throws `InputError` if the input is refused. */
export async function inspect(input: Uint8Array, options: InspectOptions = {}): Promise<Inspection> {
  if (needsOwnProcess(options)) return runApart('inspect', input, options);
  const { debugFile, warnings } = await fetchIfAsked(input, options);
  return withWarnings(await inspectOffline(input, { ...options, debugFile }), warnings);
}

/** Explains the violations of one module. Throws `InputError` if `options.module` is refused. */
export async function explain(violations: readonly Violation[], options: ExplainOptions = {}): Promise<Explanation[]> {
  if (needsOwnProcess(options)) return runApart('explain', violations, options);
  const { module, report, path } = options;
  if (!module) return explainBy({ report }, violations);
  const { debugFile } = await fetchIfAsked(module, options);
  return explainBy({ report, module: await inspectOffline(module, { path, debugFile }) }, violations);
}

async function fetchIfAsked(
  input: Uint8Array,
  options: AnalysisOptions,
  isWanted: (file: ElfFile) => boolean = () => true,
): Promise<Fetched> {
  const file = options.debuginfod && new ElfFile(Buffer.from(input.buffer, input.byteOffset, input.byteLength));
  if (!file || (file.headers.type !== ET.EXEC && file.headers.type !== ET.DYN) || !isWanted(file)) {
    return { debugFile: options.debugFile, warnings: [] };
  }
  // Without the option, no code that could reach a network is even loaded.
  const { fetchMissingDwarf } = await import('../debuginfod/missing-dwarf.js');
  return fetchMissingDwarf(file, options);
}

function withWarnings<T extends Report>(report: T, warnings: readonly string[]): T {
  return { ...report, warnings: [...warnings, ...report.warnings] };
}
