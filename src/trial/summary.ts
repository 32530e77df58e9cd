// What a trial has gained, and what it has left open.
import { type CallCounts, countChecked, plural } from '../report/summary.js';
import { MOST_OPEN_CALLS } from '../report/tree/open-calls.js';
import type { TrialResult } from './model.js';

const MOST_FILES = 10;

export function formatTrialSummary(result: TrialResult): string[] {
  return [
    'The trial passed.',
    `  before: ${formatShares(result.before)}`,
    `  after:  ${formatShares(result.after)}`,
    ...formatOpenCalls(result),
    ...formatNeverLoaded(result),
  ];
}

function formatShares(calls: CallCounts): string {
  const all = countChecked(calls) || 1;
  return (['class', 'vtable', 'table'] as const)
    .map((strength) => `${calls[strength]} ${strength} (${Number(((100 * calls[strength]) / all).toFixed(1))}%)`)
    .join(', ');
}

function formatOpenCalls({ trees, neverLoaded }: TrialResult): string[] {
  const unloaded = new Set(neverLoaded);
  const files = trees
    .flatMap((tree) => tree.files)
    .filter(({ status, path }) => status === 'hardened' && !unloaded.has(path));
  const count = files.reduce((sum, { calls }) => sum + (calls?.table ?? 0), 0);
  if (count === 0) return ['  no call stays open in the files that were loaded'];
  const examples = files
    .flatMap(({ path, openCalls = [] }) => openCalls.map((call) => ({ path, ...call })))
    .slice(0, MOST_OPEN_CALLS);
  return [
    `  ${plural(count, 'call stays', 'calls stay')} open to tables on the heap`,
    ...examples.map(
      ({ path, address, function: name, reason }) =>
        `    ${path}+${address}${name ? ` in ${name}` : ''}${reason ? `: ${reason}` : ''}`,
    ),
    ...(count > examples.length ? [`    and ${count - examples.length} more, which --report lists`] : []),
  ];
}

function formatNeverLoaded({ neverLoaded }: TrialResult): string[] {
  if (neverLoaded.length === 0) return [];
  const rest = neverLoaded.length - MOST_FILES;
  return [
    `  ${plural(neverLoaded.length, 'file was', 'files were')} never loaded, and so hardened with no table closed`,
    ...neverLoaded.slice(0, MOST_FILES).map((path) => `    ${path}`),
    ...(rest > 0 ? [`    and ${rest} more`] : []),
  ];
}
