// A trial, top to bottom: record what the user's command does, harden by the records, and run the command again.
import { setImmediate } from 'node:timers/promises';
import { describeError, FileError } from '../files/errors.js';
import { hasRecords, identify } from '../operations/profile-fit.js';
import { plural } from '../report/summary.js';
import type { FileFindings, TreeFindings } from '../report/tree/model.js';
import { totalCalls } from '../report/tree/overview.js';
import { InputError } from '../support/errors.js';
import type { HardenTreeOptions } from '../tree/model.js';
import { runCommand } from './command.js';
import type { TrialOptions, TrialResult, TrialStep, TrialTarget } from './model.js';
import { keepRecords, planProfile, type Profile, writeRecords } from './records.js';
import { distinctTargets, Subject } from './subject.js';

/**
 * Hardens files and folders in place, by what a shell command is seen to do with them. Whatever it throws, the originals
 * are back, unless the message or a warning says otherwise. A trial that fails throws `InputError`.
 */
export async function runTrial(
  targets: readonly (string | TrialTarget)[],
  command: string,
  options: TrialOptions = {},
): Promise<TrialResult> {
  if (options.verify === 'none') throw new InputError('a trial needs checks, which `verify: none` turns off');
  const subjects: Subject[] = [];
  const warn = options.onWarning ?? ((message: string) => process.emitWarning(message));
  let result: TrialResult;
  let trial: Trial | undefined;
  try {
    const profile = await planProfile(options.profile ?? []);
    for (const target of distinctTargets(targets.map((each) => (typeof each === 'string' ? { path: each } : each)))) {
      subjects.push(await Subject.claim(target));
      subjects.at(-1)!.folder.warnings.forEach((warning) => warn(warning));
    }
    trial = new Trial(subjects, command, profile, options, warn);
    result = await trial.run();
  } catch (error) {
    const isExact = release(subjects, warn);
    if (!(error instanceof InputError || error instanceof FileError)) throw error;
    const reassurance = isExact && trial?.hasBegunRuns ? '; the originals are back' : '';
    throw new InputError(error.message + reassurance, { cause: error });
  }
  release(subjects, warn);
  return result;
}

/**
 * Puts back whatever is still set aside, and returns whether nothing else had changed those files. A folder whose
 * originals cannot be put back stays, for the next run.
 */
function release(subjects: readonly Subject[], warn: (message: string) => void): boolean {
  const changes: string[] = [];
  const failures: string[] = [];
  for (const subject of subjects) {
    try {
      changes.push(...subject.restore());
    } catch (error) {
      failures.push(describeError(error));
      subject.folder.unlock();
      continue;
    }
    subject.folder.remove();
  }
  changes.forEach((change) => warn(change));
  if (failures.length > 0) throw new InputError(failures.join('; '));
  return changes.length === 0;
}

const CHANGED = 'the command changed files that were on trial; build first, and give --trial only the tests';

class Trial {
  hasBegunRuns = false;

  constructor(
    private readonly subjects: readonly Subject[],
    private readonly command: string,
    private readonly profile: Profile,
    private readonly options: TrialOptions,
    private readonly warn: (message: string) => void,
  ) {}

  async run(): Promise<TrialResult> {
    const tried = await this.installTrialFiles();
    const records = await this.record();
    const fresh = await writeRecords(records, this.subjects[0].folder.path);
    const neverLoaded = await this.findNeverLoaded(tried, fresh);
    const trees = await this.installFinalFiles(fresh);
    await this.confirm(records);

    const profile = await keepRecords(records, this.profile);
    for (const [index, subject] of this.subjects.entries()) await subject.publishReports(trees[index]);
    await this.stopIfAborted();
    for (const subject of this.subjects) subject.commit();
    return { trees, before: totalCalls(tried), after: totalCalls(hardenedIn(trees)), neverLoaded, profile };
  }

  private async installTrialFiles(): Promise<FileFindings[]> {
    await this.begin('preparing');
    // The other files' warnings will come again with the final files.
    const onFile = (file: FileFindings): void => void (file.problem !== undefined && this.options.onFile?.(file));
    const trees = await this.hardenAll({ record: true, onFile });
    const tried = hardenedIn(trees);
    if (tried.length === 0)
      throw new InputError('there is nothing to try: each file is hardened already, or has no call to check');
    return tried;
  }

