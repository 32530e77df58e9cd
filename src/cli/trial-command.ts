// What the main command does with --trial.
import { devNull } from 'node:os';
import { FileError } from '../files/errors.js';
import { formatTreeSummary } from '../report/tree/overview.js';
import { formatCalls } from '../report/summary.js';
import type { TreeFindings } from '../report/tree/model.js';
import { InputError } from '../support/errors.js';
import { TRIAL_STEPS, type TrialResult, type TrialStep, type TrialTarget } from '../trial/model.js';
import { formatTrialSummary } from '../trial/summary.js';
import { runTrial } from '../trial/trial.js';
import { UsageError } from './failures.js';
import { type HardenFlags, optionsOf } from './harden-flags.js';
import { planJobs, STANDARD_OUTPUT } from './jobs.js';
import { isFolder, refuseCollection } from './operands.js';
import { repeatingCommand } from './repeating-command.js';
import { clearProgress, printLines, printWarning } from './terminal.js';
import { reportFolderOf, watch } from './trees.js';

const SIGNALS = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM'] as const;

const STEPS: Readonly<Record<TrialStep, string>> = {
  preparing: 'putting trial files in place',
  recording: 'running the command to record its calls',
  hardening: 'hardening the originals by the records',
  confirming: 'running the command again to confirm',
};

export async function hardenByTrial(operands: readonly string[], command: string, flags: HardenFlags): Promise<void> {
  refuseSenselessFlags(command, flags);
  const targets = targetsOf(operands, flags);
  const interruption = new AbortController();
  const interrupt = (signal: NodeJS.Signals): void =>
    interruption.abort(new InputError(`the trial was stopped by ${signal}`));
  for (const signal of SIGNALS) process.on(signal, interrupt);
  try {
    const result = await runTrial(targets, command, {
      ...optionsOf(flags),
      ...watch(operands.length === 1 ? operands[0] : 'trial', flags),
      ignore: flags.ignore,
      debugFile: flags.debugFile,
      signal: interruption.signal,
      onStep: flags.quiet ? undefined : announce,
    });
    printResult(result, operands, flags);
  } finally {
    clearProgress();
    for (const signal of SIGNALS) process.off(signal, interrupt);
  }
}

function refuseSenselessFlags(command: string, { output, record, verify, counts, report }: HardenFlags): void {
  if (command.trim() === '') throw new UsageError('--trial needs a command');
  if (output !== undefined) throw new UsageError('--trial works in place: copy the files instead of giving -o');
  if (record) throw new UsageError('--trial does the recording itself: leave out --record');
  if (verify === 'none') throw new UsageError('--trial needs checks, which --verify none turns off');
  if (counts) throw new UsageError('with --trial, use --report instead of --counts');
  if (report === STANDARD_OUTPUT || report === '/dev/stdout')
    throw new UsageError("with --trial, standard output is the command's: give --report a path");
}

function targetsOf(operands: readonly string[], flags: HardenFlags): TrialTarget[] {
  if (!flags.recursive) {
    const jobs = planJobs(operands, flags);
    operands.forEach(refuseCollection);
    return jobs.map(({ input, report }) => ({ path: input, report: report === devNull ? undefined : report }));
  }
  const report = reportFolderOf(operands, flags);
  const stray = operands.find((path) => !isFolder(path));
  if (stray !== undefined) throw new FileError(stray, new InputError('not a folder'));
  return operands.map((path) => ({ path, report }));
}

function announce(step: TrialStep): void {
  const position = `${TRIAL_STEPS.indexOf(step) + 1} of ${TRIAL_STEPS.length}`;
  printLines([`vtv-rewrite: step ${position}: ${STEPS[step]}`], process.stderr);
}

function printResult(result: TrialResult, operands: readonly string[], flags: HardenFlags): void {
  // An ignore rule is worth a warning only if it matches in none of the targets.
  const analysed = result.trees.filter(({ files }) => files.some(({ status }) => status === 'hardened'));
  for (const warning of analysed[0]?.warnings ?? [])
    if (analysed.every(({ warnings }) => warnings.includes(warning))) printWarning(warning);
  if (flags.quiet) return;
  printLines([
    ...result.trees.flatMap(flags.recursive ? formatTreeSummary : formatFile),
    ...formatTrialSummary(result),
    'To get the same from the originals, with no trial:',
    `  ${repeatingCommand(operands, { ...flags, profile: result.profile })}`,
    ...(flags.profile ? [] : ['Those records are in a temporary folder: move them, or give --profile FOLDER.']),
  ]);
}

function formatFile({ files: [{ path, status, calls }] }: TreeFindings): string[] {
  if (status === 'hardened') return [`${path}: hardened`, `  ${formatCalls(calls!)}`];
  return [`${path}: ${status === 'intact' ? 'already hardened' : 'no call to check'}; left unchanged`];
}
