// What the views of a tree have in common: its totals, and its files from the weakest down.
import { onlyLogs } from '../../options.js';
import { listRelaxations } from '../page/effects.js';
import { type CallCounts, countChecked, formatCalls, formatExceptions, plural } from '../summary.js';
import type { FileFindings, FileStatus, TreeFindings } from './model.js';

/** How many calls have each strength. */
export type Strengths = Readonly<Record<(typeof TONES)[number], number>>;

export const TONES = ['class', 'vtable', 'table', 'unchecked'] as const;

const LABELS: Readonly<Record<FileStatus, string>> = {
  hardened: 'hardened',
  intact: 'already hardened and intact',
  'not-hardened': 'with virtual calls, and not hardened',
  exempt: 'with every virtual call exempt',
  'no-calls': 'with no virtual call',
  damaged: 'damaged',
  failed: 'failed',
};

export function formatTreeSummary({ root, files, otherFiles }: TreeFindings): string[] {
  const count = (isCounted: (file: FileFindings) => boolean): number => files.filter(isCounted).length;
  const tally = Object.entries(LABELS).map(
    ([status, label]) => [count((file) => file.status === status), label] as const,
  );
  const logging = count(isOnlyLogging);
  const calls = totalCalls(files);
  return [
    `${root}: ${plural(files.length, 'program or library', 'programs and libraries')}; ${plural(otherFiles, 'other file')} passed over`,
    ...tally.filter(([number]) => number > 0).map(([number, label]) => `  ${number} ${label}`),
    ...(files.some((file) => file.calls) ? [`  ${formatCalls(calls)}`] : []),
    ...(logging > 0 ? [`  violations are only logged in ${plural(logging, 'file')}`] : []),
  ];
}

/** The summary for whoever judges a tree, which also counts the exceptions. */
export function formatTreeReview(tree: TreeFindings): string[] {
  const withCalls = tree.files.filter(({ calls }) => calls);
  const unrecorded = withCalls.filter(({ calls }) => calls!.relaxed === undefined).length;
  return [
    ...formatTreeSummary(tree),
    ...(withCalls.length > unrecorded ? [`  ${formatExceptions(totalExceptions(withCalls))}`] : []),
    ...(unrecorded > 0
      ? [`  relaxed and exempt calls are not recorded in ${plural(unrecorded, 'file')} of an earlier version`]
      : []),
  ];
}

/** Only a hardened file has relaxed calls. */
export function totalExceptions(files: readonly FileFindings[]): Pick<CallCounts, 'exempt' | 'relaxed' | 'relaxedBy'> {
  const relaxedBy: Record<string, number> = {};
  let [exempt, relaxed] = [0, 0];
  for (const { calls, policy } of files) {
    exempt += calls?.exempt ?? 0;
    if (!calls || !policy) continue;
    relaxed += calls.relaxed ?? 0;
    for (const { kind, count } of listRelaxations(calls.relaxedBy)) relaxedBy[kind] = (relaxedBy[kind] ?? 0) + count;
  }
  return { exempt, relaxed, relaxedBy };
}

/** The calls of a file that is not hardened count as unchecked. */
export function totalCalls(files: readonly FileFindings[]): CallCounts {
  const total = { class: 0, vtable: 0, table: 0, skipped: 0, unexamined: 0 };
  for (const { calls, policy } of files) {
    if (!calls) continue;
    total.skipped += calls.skipped + (policy ? 0 : countChecked(calls));
    total.unexamined += calls.unexamined ?? 0;
    if (policy) for (const strength of ['class', 'vtable', 'table'] as const) total[strength] += calls[strength];
  }
  return total;
}

export function strengthsOf(calls: CallCounts): Strengths {
  return { ...calls, unchecked: calls.skipped + (calls.unexamined ?? 0) };
}

/** Files with a problem, then by the calls that nothing protects, those at `table`, and those at `vtable`. */
export function weakestFirst(files: readonly FileFindings[]): FileFindings[] {
  const weaknessOf = (file: FileFindings): number[] => {
    const { unchecked, table, vtable, class: classed } = strengthsOf(totalCalls([file]));
    const isOpen = !stopsViolations(file);
    return [+!!file.problem, +isOpen, unchecked + table + (isOpen ? vtable + classed : 0), vtable];
  };
  return files
    .filter(({ calls, problem }) => calls ?? problem)
    .map((file) => ({ file, weakness: weaknessOf(file) }))
    .sort((a, b) => b.weakness.map((each, index) => each - a.weakness[index]).find((difference) => difference) ?? 0)
    .map(({ file }) => file);
}

export function describeState(file: FileFindings): string {
  if (file.policy?.record) return 'trial file';
  if (file.policy) return isOnlyLogging(file) ? 'only logs' : 'hardened';
  return file.status.replace('-', ' ');
}

export function stopsViolations({ policy }: FileFindings): boolean {
  return !!policy && !onlyLogs(policy);
}

function isOnlyLogging({ policy }: FileFindings): boolean {
  return !!policy && onlyLogs(policy);
}
