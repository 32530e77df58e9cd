// Hardens one file on the disk, and writes its reports.
import { existsSync } from 'node:fs';
import { harden } from './operations.js';
import { type HardenOptions, policyOf } from '../options.js';
import { callCountsOf, coverageShortfall, formatPolicy } from '../report/summary.js';
import type { HardenResult } from '../rewrite.js';
import { check } from '../rollout/check.js';
import { InputError } from '../support/errors.js';
import { printableJson } from '../support/text.js';
import type { InputFile } from '../files/input.js';
import { setAside } from '../files/originals.js';
import { type Destination, findDestination, type OutputFile, writeFiles } from '../files/output.js';
import { canonical, native } from '../files/paths.js';

export interface FileOptions extends Omit<HardenOptions, 'path' | 'analysisCache'> {
  readonly minCoverage?: number;
  warn(message: string): void;
}

export interface Targets {
  readonly output: Destination;
  /** Hard links to the input that are to lead to the output. */
  readonly otherNames?: readonly string[];
  readonly reports: readonly string[];
  /** The caller shows the report itself. */
  readonly isReportShown?: boolean;
  /** Makes the reports' folders. It is called only if there is something to write. */
  readonly prepareReports?: () => Promise<unknown>;
  /** In a trial, the folder that keeps the original and the analysis. */
  readonly trialFolder?: string;
}

export async function hardenFile(input: InputFile, targets: Targets, options: FileOptions): Promise<HardenResult> {
  const { output, otherNames, trialFolder } = targets;
  const result = await harden(input.bytes, { ...options, path: input.path, analysisCache: trialFolder });
  const report = 'report' in result ? result.report : undefined;
  for (const warning of report?.warnings ?? warningsOfEarlierRun(input, targets, options)) {
    options.warn(`${input.path}: ${warning}`);
  }
  const calls = 'report' in result ? callCountsOf(result.report.summary) : result.manifest.calls;
  const shortfall = coverageShortfall(calls, options.minCoverage ?? 0);
  if (shortfall) throw new InputError(`${shortfall}; nothing was written`);

  // The reports go first: once the file is hardened, no later run can write them.
  const files: OutputFile[] = [];
  if (report && targets.reports.length > 0) {
    await targets.prepareReports?.();
    const contents = printableJson(report);
    for (const path of targets.reports) files.push({ destination: await findDestination(path), contents });
  }
  if (result.status === 'hardened' || output.realPath !== canonical(input.path)) {
    files.push({ destination: output, contents: result.bytes, source: input, otherNames });
  }
  const keepOriginal = (): void => {
    if (trialFolder !== undefined && result.status === 'hardened')
      setAside(trialFolder, [input.path, ...(otherNames ?? [])], result.bytes);
  };
  for (const warning of await writeFiles(files, keepOriginal)) options.warn(warning);
  return result;
}

/** An already hardened file is left as it is, which may not be what the options ask for. */
function warningsOfEarlierRun({ bytes }: InputFile, targets: Targets, options: FileOptions): string[] {
  const state = check(bytes);
  if (state.status === 'damaged') throw new InputError(`hardened before, but ${state.problem}; link it again`);
  const asked = formatPolicy(policyOf(options));
  const warnings: string[] = [];
  if (state.status === 'intact' && formatPolicy(state.policy) !== asked) {
    warnings.push(`it keeps ${formatPolicy(state.policy)}; to get ${asked}, harden the original`);
  }
  if (options.exempt) warnings.push('--ignore has no effect on a hardened file; harden the original');
  if (options.profile) warnings.push('--profile has no effect on a hardened file; harden the original');
  else if (options.closeTables) warnings.push('--close-tables has no effect on a hardened file; harden the original');
  if (targets.isReportShown || targets.reports.some((path) => !existsSync(native(path)))) {
    warnings.push('no report is written: only the original can give one');
  }
  return warnings;
}
