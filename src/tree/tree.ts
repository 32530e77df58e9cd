// Hardens, checks or inspects every x86-64 program and library below a folder.
import { lstatSync, mkdirSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { describeError } from '../files/errors.js';
import { readIgnoreLists, warningsOfUnmatchedRules } from '../files/ignore-lists.js';
import { canonical, native } from '../files/paths.js';
import { fitOf } from '../operations/profile-fit.js';
import { readAllowances } from '../profile/records.js';
import type { FileFindings, TreeFindings } from '../report/tree/model.js';
import { InputError } from '../support/errors.js';
import { VERSION } from '../version.js';
import type {
  Action,
  Answer,
  AnyTreeOptions,
  CheckTreeOptions,
  HardenTreeOptions,
  InspectTreeOptions,
  Program,
  TrialScope,
} from './model.js';
import { measureMachine, runAll } from './pool.js';
import { weightOf } from './schedule.js';
import { failureOf, survey, surveyFile, tidy } from './survey.js';
import { walk } from './walk.js';

/** In place. One file's failure is in the result; `InputError` is thrown only if nothing can be started. */
export function hardenTree(folder: string, options: HardenTreeOptions = {}): Promise<TreeFindings> {
  return runTree('harden', folder, options);
}

/** The gate's verdict on each file outside an archive. `checkTree` adds the packages, and judges the whole. */
export function checkLooseFiles(folder: string, options: CheckTreeOptions): Promise<TreeFindings> {
  return runTree('check', folder, options);
}

/** Says how strong each file is or would be, and what would strengthen it. */
export function inspectTree(folder: string, options: InspectTreeOptions = {}): Promise<TreeFindings> {
  return runTree('inspect', folder, options);
}

/** One step of a trial, on its tree or its file. */
export function hardenForTrial(path: string, options: HardenTreeOptions, trial: TrialScope): Promise<TreeFindings> {
  return runTree('harden', path, options, trial);
}

async function runTree(
  action: Action,
  path: string,
  allOptions: AnyTreeOptions,
  trial?: TrialScope,
): Promise<TreeFindings> {
  const { onProgress, onFile, onWarning, signal, ...options } = allOptions;
  const ignored = await readIgnoreLists(options.ignore).catch((error: unknown) => {
    throw new InputError(describeError(error));
  });
  // `join` would shorten "link/.." to somewhere else than the system does.
  const isPlain = canonical(resolve(path)) === canonical(path) && !(trial?.file && isSymlink(path));
  const place = isPlain ? path : canonical(path);
  const root = trial?.file ? dirname(place) : place;
  const isWriting = action === 'harden' && !options.dryRun;
  const { programs, otherFiles, archives, failures, ...surveyed } = refusing(path, () =>
    trial?.file ? surveyFile(root, basename(place), trial.folder) : survey(root, isWriting, trial?.folder),
  );
  const warnings: string[] = [];
  for (const warning of surveyed.warnings) (onWarning ?? warnings.push.bind(warnings))(warning);
  if (!trial && options.profile?.length) warnings.push(...(await checkProfile(options.profile, root, programs)));
  const { report } = options;
  if (report !== undefined) refusing(report, () => prepareReportFolder(report, root));

  const files: FileFindings[] = [];
  const note = (file: FileFindings): void => {
    files.push(file);
    onFile?.(file);
  };
  failures.forEach(note);
  const unmatched: NonNullable<Answer['unmatchedRules']>[] = [];
  const totalWeight = programs.reduce((sum, program) => sum + weightOf(program), 0);
  let [done, doneWeight] = [0, 0];
  onProgress?.({ done, total: programs.length, fraction: 0 });
  const onResult = (program: Program, result: Answer | Error): void => {
    note(result instanceof Error ? failureOf(root, program.names, describeError(result)) : result.findings);
    if ('findings' in result && result.unmatchedRules) unmatched.push(result.unmatchedRules);
    doneWeight += weightOf(program);
    onProgress?.({ done: ++done, total: programs.length, fraction: totalWeight && doneWeight / totalWeight });
  };
  const written = [...(isWriting && !trial?.file ? [root] : []), ...(report === undefined ? [] : [report])];
  const machine = measureMachine(options.threads);
  await runAll(programs, { action, root, options, trial }, machine, onResult, () => written.forEach(sweep), signal);

  const isUnmatched = (origin: string): boolean =>
    unmatched.length > 0 && unmatched.every((each) => each.includes(origin));
  const rules = action === 'harden' ? ignored.unmatchedRules().filter(({ origin }) => isUnmatched(origin)) : [];
  files.sort((a, b) => (a.path < b.path ? -1 : 1));
  warnings.push(...warningsOfUnmatchedRules(rules));
  return { toolVersion: VERSION, root, files, otherFiles, ...(archives.length > 0 && { archives }), warnings };
}

/** Refuses a profile of which nothing fits any file, as the tree would be hardened without it. Returns warnings. */
async function checkProfile(profile: readonly string[], root: string, programs: readonly Program[]): Promise<string[]> {
  const smallestFirst = programs.toSorted((a, b) => weightOf(a) - weightOf(b)).map(({ names }) => join(root, names[0]));
  const fit = await fitOf(profile, smallestFirst);
  if (fit === 'fits') return [];
  const problem = `${root}: no record in ${profile.join(' or ')} is of any unhardened file here`;
  if (fit === 'none' && readAllowances(profile).length > 0)
    return [`${problem}, so only what they allow for classes is used; record it again`];
  if (fit === 'none') throw new InputError(`${problem}; record it again`);
  return [problem];
}

function isSymlink(path: string): boolean {
  return !!lstatSync(native(path), { throwIfNoEntry: false })?.isSymbolicLink();
}

export function prepareReportFolder(folder: string, root: string): void {
  if (canonical(folder) === canonical(root)) throw new InputError("the reports could overwrite the tree's own files");
  mkdirSync(folder, { recursive: true });
  sweep(folder);
}

/** What cannot be removed now is reported by the next survey. */
function sweep(folder: string): void {
  const passOver = (): void => undefined;
  tidy(folder, walk(folder, passOver), passOver);
}

function refusing<T>(path: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw new InputError(`${path}: ${describeError(error)}`, { cause: error });
  }
}
