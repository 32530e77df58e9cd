// What the main command does with each file.
import { concerning } from '../files/errors.js';
import { hardenFile } from '../operations/harden-file.js';
import { readIgnoreLists, warningsOfUnmatchedRules } from '../files/ignore-lists.js';
import { findDestination } from '../files/output.js';
import { formatCounts } from '../report/counts.js';
import { formatSummary } from '../report/summary.js';
import type { HardenResult } from '../rewrite.js';
import type { IgnoreList } from '../rollout/ignore-list.js';
import { reportFailure } from './failures.js';
import { type HardenFlags, optionsOf } from './harden-flags.js';
import { type Job, STANDARD_OUTPUT } from './jobs.js';
import { readOperand } from './operands.js';
import { clearProgress, printJson, printLines, printWarning, showProgress } from './terminal.js';

export async function hardenFiles(jobs: readonly Job[], flags: HardenFlags): Promise<void> {
  const ignored = await readIgnoreLists(flags.ignore);
  let wasListConsulted = false;
  for (const job of jobs) {
    const status = await concerning(job.input, () => runJob(job, flags, ignored)).catch(reportFailure);
    wasListConsulted ||= status === 'hardened' || status === 'nothing-to-check';
  }
  if (wasListConsulted) warningsOfUnmatchedRules(ignored.unmatchedRules()).forEach((warning) => printWarning(warning));
}

async function runJob(job: Job, flags: HardenFlags, ignored: IgnoreList): Promise<HardenResult['status']> {
  const input = await readOperand(job.input);
  const isReportShown = job.report === STANDARD_OUTPUT;
  const reports = job.report === undefined || isReportShown ? [] : [job.report];
  // Sought first, so that a mistyped folder is noticed before a long analysis.
  const output = await findDestination(job.output);
  for (const path of reports) await findDestination(path);

  const result = await hardenFile(
    input,
    { output, reports, isReportShown },
    {
      ...optionsOf(flags),
      debugFile: flags.debugFile,
      exempt: flags.ignore && ignored.exempt,
      onProgress: flags.quiet ? undefined : (progress) => showProgress(input.path, progress),
      warn: printWarning,
    },
  ).finally(clearProgress);
  if ('report' in result && isReportShown) printJson(result.report);
  printLines(describeResult(job, result, flags), isReportShown ? process.stderr : process.stdout);
  return result.status;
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
