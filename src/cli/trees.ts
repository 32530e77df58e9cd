// What the commands do with --recursive, and with packages.
import { devNull } from 'node:os';
import { checkTree } from '../packages/check-tree.js';
import { checkPackage, hardenPackage, inspectPackage } from '../packages/packages.js';
import { formatOpenCalls, plural } from '../report/summary.js';
import { formatTreeReview, formatTreeSummary, totalCalls } from '../report/tree/overview.js';
import type { FileFindings, TreeFindings } from '../report/tree/model.js';
import { failingTrees, gateOptionsOf } from '../rollout/gate.js';
import { InputError } from '../support/errors.js';
import { archiveKindAt, isPackage } from '../tree/archives.js';
import type { CheckTreeOptions, HardenTreeOptions, InspectTreeOptions, TreeOptions } from '../tree/model.js';
import { hardenTree, inspectTree } from '../tree/tree.js';
import { fail, reportFailure, UsageError } from './failures.js';
import { type HardenFlags, optionsOf } from './harden-flags.js';
import { interruptibly } from './interruption.js';
import { type Job, STANDARD_OUTPUT } from './jobs.js';
import { clearProgress, printError, printLines, printWarning, showProgress } from './terminal.js';

type Flags = TreeOptions & { readonly quiet?: boolean; readonly json?: boolean };

const MOST_ARCHIVES_NAMED = 3;

export async function hardenTrees(folders: readonly string[], flags: HardenFlags): Promise<void> {
  const { output } = flags;
  const report = reportFolderOf(folders, flags);
  if (output !== undefined && output !== devNull)
    throw new UsageError('--recursive works in place: copy the tree instead of giving -o');
  if (flags.counts) throw new UsageError('--counts is for single files; with --recursive, use --report');
  await hardenEach(folders, { ...flags, report });
}

export function hardenPackageJob({ input, output, report }: Job, flags: HardenFlags): Promise<void> {
  return hardenEach([input], { ...flags, output, report: report === devNull ? undefined : report });
}

async function hardenEach(paths: readonly string[], flags: HardenFlags): Promise<void> {
  const { output, ignore, report } = flags;
  const options = { ...optionsOf(flags), ignore, report, dryRun: output === devNull };
  const trees = await summarise(paths, flags, formatTreeSummary, (path) =>
    (isPackage(path) ? hardenWholePackage : hardenTree)(path, { ...options, ...watch(path, flags) }, output),
  );
  const open = totalCalls(trees.flatMap(({ files }) => files).filter(({ status }) => status === 'hardened')).table;
  if (open > 0 && !flags.closeTables && !flags.record && !flags.quiet) printLines([`  ${formatOpenCalls(open)}`]);
  if (options.dryRun && !flags.quiet) printLines(['This was a dry run: no file was changed.']);
}

/** If a file fails, a summary would count others as hardened that were never written. */
async function hardenWholePackage(path: string, options: HardenTreeOptions, output?: string): Promise<TreeFindings> {
  const tree = await interruptibly((signal) => hardenPackage(path, { ...options, output, signal }));
  const failures = tree.files.filter(({ problem }) => problem !== undefined).length;
  if (failures > 0) throw new InputError(`${path}: ${plural(failures, 'file')} in it failed, so nothing was written`);
  return tree;
}

/** Also refuses a command line with no folder. */
export function reportFolderOf(folders: readonly string[], flags: HardenFlags): string | undefined {
  const report = flags.report === devNull ? undefined : flags.report;
  if (folders.length === 0) throw new UsageError('name a folder to harden');
  if (report === STANDARD_OUTPUT || report === '/dev/stdout')
    throw new UsageError('with --recursive, --report needs a folder');
  if (report !== undefined && folders.length > 1) throw new UsageError('with --report, --recursive takes one folder');
  return report;
}

/** Returns what --json prints. */
export async function checkTrees(paths: readonly string[], flags: Flags & CheckTreeOptions): Promise<object[]> {
  const { ignore, debuginfod, allowPartialDwarf, threads } = flags;
  const options = { ignore, debuginfod, allowPartialDwarf, threads, ...gateOptionsOf(flags) };
  const trees = await summarise(paths, flags, formatTreeReview, (path) =>
    interruptibly((signal) =>
      (isPackage(path) ? checkPackage : checkTree)(path, { ...options, ...watch(path, flags), signal }),
    ),
  );
  const failures = failingTrees(trees).map(({ root, problem }): FileFindings => ({
    path: root,
    otherNames: [],
    status: 'failed',
    problem,
    warnings: [],
  }));
  failures.forEach(reportFile);
  const findings = [...trees.flatMap(({ files }) => files), ...failures];
  return findings.map((file) => ({ file: file.path, ...file }));
}

export async function inspectFolder(folder: string, flags: Flags & InspectTreeOptions): Promise<TreeFindings> {
  const { debuginfod, allowPartialDwarf, threads, profile, closeTables, pages } = flags;
  const options = { debuginfod, allowPartialDwarf, threads, profile, closeTables, pages, ...watch(folder, flags) };
  const inspection = isPackage(folder)
    ? interruptibly((signal) => inspectPackage(folder, { ...options, signal }))
    : inspectTree(folder, options);
  const tree = await inspection.finally(clearProgress);
  printWarnings(tree);
  return tree;
}

async function summarise(
  folders: readonly string[],
  { quiet, json }: Flags,
  format: (tree: TreeFindings) => string[],
  run: (folder: string) => Promise<TreeFindings>,
): Promise<TreeFindings[]> {
  const trees: TreeFindings[] = [];
  for (const folder of folders) {
    const tree = await run(folder).finally(clearProgress).catch(reportFailure);
    if (!tree) continue;
    trees.push(tree);
    printWarnings(tree);
    if (!quiet && !json) printLines(format(tree));
  }
  return trees;
}

function printWarnings({ root, warnings, archives = [] }: TreeFindings): void {
  warnings.forEach((warning) => printWarning(warning));
  if (archives.length === 0) return;
  const named = archives.slice(0, MOST_ARCHIVES_NAMED).join(', ');
  const rest = archives.length > MOST_ARCHIVES_NAMED ? ` and ${archives.length - MOST_ARCHIVES_NAMED} more` : '';
  const hasPackage = archives
    .map(archiveKindAt)
    .some((kind) => kind === 'deb' || kind === 'wheel' || kind === 'layout');
  const hint = hasPackage ? '; name a .deb, a wheel or an image to take what is in it' : '';
  printWarning(`${root}: did not look into ${plural(archives.length, 'archive')}: ${named}${rest}${hint}`);
}

export function watch(folder: string, { quiet }: Flags): Pick<TreeOptions, 'onFile' | 'onWarning' | 'onProgress'> {
  return {
    onFile: reportFile,
    onWarning: printWarning,
    onProgress: quiet
      ? undefined
      : ({ done, total, fraction }) => showProgress(folder, { phase: `${done} of ${total} files,`, fraction }),
  };
}

function reportFile({ path, problem, warnings }: FileFindings): void {
  warnings.forEach((warning) => printWarning(warning));
  if (problem === undefined) return;
  printError(`${path}: ${problem}`);
  fail();
}
