import { basename } from 'node:path';
import type { Report, SiteReport } from '../../src/report/model.js';
import { append } from '../../src/support/collections.js';
import { percent, printSection, type Row, table } from '../support/markdown.js';
import { mean } from '../support/statistics.js';
import type { View } from '../support/views.js';
import { type Comparison, RELATIONS, type Vtv } from './agreement.js';
import type { Branch, BranchKind } from './branch-labels.js';

export type Reports = ReadonlyMap<View, Report>;
type Branches = ReadonlyMap<number, Branch>;

const STRENGTHS = ['class', 'vtable', 'table'] as const;
const LONGEST_NAME = 110;

export function printRecall(reports: Reports, branches: Branches): void {
  const count = (kind: BranchKind): number => [...branches.values()].filter((branch) => branch.kind === kind).length;
  const rows = [...reports].map(([view, { sites }]) => {
    const checked = (kind: BranchKind): SiteReport[] =>
      sites.filter(({ check, address }) => check && branches.get(Number(address))?.kind === kind);
    const found = checked('virtual');
    const shares = STRENGTHS.map((strength) =>
      percent(found.filter(({ check }) => check === strength).length / count('virtual')),
    );
    return [
      view,
      percent(found.length / count('virtual')),
      ...shares,
      count('virtual') - found.length,
      checked('plain').length,
    ];
  });
  printSection(
    'Recall',
    `GCC marks ${count('virtual')} of ${branches.size} indirect branches as virtual calls. ${count('unknown')} others lost ` +
      'their marks when it merged them, and count neither way.',
    table(['input', 'checked', ...STRENGTHS.map((name) => `\`${name}\``), 'missed', 'other calls checked'], rows),
  );
}

interface ComparedSite extends Comparison {
  readonly view: View;
  readonly site: SiteReport;
  /** The same site in the view that knows its function and line. */
  readonly described: SiteReport;
}

export function printAgreement(reports: Reports, branches: Branches, vtv: Vtv): void {
  const matches = new Map<string, { described: SiteReport; candidates: string[] }>();
  for (const described of reports.get('DWARF')!.sites) {
    const branch = branches.get(Number(described.address));
    const candidates = branch?.kind === 'virtual' ? vtv.candidatesFor(described, branch.column) : [];
    if (candidates.length > 0) matches.set(described.address, { described, candidates });
  }
  const compared = [...reports].flatMap(([view, { sites, classes }]) =>
    sites.flatMap((site): ComparedSite[] => {
      const match = site.check && matches.get(site.address);
      const ours = site.classIds.map((id) => classes[id].mangledName);
      return match ? [{ view, site, described: match.described, ...vtv.compare(ours, match.candidates) }] : [];
    }),
  );
  const ambiguous = [...matches.values()].filter(({ candidates }) => candidates.length > 1).length;
  printSection(
    'Agreement with -fvtable-verify',
    `${matches.size} virtual calls have a counterpart on the same line of VTV's build. At ${ambiguous} of them the function ` +
      "inlines that line for several classes, and the closest counts. Set sizes are means, ours / VTV's, in address " +
      'points of this module.',
    table(
      ['input', ...RELATIONS, 'set size, all calls', 'set size, `class` checks'],
      [...reports.keys()].map((view) =>
        summarise(
          view,
          compared.filter((each) => each.view === view),
        ),
      ),
    ),
  );
  printDisagreements(compared.filter(({ relation }) => relation === 'narrower' || relation === 'unrelated'));
}

function summarise(view: View, compared: readonly ComparedSite[]): Row {
  const setSizes = (sites: readonly ComparedSite[]): string =>
    sites.length === 0
      ? '-'
      : [sites.map(({ site }) => site.allowed), sites.map(({ theirSetSize }) => theirSetSize)]
          .map((sizes) => mean(sizes).toFixed(1))
          .join(' / ');
  const counts = RELATIONS.map((relation) => compared.filter((each) => each.relation === relation).length);
  return [view, ...counts, setSizes(compared), setSizes(compared.filter(({ site }) => site.check === 'class'))];
}

/** Sites that disagree in the same way are listed together. */
function printDisagreements(compared: readonly ComparedSite[]): void {
  const code = (name: string | null): string =>
    `\`${name && name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME)}…` : name}\``;
  const kinds = new Map<string, string[]>();
  for (const { view, relation, site, described, theirClass } of compared) {
    const kind = `Ours is ${code(site.class)}, VTV's ${code(theirClass)}: ${relation} (${view}, by \`${site.evidence}\`).`;
    const { file, line } = described.source!;
    append(kinds, kind, `- ${basename(file)}:${line}, ${site.address} in ${code(described.function)}`);
  }
  const paragraphs = [...kinds].flatMap(([kind, sites]) => [kind, sites.join('\n')]);
  printSection('Narrower or unrelated', ...(paragraphs.length > 0 ? paragraphs : ['None.']));
}
