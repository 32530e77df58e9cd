// What the main command does with its files.
import { concerning } from '../files/errors.js';
import { readIgnoreLists, warningsOfUnmatchedRules } from '../files/ignore-lists.js';
import { trialsCovering, undoKilledTrial } from '../files/trial-folders.js';
import { fitOf } from '../operations/profile-fit.js';
import { isPackage } from '../tree/archives.js';
import { reportFailure } from './failures.js';
import { runTask } from './file-tasks.js';
import type { HardenFlags } from './harden-flags.js';
import { type Job, STANDARD_OUTPUT } from './jobs.js';
import { printLines, printWarning } from './terminal.js';

export async function hardenFiles(allJobs: readonly Job[], given: HardenFlags): Promise<void> {
  const jobs: Job[] = [];
  for (const job of allJobs) await undoKilledTrials(job).then(() => jobs.push(job), reportFailure);
  const flags = { ...given, isProfileOptional: await mayLeaveSomeOpen(jobs, given) };
  const rules = (await readIgnoreLists(flags.ignore)).unmatchedRules();
  let unmatched: typeof rules | undefined;
  for (const job of jobs) {
    if (isPackage(job.input)) {
      await (await import('./trees.js')).hardenPackageJob(job, flags);
      continue;
    }
    const outcome = await runTask({ kind: 'harden', ...job, flags }).catch(reportFailure);
    if (!outcome) continue;
    if (outcome.report) process.stdout.write(outcome.report);
    printLines(outcome.lines, job.report === STANDARD_OUTPUT ? process.stderr : process.stdout);
    const origins = outcome.unmatchedRules;
    if (origins) unmatched = (unmatched ?? rules).filter(({ origin }) => origins.has(origin));
  }
  warningsOfUnmatchedRules(unmatched ?? []).forEach((warning) => printWarning(warning));
}

function undoKilledTrials({ input }: Job): Promise<void> {
  return concerning(input, () => {
    for (const folder of trialsCovering(input)) undoKilledTrial(folder).forEach((warning) => printWarning(warning));
  });
}

/** As in a trial of several files, those that the recorded runs never loaded are left open, provided that one was. */
async function mayLeaveSomeOpen(jobs: readonly Job[], { closeTables, profile }: HardenFlags): Promise<boolean> {
  const inputs = jobs.map(({ input }) => input);
  return !!closeTables && !!profile && inputs.length > 1 && (await fitOf(profile, inputs)) === 'fits';
}
