// What a release must meet. Each function says why its subject fails, or returns undefined.
import { onlyLogs, type Policy, type Thresholds } from '../options.js';
import { type CallCounts, countChecked, coverageOf, formatCoverage, plural } from '../report/summary.js';
import type { FileFindings, TreeFindings } from '../report/tree/model.js';

export interface GateOptions extends Thresholds {
  /** Pass files that only log or record. */
  readonly allowLogging?: boolean;
}

/** Leaves out a caller's other options. */
export function gateOptionsOf({ minCoverage, minClass, maxTable, allowLogging }: GateOptions): GateOptions {
  return { minCoverage, minClass, maxTable, allowLogging };
}

export function objectToCalls(calls: CallCounts, thresholds: Thresholds): string | undefined {
  const { minCoverage = 0, minClass = 0, maxTable = 100 } = thresholds;
  const checked = countChecked(calls);
  const shareOf = (strength: 'class' | 'table'): number => (100 * calls[strength]) / checked;
  // Rounded away from the threshold, so that the figure never seems to meet it.
  const describe = (strength: 'class' | 'table', round: (value: number) => number): string =>
    `${calls[strength]} of ${plural(checked, 'checked call')} at ${strength} (${round((1000 * calls[strength]) / checked) / 10}%)`;
  const shortfalls = [
    coverageOf(calls) < minCoverage && `only ${formatCoverage(calls)}, below --min-coverage ${minCoverage}`,
    checked > 0 &&
      shareOf('class') < minClass &&
      `only ${describe('class', Math.floor)}, below --min-class ${minClass}`,
    checked > 0 && shareOf('table') > maxTable && `${describe('table', Math.ceil)}, above --max-table ${maxTable}`,
  ];
  return joined(shortfalls);
}

/** Of a file that is hardened and intact. */
export function objectToHardened(policy: Policy, calls: CallCounts, options: GateOptions): string | undefined {
  const logging = !options.allowLogging && describeLogging(policy);
  return joined([logging && `${logging}, or give --allow-logging`, objectToCalls(calls, options)]);
}

/** A hardened file is left as it is, so one that stops nothing cannot give the protection that is asked for. */
export function objectToHardeningAgain(kept: Policy, asked: Policy): string | undefined {
  const logging = !onlyLogs(asked) && asked.verify !== 'none' && describeLogging(kept);
  return logging ? `${logging}, as a hardened file's options cannot be changed` : undefined;
}

/** Of one file of a tree. */
export function objectToFile(
  { status, calls, policy }: Pick<FileFindings, 'status' | 'calls' | 'policy'>,
  options: GateOptions,
): string | undefined {
  if (!calls) return undefined;
  if (policy) return objectToHardened(policy, calls, options);
  if (status !== 'not-hardened') return objectToCalls(calls, options);
  const remedy = countChecked(calls) === 0 ? '; none can be checked, so only --ignore lets it pass' : '';
  return `not hardened, and has ${plural(countChecked(calls) + calls.skipped, 'virtual call')}${remedy}`;
}

/** A tree in which nothing fails but nothing is protected either is most likely the wrong one, or not yet filled. */
export function objectToTree(tree: Pick<TreeFindings, 'files' | 'otherFiles'>): string | undefined {
  const { files } = tree;
  if (files.some(({ status, problem }) => status === 'intact' || problem !== undefined)) return undefined;
  if (isEmpty(tree)) return 'nothing is protected: it holds no file';
  if (files.length === 0) return 'nothing is protected: it holds no x86-64 program or library';
  return 'nothing is protected: no program or library in it has a virtual call to check';
}

/**
 * Those of a release's trees that fail as a whole. One that has only documents or C programs may stand beside one that is
 * protected, as the folders of a source package's binary packages do.
 */
export function failingTrees(trees: readonly TreeFindings[]): TreeFindings[] {
  const objected = trees.filter(({ problem }) => problem !== undefined);
  return objected.length === trees.length ? objected : objected.filter(isEmpty);
}

function isEmpty({ files, otherFiles }: Pick<TreeFindings, 'files' | 'otherFiles'>): boolean {
  return files.length + otherFiles === 0;
}

function describeLogging(policy: Policy): string | undefined {
  if (policy.record) return 'a trial file, which stops nothing: harden the original without --record';
  return onlyLogs(policy) ? 'it only logs, and stops nothing: harden the original without --on-failure log' : undefined;
}

function joined(objections: readonly (string | false | undefined)[]): string | undefined {
  return objections.filter(Boolean).join('; ') || undefined;
}
