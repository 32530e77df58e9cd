// Hardens one file on the disk, and writes its reports.
import { existsSync } from 'node:fs';
import type { ElfFile } from '../elf/file.js';
import { hardenUngated, objectToResult } from './operations.js';
import { type HardenOptions, type Policy, policyOf } from '../options.js';
import { formatPolicy } from '../report/summary.js';
import type { Rewritten } from '../rewrite.js';
import { InputError } from '../support/errors.js';
import { printableJson } from '../support/text.js';
import type { InputFile } from '../files/input.js';
import { setAside } from '../files/originals.js';
import { type Destination, findDestination, type OutputFile, writeFiles } from '../files/output.js';
import { canonical, native } from '../files/paths.js';

export interface FileOptions extends Omit<HardenOptions, 'path' | 'analysisCache'> {
  warn(message: string): void;
}

export interface OpenProgram extends InputFile {
  readonly file: ElfFile;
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

export async function hardenFile(input: OpenProgram, targets: Targets, options: FileOptions): Promise<Rewritten> {
  const { output, otherNames, trialFolder } = targets;
  const result = await hardenUngated(input.file, { ...options, path: input.path, analysisCache: trialFolder });
  const report = 'report' in result ? result.report : undefined;
  for (const warning of report?.warnings ?? []) options.warn(`${input.path}: ${warning}`);
  const objection = objectToResult(result, options);
  if (objection) throw new InputError(report ? `${objection}; nothing was written` : objection);
  if (result.status === 'already-hardened') {
    for (const warning of warningsOfEarlierRun(result.manifest.policy, targets, options))
      options.warn(`${input.path}: ${warning}`);
  }

  // The reports go first: once the file is hardened, no later run can write them.
  const files: OutputFile[] = [];
  if (report && targets.reports.length > 0) {
    await targets.prepareReports?.();
    const contents = printableJson(report);
    for (const path of targets.reports) files.push({ destination: await findDestination(path), contents });
  }
  if (result.status === 'hardened' || output.realPath !== canonical(input.path)) {
    files.push({ destination: output, contents: result.contents, source: input, otherNames });
  }
  const keepOriginal = (): void => {
    if (trialFolder !== undefined && result.status === 'hardened')
      setAside(trialFolder, [input.path, ...(otherNames ?? [])], result.contents);
  };
  for (const warning of await writeFiles(files, keepOriginal)) options.warn(warning);
  return result;
}

/** An already hardened file is left as it is, which may not be what the options ask for. */
function warningsOfEarlierRun(policy: Policy, targets: Targets, options: FileOptions): string[] {
  const [kept, asked] = [policy, policyOf(options)].map(formatPolicy);
  const warnings = kept === asked ? [] : [`it keeps ${kept}; to get ${asked}, harden the original`];
  if (options.exempt) warnings.push('--ignore has no effect on a hardened file; harden the original');
  if (options.profile) warnings.push('--profile has no effect on a hardened file; harden the original');
  else if (options.closeTables) warnings.push('--close-tables has no effect on a hardened file; harden the original');
  if (targets.isReportShown || targets.reports.some((path) => !existsSync(native(path)))) {
    warnings.push('no report is written: only the original can give one');
  }
  return warnings;
}
