// What the main command does with its files.
import { readIgnoreLists, warningsOfUnmatchedRules } from '../files/ignore-lists.js';
import { reportFailure } from './failures.js';
import { runTask } from './file-tasks.js';
import type { HardenFlags } from './harden-flags.js';
import { type Job, STANDARD_OUTPUT } from './jobs.js';
import { printLines, printWarning } from './terminal.js';

export async function hardenFiles(jobs: readonly Job[], flags: HardenFlags): Promise<void> {
  const rules = (await readIgnoreLists(flags.ignore)).unmatchedRules();
  let unmatched: typeof rules | undefined;
  for (const job of jobs) {
    const outcome = await runTask({ kind: 'harden', ...job, flags }).catch(reportFailure);
    if (!outcome) continue;
    if (outcome.report) process.stdout.write(outcome.report);
    printLines(outcome.lines, job.report === STANDARD_OUTPUT ? process.stderr : process.stdout);
    const origins = outcome.unmatchedRules;
    if (origins) unmatched = (unmatched ?? rules).filter(({ origin }) => origins.has(origin));
  }
  warningsOfUnmatchedRules(unmatched ?? []).forEach((warning) => printWarning(warning));
}
