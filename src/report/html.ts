// One self-contained page. Names reach it only as JSON and are shown only as text nodes; its security policy allows
// its own script and style, and nothing else.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { getOrCreate } from '../support/collections.js';
import { printable } from '../support/text.js';
import {
  formatSource,
  type HardenedSite,
  type Inspection,
  limitsOf,
  outcomeOf,
  standingOf,
  type ViewOptions,
} from './inspection.js';
import type { ReadReport, SiteReport } from './model.js';
import type { PackedSite, PageData } from './page/data.js';

const STYLE = new URL('../../src/report/page/style.css', import.meta.url);
const COMPILED_SCRIPT = new URL('../../dist/report/page/main.js', import.meta.url);
const IMPORT = /^import .* from '(.+)';\n/gm;

export function renderHtml(report: Inspection, title: string, view: ViewOptions = {}): string {
  const style = readFileSync(STYLE, 'utf8');
  const script = joinModules(COMPILED_SCRIPT, new Set());
  const data = JSON.stringify(pageDataOf(report, title, view), (_, value: unknown) =>
    typeof value === 'string' ? printable(value) : value,
  );
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src ${hashOf(style)}; script-src ${hashOf(script)}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>vtv-rewrite</title>
<style>${style}</style>
<noscript>This page needs JavaScript. <code>vtv-rewrite inspect</code> also prints the same as text.</noscript>
<script type="application/json" id="data">${data.replaceAll('<', '\\u003c')}</script>
<script type="module">${script}</script>
</html>
`;
}

/** An inline script cannot import, so the modules stand one after another, and their top-level names must differ. */
function joinModules(module: URL, joined: Set<string>): string {
  if (joined.has(module.href)) return '';
  joined.add(module.href);
  return readFileSync(module, 'utf8').replace(IMPORT, (_, path: string) => joinModules(new URL(path, module), joined));
}

function hashOf(source: string): string {
  return `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
}

function pageDataOf(report: Inspection, title: string, view: ViewOptions): PageData {
  const { kind, toolVersion, summary, warnings, unexamined } = report;
  const vtables = new Map(
    report.vtables.map(({ address, offset, slots }) => [address, [address, offset, slots] as const]),
  );
  const classes = report.classes.map((type) => ({
    ...type,
    mangledName: undefined,
    vtables: type.vtables.map((address) => vtables.get(address)!),
  }));
  const texts = new Map<string, number>();
  const share = (text: string): number => getOrCreate(texts, text, () => texts.size);
  const pack = (site: HardenedSite & Partial<SiteReport & ReadReport>): PackedSite => [
    site.address,
    share(outcomeOf(site)),
    share(site.evidence),
    share(site.function ?? ''),
    share(formatSource(site)),
    share(site.reason ?? (site.keptOpen ? `left open: ${site.keptOpen}` : '')),
    site.classIds ?? [],
    site.kind ?? site.slot ?? null,
    site.check ? (site.allowed ?? null) : null,
    site.targets ?? null,
    share(site.relaxations?.join(', ') ?? ''),
  ];
  const listed = report.hardened ?? report;
  const sites = listed.sites.map(pack);
  const reads = (listed.reads ?? []).map(pack);
  const limits = limitsOf(report);
  return {
    title,
    kind,
    toolVersion,
    build: report.build,
    standing: standingOf(report, view),
    summary,
    limits,
    warnings,
    unexamined,
    classes,
    texts: [...texts.keys()],
    sites,
    reads,
  };
}
