// The few lines that say how well a file is protected.
import { PROFILE_RELAXATIONS, type SiteRelaxation } from '../calls/model.js';
import type { Policy } from '../options.js';
import type { Manifest } from '../runtime/manifest.js';
import type { Report, Summary, TargetSummary } from './model.js';
import { listRelaxations } from './page/effects.js';

export type CallCounts = Manifest['calls'];

/** A file that is not hardened has only the checks that it would get. */
export type Mood = 'checked' | 'would be checked';

const MOST_REASONS = 5;

export function callCountsOf({ checked, skipped, unexamined, exempt, relaxed, relaxedBy }: Summary): CallCounts {
  const exceptions = relaxed !== undefined && { exempt, relaxed, relaxedBy };
  return { ...checked, skipped, ...(unexamined && { unexamined }), ...exceptions };
}

export function countChecked(calls: CallCounts): number {
  return calls.class + calls.vtable + calls.table;
}

function countAll(calls: CallCounts): number {
  return countChecked(calls) + calls.skipped + (calls.unexamined ?? 0);
}

/** The percentage of the calls that are checked, at any strength. Exempt and unexamined ones count as unchecked. */
export function coverageOf(calls: CallCounts): number {
  return countAll(calls) === 0 ? 100 : (100 * countChecked(calls)) / countAll(calls);
}

export function formatCalls(calls: CallCounts, mood: Mood = 'checked'): string {
  return `${formatCoverage(calls, mood)}: ${calls.class} class, ${calls.vtable} vtable, ${calls.table} table`;
}

export function formatExceptions({
  exempt,
  relaxed,
  relaxedBy,
}: Pick<CallCounts, 'exempt' | 'relaxed' | 'relaxedBy'>): string {
  if (relaxed === undefined) return 'that version did not record how many calls are relaxed or exempt';
  const kinds = listRelaxations(relaxedBy).map(({ kind, count }) => `${count} ${kind}`);
  return `${plural(relaxed, 'call')} relaxed${kinds.length > 0 ? ` (${kinds.join(', ')})` : ''}, ${exempt ?? 0} exempt`;
}

/** The policy as the flags that ask for it. */
export function formatPolicy({ verify, onFailure, strict, debug, record, omitNames }: Policy): string {
  const switches = Object.entries({ strict, debug, record, 'omit-names': omitNames }).filter(([, isSet]) => isSet);
  return [`--verify ${verify} --on-failure ${onFailure}`, ...switches.map(([name]) => `--${name}`)].join(' ');
}

export function formatSummary(
  { summary, sites, reads = [], relaxations = [] }: Report,
  mood: Mood = 'checked',
): string[] {
  const reasons = new Map<string, number>();
  for (const { reason } of sites) if (reason) reasons.set(reason, (reasons.get(reason) ?? 0) + 1);
  const commonest = [...reasons].sort(([, a], [, b]) => b - a).slice(0, MOST_REASONS);
  const tightened = sites.filter(({ evidence }) => evidence === 'profile').length;
  const countRelaxed = (kinds: readonly SiteRelaxation[]): number =>
    sites.filter((site) => site.relaxations?.some((kind) => kinds.includes(kind))).length;
  const [relaxed, constant, foreign] = [PROFILE_RELAXATIONS, ['constant'] as const, ['foreign'] as const].map(
    countRelaxed,
  );
  const rest = summary.skipped - commonest.reduce((sum, [, count]) => sum + count, 0);
  return [
    `  ${plural(summary.classes, 'class', 'classes')}, ${plural(summary.vtables, 'vtable')}`,
    `  ${formatCalls(callCountsOf(summary), mood)}`,
    `  ${plural(summary.skipped, 'call')} skipped`,
    ...commonest.map(([reason, count]) => `    ${count}: ${reason}`),
    ...(rest > 0 ? [`    ${rest}: other reasons, which --report lists`] : []),
    ...(summary.unexamined
      ? [`  ${plural(summary.unexamined, 'call')} assumed in code that could not be searched`]
      : []),
    ...(summary.targets ? [`  ${formatTargets(summary.targets)}`] : []),
    ...(reads.length > 0
      ? [`  ${reads.filter(({ check }) => check).length} of ${plural(reads.length, 'other read')} of a vptr ${mood}`]
      : []),
    ...formatTables(sites),
    ...(constant > 0
      ? [`  ${plural(constant, 'call')} relaxed for objects that C implements with a constant table`]
      : []),
    ...(foreign > 0
      ? [`  ${plural(foreign, 'call')} relaxed for other modules' vtables, as the file has no symbols`]
      : []),
    ...(tightened + relaxed > 0
      ? [`  by the profile, ${plural(tightened, 'call')} tightened and ${relaxed} relaxed`]
      : []),
    ...relaxations.map(
      ({ runtime, kind, sites: count }) =>
        `  ${plural(count, 'call')} relaxed for the ${kind} vtables of ${runtime}; --strict turns that off`,
    ),
  ];
}

function formatTables(sites: Report['sites']): string[] {
  const closed = sites.filter(({ relaxations }) => relaxations?.includes('closed')).length;
  const open = sites.filter(({ check }) => check === 'table');
  if (closed > 0 || open.some(({ keptOpen }) => keptOpen))
    return [`  ${plural(closed, 'call')} closed to forged tables, and ${open.length} left open`];
  return open.length > 0 ? [`  ${formatOpenCalls(open.length)}`] : [];
}

export function formatOpenCalls(count: number): string {
  return `${plural(count, 'call admits', 'calls admit')} a forged table; build with -g, or use --trial, to close ${count === 1 ? 'it' : 'them'}`;
}

export function formatTargets({ median, p90, unchecked }: TargetSummary): string {
  return `functions that a call can reach: median ${median}, 90th percentile ${p90}, unchecked ${unchecked}`;
}

export function plural(count: number, one: string, many = `${one}s`): string {
  return `${count} ${count === 1 ? one : many}`;
}

export function formatCoverage(calls: CallCounts, mood: Mood = 'checked'): string {
  // Rounded down, so that 100% means all.
  const percent = Math.floor(coverageOf(calls) * 10) / 10;
  return `${countChecked(calls)} of ${plural(countAll(calls), 'virtual call')} ${mood} (${percent}%)`;
}
