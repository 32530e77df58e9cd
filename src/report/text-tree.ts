// The view for a terminal: the class tree, then the calls by function.
import { printable } from '../support/text.js';
import {
  formatSource,
  type HardenedRead,
  type HardenedSite,
  type Inspection,
  limitsOf,
  outcomeOf,
  standingOf,
  type ViewOptions,
} from './inspection.js';
import type { ClassReport, ReadReport, SiteReport } from './model.js';
import { Family } from './page/family.js';
import { formatExceptions, formatSummary, formatTargets, type Mood, plural } from './summary.js';

const STYLES = { plain: 0, checked: 0, bold: 1, faint: 2, unchecked: 31, class: 32, table: 33, vtable: 36 } as const;

/** Escapes a text, and styles it if there is to be colour. */
type Paint = (style: keyof typeof STYLES, text: string) => string;

export function renderText(
  report: Inspection,
  title: string,
  { colour = false, ...view }: ViewOptions & { colour?: boolean } = {},
): string {
  const paint: Paint = (style, text) =>
    colour && style !== 'plain' && text !== '' ? `\x1b[${STYLES[style]}m${printable(text)}\x1b[0m` : printable(text);
  const section = (heading: string, lines: readonly string[]): string[] =>
    lines.length > 0 ? ['', paint('bold', heading), ...lines] : [];
  const standing = standingOf(report, view);
  const notes = [...(standing ? [standing.meaning] : []), ...limitsOf(report)];
  const lines = [
    paint('bold', `${title}: ${report.kind}${standing ? `, ${standing.label}` : ''}`),
    ...[...summarise(report, standing?.mood), ...notes.map((note) => `  ${note}`)].map(printable),
    ...section('Classes', drawTree(report, paint)),
    ...section('Vtables without RTTI', listUntypedVtables(report)),
    ...section('Virtual calls', listSites(report.sites, paint)),
    ...section('Other reads of a vptr', listSites(report.reads ?? [], paint)),
    ...section('Checked calls', listHardenedSites(report.hardened?.sites ?? [], paint)),
    ...section('Other checked reads of a vptr', listHardenedSites(report.hardened?.reads ?? [], paint)),
    ...section('Code that could not be searched', listUnexamined(report)),
  ];
  return `${lines.map((line) => line.trimEnd()).join('\n')}\n`;
}

function summarise(report: Inspection, mood: Mood | undefined): string[] {
  const { kind, hardened, summary } = report;
  const lines = formatSummary(report, mood);
  if (kind === 'object') return lines.slice(0, 1);
  if (!hardened) return lines;
  // The lines after the totals are counted from `sites`, which a hardened file lacks.
  return [
    ...lines.slice(0, 3),
    ...(summary.relaxed === undefined ? [] : [`  ${formatExceptions(summary)}`]),
    ...(summary.targets ? [`  ${formatTargets(summary.targets)}`] : []),
  ];
}

/** A class stands under each of its bases, but is described only under the first. */
function drawTree({ classes }: Inspection, paint: Paint): string[] {
  const family = new Family(classes.toSorted((a, b) => Number(a.name > b.name) - Number(a.name < b.name)));
  const described = new Set<number>();
  const lines: string[] = [];
  const draw = (id: number, base: number | undefined, branch: string, indent: string): void => {
    const type = classes[id];
    const link = type.bases.find((each) => each.id === base);
    const placement = link?.virtual ? ' (virtual)' : link?.offset ? ` (at +${link.offset})` : '';
    const facts = described.has(id) ? 'see above' : describeClass(type);
    lines.push(`  ${paint('faint', branch)}${paint('plain', type.name)}${paint('faint', `${placement}  ${facts}`)}`);
    if (described.has(id)) return;
    described.add(id);
    for (const child of family.derived[id]) {
      const isLast = child === family.derived[id].at(-1);
      draw(child, id, indent + (isLast ? '└─ ' : '├─ '), indent + (isLast ? '   ' : '│  '));
    }
  };
  for (const root of family.roots) draw(root, undefined, '', '');
  return lines;
}

function describeClass({ setSize, sites, imported, vtables }: ClassReport): string {
  return [
    `set of ${setSize}`,
    ...(sites > 0 ? [plural(sites, 'call')] : []),
    imported ? 'imported' : vtables.length === 0 ? 'no vtable' : `vtable${vtables[1] ? 's' : ''} ${vtables.join(' ')}`,
  ].join(', ');
}

function listUntypedVtables({ vtables }: Inspection): string[] {
  return vtables
    .filter((vtable) => vtable.class === null)
    .map(({ address, slots, offset }) => `  ${address}  ${plural(slots, 'slot')}${offset ? `, at +${offset}` : ''}`);
}

function listSites(sites: readonly (SiteReport | ReadReport)[], paint: Paint): string[] {
  return byFunction(sites, paint, (site) => {
    const check = site.check ?? 'unchecked';
    const use = 'kind' in site ? site.kind.padEnd(15) : `slot ${site.slot}`.padEnd(9);
    const reach = 'targets' in site ? (site.check ? plural(site.targets, 'target') : '').padEnd(14) : '';
    const figures = use + (site.check ? `${site.allowed} allowed` : '').padEnd(14) + reach;
    const subject = site.reason ?? site.class;
    const notes = formatNotes(site);
    return `${paint(check, check.padEnd(10))}${figures}${subject ? `${printable(subject)}  ` : ''}${paint('faint', notes)}`;
  });
}

function listHardenedSites(sites: readonly (HardenedSite | HardenedRead)[], paint: Paint): string[] {
  return byFunction(sites, paint, (site) => {
    const use = 'kind' in site ? paint('plain', site.kind.padEnd(15)) : '';
    return paint(outcomeOf(site), outcomeOf(site).padEnd(10)) + use + paint('faint', formatNotes(site));
  });
}

function formatNotes(site: HardenedSite): string {
  const relaxed = site.relaxations ? [`relaxed: ${site.relaxations.join(', ')}`] : [];
  return [`by ${site.evidence}`, ...relaxed, formatSource(site)].join('  ');
}

function formatChain({ chain = [] }: Pick<SiteReport, 'chain'>): string {
  return chain.map(({ fact, address }) => `${fact} ${fact === 'passed' ? 'to' : 'at'} ${address}`).join(', ');
}

function byFunction<Site extends HardenedSite & Pick<SiteReport, 'chain'>>(
  sites: readonly Site[],
  paint: Paint,
  describe: (site: Site) => string,
): string[] {
  const width = sites.at(-1)?.address.length ?? 0;
  return sites.flatMap((site, index) => [
    ...(site.function === sites[index - 1]?.function ? [] : [`  ${paint('plain', site.function ?? '(no symbol)')}`]),
    `    ${site.address.padStart(width)}  ${describe(site)}`,
    ...(site.chain ? [`    ${' '.repeat(width)}  ${paint('faint', formatChain(site))}`] : []),
  ]);
}

function listUnexamined({ unexamined }: Inspection): string[] {
  return unexamined.map((code) =>
    printable(
      `  ${code.address}  ${plural(code.size, 'byte')}${code.function ? ` of ${code.function}` : ''}: ${code.reason}`,
    ),
  );
}
