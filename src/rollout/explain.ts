// Turns a violation into its function, source line and evidence, and the rules that would exempt it.
import type { Evidence } from '../calls/model.js';
import type { HardenedSite, Inspection } from '../report/inspection.js';
import type { SiteReport } from '../report/model.js';
import { demangleType } from '../support/demangle.js';
import { hex } from '../support/numbers.js';
import { escapeGlob } from './glob.js';
import type { Violation } from './violations.js';

export interface Explanation {
  readonly module: string;
  readonly address: string;
  readonly count: number;
  readonly function: string | null;
  readonly source: SiteReport['source'] | null;
  readonly expected: string | null;
  readonly vptr: string;
  /** The class whose vtable the vptr points to, if it is a real one. */
  readonly found: string | null;
  /** Null if neither the module nor the report knows the site, as when they are from another build. */
  readonly evidence: Evidence | null;
  /** Lines for an ignore list. Each exempts the call; the first is the one to prefer. */
  readonly rules: readonly string[];
}

/** The demangler's spelling of suffixes such as `.isra.0`, which come and go between builds. */
const CLONE_SUFFIX = /( \[clone [^\]]*\])+$/;

/** Explains the violations of one module by whatever reports there are of it. */
export function explainBy(reports: readonly Inspection[], violations: readonly Violation[]): Explanation[] {
  const indexes = reports.map(indexSites);
  return violations.map((violation) =>
    explainOne(
      violation,
      indexes.flatMap((sites) => sites.get(violation.address) ?? []),
    ),
  );
}

function indexSites(inspection: Inspection): Map<number, HardenedSite> {
  const { sites, reads = [] } = inspection.hardened ?? inspection;
  return new Map([...sites, ...reads].map((site) => [Number(site.address), site]));
}

/** `accounts` are what the report and the module say of the site; either may lack names that the other has. */
function explainOne(violation: Violation, accounts: readonly HardenedSite[]): Explanation {
  const name = accounts.find((site) => site.function)?.function;
  const source = accounts.find((site) => site.source)?.source;
  return {
    module: violation.module,
    address: hex(violation.address),
    count: violation.count,
    function: name ?? violation.function ?? null,
    source: source ?? null,
    expected: violation.expected ?? null,
    vptr: violation.vptr,
    // GCC marks the names of local classes with a star.
    found: violation.vptrClass ? demangleType(violation.vptrClass.replace(/^\*/, '')) : null,
    evidence: accounts.at(0)?.evidence ?? null,
    // A function's name outlasts a rebuild, which an address does not.
    rules: [
      ...(name ? [`fun:${escapeGlob(name.replace(CLONE_SUFFIX, ''))}`] : []),
      `addr:${hex(violation.address)}`,
      ...(source ? [`src:${escapeGlob(source.file)}`] : []),
    ],
  };
}
