// `harden`, `inspect` and `explain` as the command and the library offer them: with the `debuginfod` option.
import { ET } from '../elf/constants.js';
import { ElfFile } from '../elf/file.js';
import { openInput } from '../files/input.js';
import { inspect as inspectOffline } from '../inspect.js';
import { type AnalysisOptions, type HardenOptions, type InspectOptions, policyOf } from '../options.js';
import type { Inspection } from '../report/inspection.js';
import type { Report } from '../report/model.js';
import { callCountsOf } from '../report/summary.js';
import { type HardenResult, inMemory, rewrite, type Rewritten } from '../rewrite.js';
import { checkElf } from '../rollout/check.js';
import { explainBy, type Explanation } from '../rollout/explain.js';
import { objectToCalls, objectToHardeningAgain } from '../rollout/gate.js';
import type { Violation } from '../rollout/violations.js';
import { findConfig } from '../runtime/manifest.js';
import { InputError } from '../support/errors.js';
import type { Fetched } from '../debuginfod/missing-dwarf.js';
import { needsOwnProcess, runApart } from './apart.js';

export interface ExplainOptions extends Pick<
  AnalysisOptions,
  'path' | 'debugFile' | 'debuginfod' | 'allowPartialDwarf'
> {
  /** The program or library that the violations name, hardened or as it was before. */
  readonly module?: Uint8Array;
  /** The report that was written when it was hardened. */
  readonly report?: Report;
}

/** Adds vtable verification to a linked x86-64 ELF file. Throws `InputError` if the input is refused. */
export async function harden(input: Uint8Array, options: HardenOptions = {}): Promise<HardenResult> {
  if (needsOwnProcess(options)) return runApart('harden', input, options);
  const result = await hardenUngated(new ElfFile(input), options);
  const objection = objectToResult(result, options);
  if (objection) throw new InputError(objection);
  return inMemory(result);
}

/** Why a result is not the protection that the options ask for. */
export function objectToResult(result: Rewritten, options: HardenOptions): string | undefined {
  if ('report' in result) return objectToCalls(callCountsOf(result.report.summary), options);
  const state = checkElf(new ElfFile(result.contents));
  if (state.status !== 'intact') return `hardened before, but ${state.problem}; link it again`;
  return objectToHardeningAgain(state.policy, policyOf(options)) ?? objectToCalls(state.calls, options);
}

/** For a caller that shows the warnings before any objection, which they may explain. */
export async function hardenUngated(file: ElfFile, options: HardenOptions): Promise<Rewritten> {
  const isWanted = (): boolean => options.verify !== 'none' && findConfig(file) === undefined;
  const { debugFile, warnings } = await fetchIfAsked(file, options, isWanted);
  const result = await rewrite(file, { ...options, debugFile });
  return 'report' in result ? { ...result, report: withWarnings(result.report, warnings) } : result;
}

/** The report that `harden` would give, with nothing built. Throws `InputError` if the input is refused. */
export async function inspect(input: Uint8Array, options: InspectOptions = {}): Promise<Inspection> {
  if (needsOwnProcess(options)) return runApart('inspect', input, options);
  return inspectElf(new ElfFile(input), options);
}

export async function inspectElf(file: ElfFile, options: InspectOptions): Promise<Inspection> {
  const { debugFile, warnings } = await fetchIfAsked(file, options);
  return withWarnings(await inspectOffline(file, { ...options, debugFile }), warnings);
}

/** Explains the violations of one module. Throws `InputError` if `options.module` is refused. */
export async function explain(violations: readonly Violation[], options: ExplainOptions = {}): Promise<Explanation[]> {
  if (needsOwnProcess(options)) return runApart('explain', violations, options);
  const { module, report } = options;
  return module ? explainElf(violations, new ElfFile(module), options) : explainBy({ report }, violations);
}

/** The same for the module at `options.path`. A failure may be a `FileError`. */
export async function explainFile(
  violations: readonly Violation[],
  options: ExplainOptions & { readonly path: string },
): Promise<Explanation[]> {
  if (needsOwnProcess(options)) return runApart('explainFile', violations, options);
  return explainElf(violations, new ElfFile((await openInput(options.path)).contents), options);
}

async function explainElf(
  violations: readonly Violation[],
  file: ElfFile,
  options: ExplainOptions,
): Promise<Explanation[]> {
  const { report, path, debugFile, debuginfod, allowPartialDwarf } = options;
  const module = await inspectElf(file, { path, debugFile, debuginfod, allowPartialDwarf });
  return explainBy({ report, module }, violations);
}

async function fetchIfAsked(
  file: ElfFile,
  options: AnalysisOptions,
  isWanted: () => boolean = () => true,
): Promise<Fetched> {
  if (!options.debuginfod || (file.headers.type !== ET.EXEC && file.headers.type !== ET.DYN) || !isWanted()) {
    return { debugFile: options.debugFile, warnings: [] };
  }
  // Without the option, no code that could reach a network is even loaded.
  const { fetchMissingDwarf } = await import('../debuginfod/missing-dwarf.js');
  return fetchMissingDwarf(file, options);
}

function withWarnings<T extends Report>(report: T, warnings: readonly string[]): T {
  return { ...report, warnings: [...warnings, ...report.warnings] };
}
