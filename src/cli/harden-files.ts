// What the main command does with each file.
import { existsSync } from 'node:fs';
import { DEFAULT_POLICY, type Policy } from '../options.js';
import { formatCounts } from '../report/counts.js';
import { callCountsOf, coverageShortfall, formatPolicy, formatSummary } from '../report/summary.js';
import { harden, type HardenResult } from '../rewrite.js';
import { check } from '../rollout/check.js';
import { IgnoreList } from '../rollout/ignore-list.js';
import { InputError } from '../support/errors.js';
import { printableJson } from '../support/text.js';
import { concerning, reportFailure } from './failures.js';
import { type InputFile, readInput } from './input.js';
import { canonical, type Job, type JobFlags, STANDARD_OUTPUT } from './jobs.js';
import { findDestination, type OutputFile, writeFiles } from './output.js';
import { clearProgress, printJson, printLines, printWarning, showProgress } from './terminal.js';

export interface HardenFlags extends Partial<Policy>, JobFlags {
  readonly minCoverage?: number;
  readonly counts?: boolean;
  readonly threads?: number;
  readonly quiet?: boolean;
}

export async function hardenFiles(jobs: readonly Job[], flags: HardenFlags): Promise<void> {
  const ignored = new IgnoreList();
  for (const path of flags.ignore ?? []) {
    const { bytes } = await readInput(path);
    await concerning(path, () => ignored.add(bytes, path));
  }
  let wasListConsulted = false;
  for (const job of jobs) {
    const status = await concerning(job.input, () => hardenFile(job, flags, ignored)).catch(reportFailure);
    wasListConsulted ||= status === 'hardened' || status === 'nothing-to-check';
  }
  if (!wasListConsulted) return;
  for (const { origin, text } of ignored.unmatchedRules()) printWarning(`${origin}: ${text} matches no virtual call`);
}

async function hardenFile(job: Job, flags: HardenFlags, ignored: IgnoreList): Promise<HardenResult['status']> {
  const input = await readInput(job.input);
  // Sought first, so that a mistyped folder is noticed before a long analysis.
  const output = await findDestination(job.output);
  const reportFile = job.report && job.report !== STANDARD_OUTPUT ? await findDestination(job.report) : undefined;

  const { verify, onFailure, strict, debug, debugFile, threads } = flags;
  const result = await harden(input.bytes, {
    ...{ verify, onFailure, strict, debug, debugFile, threads },
    path: input.path,
    exempt: flags.ignore && ignored.exempt,
    onProgress: flags.quiet ? undefined : (progress) => showProgress(input.path, progress),
  }).finally(clearProgress);
  const report = 'report' in result ? result.report : undefined;
  for (const warning of report?.warnings ?? warningsOfEarlierRun(input, job, flags)) {
    printWarning(`${input.path}: ${warning}`);
  }
  const calls = 'report' in result ? callCountsOf(result.report.summary) : result.manifest.calls;
  const shortfall = coverageShortfall(calls, flags.minCoverage ?? 0);
  if (shortfall) throw new InputError(`${shortfall}; nothing was written`);

  const files: OutputFile[] = [];
  if (report && reportFile) files.push({ destination: reportFile, contents: printableJson(report) });
  if (result.status === 'hardened' || output.realPath !== canonical(input.path)) {
    files.push({ destination: output, contents: result.bytes, source: input });
  }
  await writeFiles(files);

  const isReportPrinted = job.report === STANDARD_OUTPUT;
  if (report && isReportPrinted) printJson(report);
  printLines(describeResult(job, result, flags), isReportPrinted ? process.stderr : process.stdout);
  return result.status;
}

/** An already hardened file is left as it is, which may not be what the flags ask for. */
function warningsOfEarlierRun({ bytes }: InputFile, { report }: Job, flags: HardenFlags): string[] {
  const state = check(bytes);
  if (state.status === 'damaged') throw new InputError(`hardened before, but ${state.problem}; link it again`);
  const { verify = DEFAULT_POLICY.verify, onFailure = DEFAULT_POLICY.onFailure, strict = false, debug = false } = flags;
  const asked = formatPolicy({ verify, onFailure, strict, debug });
  const warnings: string[] = [];
  if (state.status === 'intact' && formatPolicy(state.policy) !== asked) {
    warnings.push(`it keeps ${formatPolicy(state.policy)}; to get ${asked}, harden the original`);
  }
  if (flags.ignore) warnings.push('--ignore has no effect on a hardened file; harden the original');
  if (report !== undefined && !existsSync(report))
    warnings.push('no report is written: only the original can give one');
  return warnings;
}

function describeResult({ input, output }: Job, result: HardenResult, { quiet, counts }: HardenFlags): string[] {
  const name = input === output ? input : `${input} -> ${output}`;
  const [outcome, ...details] = describeOutcome(result);
  const summary = quiet ? [] : [`${name}: ${outcome}`, ...details];
  if (!counts || !('report' in result)) return summary;
  return [...(quiet ? [`${name}:`] : summary), ...formatCounts(result.report)];
}

function describeOutcome(result: HardenResult): string[] {
  switch (result.status) {
    case 'hardened':
      return ['hardened', ...formatSummary(result.report)];
    case 'already-hardened':
      return [`already hardened by vtv-rewrite ${result.manifest.version}; left unchanged`];
    case 'disabled':
      return ['left unchanged, as --verify none asks'];
    case 'nothing-to-check':
      return result.report.sites.length === 0
        ? ['no virtual calls found; left unchanged']
        : ['every virtual call is skipped; left unchanged', ...formatSummary(result.report)];
  }
}