  private async record(): Promise<ReadonlySet<string>> {
    this.hasBegunRuns = true;
    await this.begin('recording');
    const { failure, records } = await runCommand(this.command, this.options);
    if (failure) throw new InputError(`the command ended with ${failure} on the trial files`);
    if (!this.subjects.every((subject) => subject.isAsHardened())) throw new InputError(CHANGED);
    for (const subject of this.subjects) subject.restore().forEach((change) => this.warn(change));
    return records;
  }

  private async findNeverLoaded(tried: readonly FileFindings[], fresh: string): Promise<string[]> {
    const files: { path: string; build: string }[] = [];
    for (const { path } of tried) files.push({ path, build: (await identify(path))?.build ?? '' });
    const missed = files.filter(({ build }) => !hasRecords([fresh], build));
    if (missed.length === files.length)
      throw new InputError('the command loaded none of the files, or hid both VTV_LOGS_DIR and stderr from them');
    return missed.filter(({ build }) => !hasRecords(this.profile.earlier, build)).map(({ path }) => path);
  }

  private async installFinalFiles(fresh: string): Promise<TreeFindings[]> {
    await this.begin('hardening');
    const profile = [...this.profile.earlier, fresh];
    // The trial files were not held to these shares, which the records are there to improve.
    const { minClass, maxTable, onFile } = this.options;
    return this.hardenAll({ profile, closeTables: true, minClass, maxTable, onFile });
  }

  /** With `--on-failure log`, or a test that expects a crash, the status alone would not show a violation. */
  private async confirm(records: ReadonlySet<string>): Promise<void> {
    await this.begin('confirming');
    const { failure, violations } = await runCommand(this.command, this.options);
    if (!this.subjects.every((subject) => subject.isAsHardened())) throw new InputError(CHANGED);
    if (!failure && violations.size === 0) return;
    // A failed trial adds nothing to the user's profile, but the records are needed to study the failure.
    const [kept] = await keepRecords(records, { earlier: [], home: undefined });
    const outcome = failure ? `ended with ${failure}` : `met ${plural(violations.size, 'violation')}`;
    throw new InputError(`the command ${outcome} on the hardened files; the first run's records are in ${kept}`);
  }

  private async hardenAll(step: HardenTreeOptions): Promise<TreeFindings[]> {
    const { verify, onFailure, strict, debug, omitNames, debuginfod, allowPartialDwarf, minCoverage, ignore, threads } =
      this.options;
    const { signal, onProgress, debugFile } = this.options;
    const shared = {
      verify,
      onFailure,
      strict,
      debug,
      omitNames,
      debuginfod,
      allowPartialDwarf,
      minCoverage,
      ignore,
      threads,
    };
    const trees: TreeFindings[] = [];
    for (const subject of this.subjects)
      trees.push(await subject.harden({ ...shared, signal, onProgress, onWarning: this.warn, ...step }, debugFile));
    const files = trees.flatMap((tree) => tree.files);
    const failed = files.filter(({ problem }) => problem !== undefined);
    if (failed.length > 0) {
      const [{ path, problem }] = failed;
      const detail = this.options.onFile ? '' : `, such as ${path}: ${problem}`;
      throw new InputError(`${plural(failed.length, 'file')} could not be hardened${detail}`);
    }
    // The last step would refuse a file that stops nothing, but only after the command has run.
    for (const { status, path, policy } of files) {
      if (status !== 'intact' || policy?.onFailure !== 'log' || (onFailure === 'log' && !policy.record)) continue;
      const what = policy.record ? 'a trial file' : 'a file that only logs';
      throw new InputError(`${path}: ${what}, which protects nothing; put its original there`);
    }
    return trees;
  }

  private async begin(step: TrialStep): Promise<void> {
    await this.stopIfAborted();
    this.options.onStep?.(step);
  }

  private async stopIfAborted(): Promise<void> {
    await setImmediate(); // Lets a signal that has already arrived be handled.
    this.options.signal?.throwIfAborted();
  }
}

function hardenedIn(trees: readonly TreeFindings[]): FileFindings[] {
  return trees.flatMap(({ files }) => files).filter(({ status }) => status === 'hardened');
}
