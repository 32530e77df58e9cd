// What `inspect` finds, and what its views have in common.
import type { ReadReport, Report, SiteReport } from './model.js';
import { formatPolicy, plural } from './summary.js';

export interface Inspection extends Report {
  /** Set for a hardened file. Its `summary` and `policy` are then those that it records, and `sites` is empty. */
  readonly hardened?: {
    /** The version of vtv-rewrite that did it. */
    readonly toolVersion: string;
    /** Calls that share one check are listed as the first of them. */
    readonly sites: readonly HardenedSite[];
    /** Absent if there are none. */
    readonly reads?: readonly HardenedRead[];
  };
}

export type HardenedSite = Pick<SiteReport, 'address' | 'evidence' | 'function' | 'source'>;

export type HardenedRead = HardenedSite & Pick<ReadReport, 'kind'>;

/** What a view cannot show of this kind of file. */
export function limitsOf({ kind, hardened, policy, vtables }: Inspection): string[] {
  const limits: string[] = [];
  if (kind === 'object') {
    limits.push('An object file shows its classes and vtables; link it to see the calls.');
    limits.push('Its addresses are offsets in the file.');
  }
  if (hardened) {
    limits.push(`Hardened by vtv-rewrite ${hardened.toolVersion} with ${formatPolicy(policy)}.`);
    limits.push("For each call's strength and class, and for the calls left unchecked, inspect the original.");
    limits.push('Calls that share one check are listed once.');
  }
  const untyped = vtables.filter((vtable) => vtable.class === null).length;
  if (untyped > 0) limits.push(`No RTTI names the class of ${untyped} of the ${plural(vtables.length, 'vtable')}.`);
  return limits;
}

export function formatSource({ source }: Pick<SiteReport, 'source'>): string {
  return source ? `${source.file}:${source.line}` : '';
}
