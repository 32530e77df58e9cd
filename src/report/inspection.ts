// What `inspect` finds, and what its views have in common.
import { onlyLogs } from '../options.js';
import type { ReadReport, Report, SiteReport } from './model.js';
import { formatPolicy, type Mood, plural } from './summary.js';

export interface Inspection extends Report {
  /** Set for a hardened file. Its `summary` and `policy` are then those that it records, and `sites` is empty. */
  readonly hardened?: {
    /** The version of vtv-rewrite that did it. */
    readonly toolVersion: string;
    /** Set if the file is no longer as it was written. */
    readonly damage?: string;
    /** Calls that share one check are listed as the first of them. */
    readonly sites: readonly HardenedSite[];
    /** Absent if there are none. */
    readonly reads?: readonly HardenedRead[];
  };
}

/** Version 0.1 recorded no `check` and no `relaxations`. */
export type HardenedSite = Pick<SiteReport, 'address' | 'evidence' | 'function' | 'source' | 'relaxations'> &
  Partial<Pick<SiteReport, 'check'>>;

export type HardenedRead = HardenedSite & Pick<ReadReport, 'kind'>;

export interface ViewOptions {
  /** The report was read from a file, and not worked out from a program. */
  readonly isSaved?: boolean;
}

/** Whether the checks that a view shows are in force. */
export interface Standing {
  readonly label: string;
  readonly meaning: string;
  /** Null if it is not known. */
  readonly isEnforced: boolean | null;
  readonly mood: Mood;
}

/** Undefined for an object file, which has no calls to show. */
export function standingOf(report: Inspection, { isSaved }: ViewOptions): Standing | undefined {
  const { kind, hardened, policy } = report;
  if (kind === 'object') return undefined;
  if (!hardened && !isSaved) {
    const meaning = 'It stops nothing. The checks below are those that hardening would add.';
    return { label: 'not hardened', meaning, isEnforced: false, mood: 'would be checked' };
  }
  const mode = policy.record ? 'a trial file' : onlyLogs(policy) ? 'only logs' : undefined;
  const caveat = mode ? ' It stops nothing.' : '';
  if (!hardened) {
    const origin = `Written by vtv-rewrite ${report.toolVersion} for ${formatPolicy(policy)}.${caveat}`;
    const meaning = `${origin} Only the file itself shows that it is hardened.`;
    return {
      label: `saved report${mode ? ` (${mode})` : ''}`,
      meaning,
      isEnforced: mode ? false : null,
      mood: 'checked',
    };
  }
  const flaw = hardened.damage ? 'damaged' : mode;
  return {
    label: `hardened${flaw ? `, but ${flaw}` : ''}${isSaved ? ' (saved report)' : ''}`,
    meaning: `Hardened by vtv-rewrite ${hardened.toolVersion} with ${formatPolicy(policy)}.${caveat}`,
    isEnforced: !flaw,
    mood: 'checked',
  };
}

/** Version 0.1 recorded only that a call is checked. */
export function outcomeOf({ check }: HardenedSite): NonNullable<SiteReport['check']> | 'checked' | 'unchecked' {
  return check === undefined ? 'checked' : (check ?? 'unchecked');
}

/** What a view cannot show of this kind of file. */
export function limitsOf({ kind, hardened, vtables }: Inspection): string[] {
  const limits: string[] = [];
  if (kind === 'object') {
    limits.push('An object file shows its classes and vtables; link it to see the calls.');
    limits.push('Its addresses are offsets in the file.');
  }
  if (hardened) {
    if (hardened.sites.some(({ check }) => check === undefined))
      limits.push("That version did not record each call's strength, or which calls are relaxed or exempt.");
    limits.push("For each call's class and targets, and for the unchecked calls, inspect the report or the original.");
    limits.push('Calls that share one patch or check are listed once.');
  }
  const untyped = vtables.filter((vtable) => vtable.class === null).length;
  if (untyped > 0) limits.push(`No RTTI names the class of ${untyped} of the ${plural(vtables.length, 'vtable')}.`);
  return limits;
}

export function formatSource({ source }: Pick<SiteReport, 'source'>): string {
  return source ? `${source.file}:${source.line}` : '';
}
