// What the commands do with --recursive.
import { devNull } from 'node:os';
import { formatOpenCalls } from '../report/summary.js';
import { formatTreeReview, formatTreeSummary, totalCalls } from '../report/tree/overview.js';
import type { FileFindings, TreeFindings } from '../report/tree/model.js';
import { failingTrees, gateOptionsOf } from '../rollout/gate.js';
import type { CheckTreeOptions, InspectTreeOptions, TreeOptions } from '../tree/model.js';
import { checkTree, hardenTree, inspectTree } from '../tree/tree.js';
import { fail, reportFailure, UsageError } from './failures.js';
import { type HardenFlags, optionsOf } from './harden-flags.js';
import { STANDARD_OUTPUT } from './jobs.js';
import { clearProgress, printError, printJson, printLines, printWarning, showProgress } from './terminal.js';

type Flags = TreeOptions & { readonly quiet?: boolean; readonly json?: boolean };

export async function hardenTrees(folders: readonly string[], flags: HardenFlags): Promise<void> {
  const { output, ignore } = flags;
  const report = reportFolderOf(folders, flags);
  if (output !== undefined && output !== devNull)
    throw new UsageError('--recursive works in place: copy the tree instead of giving -o');
  if (flags.counts) throw new UsageError('--counts is for single files; with --recursive, use --report');
  const options = { ...optionsOf(flags), ignore, report, dryRun: output === devNull };
  const trees = await summarise(folders, flags, formatTreeSummary, (folder) =>
    hardenTree(folder, { ...options, ...watch(folder, flags) }),
  );
  const open = totalCalls(trees.flatMap(({ files }) => files).filter(({ status }) => status === 'hardened')).table;
  if (open > 0 && !flags.closeTables && !flags.record && !flags.quiet) printLines([`  ${formatOpenCalls(open)}`]);
  if (options.dryRun && !flags.quiet) printLines(['This was a dry run: no file was changed.']);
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

export async function checkTrees(folders: readonly string[], flags: Flags & CheckTreeOptions): Promise<void> {
  const { ignore, debuginfod, threads } = flags;
  const options = { ignore, debuginfod, threads, ...gateOptionsOf(flags) };
  const trees = await summarise(folders, flags, formatTreeReview, (folder) =>
    checkTree(folder, { ...options, ...watch(folder, flags) }),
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
  if (flags.json) printJson(findings.map((file) => ({ file: file.path, ...file })));
}

export async function inspectFolder(folder: string, flags: Flags & InspectTreeOptions): Promise<TreeFindings> {
  const { debuginfod, threads, profile, closeTables, pages } = flags;
  const options = { debuginfod, threads, profile, closeTables, pages };
  const tree = await inspectTree(folder, { ...options, ...watch(folder, flags) }).finally(clearProgress);
  tree.warnings.forEach((warning) => printWarning(warning));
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
    tree.warnings.forEach((warning) => printWarning(warning));
    if (!quiet && !json) printLines(format(tree));
  }
  return trees;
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
