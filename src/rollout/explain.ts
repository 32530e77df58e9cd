// Turns a violation into its function, source line and evidence, and the rules that would exempt it.
import type { Evidence } from '../calls/model.js';
import type { HardenedSite, Inspection } from '../report/inspection.js';
import type { SiteReport } from '../report/model.js';
import { demangleType } from '../support/demangle.js';
import { hex } from '../support/numbers.js';
import { escapeGlob } from './glob.js';
import type { Violation } from './violations.js';

export interface OtherBuild {
  readonly of: Source;
  /** Null if it comes from version 0.1, which recorded no build and wrote no line that names one. */
  readonly build: string | null;
}

export interface Explanation {
  readonly module: string;
  readonly address: string;
  /** The build that wrote the line, if the line says. */
  readonly build: string | null;
  /** Those of the module and the report that are not of that build. Nothing is taken from them. */
  readonly otherBuilds: readonly OtherBuild[];
  readonly count: number;
  readonly function: string | null;
  readonly source: SiteReport['source'] | null;
  readonly expected: string | null;
  readonly vptr: string;
  /** The class whose vtable the vptr points to, if it is a real one. */
  readonly found: string | null;
  /** Null if neither the module nor the report knows the site, as when they are from another build. */
  readonly evidence: Evidence | null;
  /** Lines for an ignore list. Each exempts the call; the first is the one to prefer. Another build may leave none. */
  readonly rules: readonly string[];
}

/** Either may lack names that the other has. The report's are preferred. */
const SOURCES = ['report', 'module'] as const;
type Source = (typeof SOURCES)[number];

/** The demangler's spelling of suffixes such as `.isra.0`, which come and go between builds. */
const CLONE_SUFFIX = /( \[clone [^\]]*\])+$/;

/** Explains the violations of one module by what is known of it. */
export function explainBy(
  known: Readonly<Partial<Record<Source, Inspection>>>,
  violations: readonly Violation[],
): Explanation[] {
  const sources = SOURCES.flatMap((of) => {
    const inspection = known[of];
    return inspection ? { of, build: inspection.build ?? null, sites: indexSites(inspection) } : [];
  });
  return violations.map((violation) => {
    const others = sources.filter(({ build }) => violation.build !== undefined && build !== violation.build);
    const accounts = sources.flatMap((source) =>
      others.includes(source) ? [] : (source.sites.get(violation.address) ?? []),
    );
    // A rule is for the next hardening of the module or, lacking one, of the report's file. In another build, the
    // address may be another function's.
    const holdsAddress = !others.some((other) => other === sources.at(-1));
    return explainOne(
      violation,
      accounts,
      others.map(({ of, build }) => ({ of, build })),
      holdsAddress,
    );
  });
}

function indexSites(inspection: Inspection): Map<number, HardenedSite> {
  const { sites, reads = [] } = inspection.hardened ?? inspection;
  return new Map([...sites, ...reads].map((site) => [Number(site.address), site]));
}

/** `accounts` are what the report and the module say of the site. */
function explainOne(
  violation: Violation,
  accounts: readonly HardenedSite[],
  otherBuilds: readonly OtherBuild[],
  holdsAddress: boolean,
): Explanation {
  const name = accounts.find((site) => site.function)?.function;
  const source = accounts.find((site) => site.source)?.source;
  return {
    module: violation.module,
    address: hex(violation.address),
    build: violation.build ?? null,
    otherBuilds,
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
      ...(holdsAddress ? [`addr:${hex(violation.address)}`] : []),
      ...(source ? [`src:${escapeGlob(source.file)}`] : []),
    ],
  };
}
