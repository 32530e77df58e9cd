// The figures of GCC's -fvtv-counts.
import type { Report } from './model.js';
import { callCountsOf, countChecked } from './summary.js';

export function formatCounts({ summary, classes, sites }: Report): string[] {
  const unused = classes.filter((type) => type.sites === 0);
  const totals: [label: string, count: number][] = [
    ['virtual calls found', sites.length],
    ['virtual calls checked', countChecked(callCountsOf(summary))],
    ['calls through C function tables', summary.notVirtual],
    ['map variables', classes.length],
    ['unused map variables', unused.length],
  ];
  const rows = classes
    .toSorted((a, b) => b.setSize - a.setSize || b.sites - a.sites || a.id - b.id)
    .map((type) => row(type.setSize, type.sites || 'unused', type.name));
  return [
    ...totals.map(([label, count]) => `  ${label}: ${count}`),
    ...(rows.length > 0 ? [row('set size', 'calls', 'class'), ...rows] : []),
  ];
}

function row(setSize: number | string, calls: number | string, name: string): string {
  return `  ${String(setSize).padStart(8)}  ${String(calls).padStart(6)}  ${name}`;
}
