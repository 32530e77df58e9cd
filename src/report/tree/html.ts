// One page for a tree. It has no script, and its security policy allows its own style and nothing else.
import { createHash } from 'node:crypto';
import { relative } from 'node:path';
import { printable } from '../../support/text.js';
import { EFFECTS, listRelaxations } from '../page/effects.js';
import { countChecked, plural } from '../summary.js';
import type { FileFindings, TreeFindings } from './model.js';
import {
  describeState,
  formatTreeReview,
  stopsViolations,
  type Strengths,
  strengthsOf,
  TONES,
  totalCalls,
  totalExceptions,
  weakestFirst,
} from './overview.js';

const STYLE = `
:root { color-scheme: light dark; --rule: #8893a455; --class: #17753f; --vtable: #1d5bd0; --table: #8f5a00; --unchecked: #bf2a2a }
@media (prefers-color-scheme: dark) { :root { --class: #5ccb8a; --vtable: #82b1ff; --table: #e6b450; --unchecked: #ff8585 } }
body { max-width: 1500px; margin: 0 auto; padding: 20px 24px; font: 14px/1.45 system-ui, sans-serif }
h1, tbody th { overflow-wrap: anywhere }
table { width: 100%; border-collapse: collapse }
th, td { padding: 6px 10px; border-top: 1px solid var(--rule); text-align: left; vertical-align: top }
thead th { position: sticky; top: 0; background: Canvas }
h1 { font-size: 22px }
h2 { margin: 24px 0 8px; font-size: 16px }
tbody th { min-width: 14em; font: 13px/1.55 ui-monospace, monospace }
td ul { margin: 0; padding-left: 1em }
svg { display: block; width: 100%; height: 10px; margin-top: 5px }
td svg { width: 140px }
rect { fill: currentColor }
.state { white-space: nowrap }
.count { text-align: right; font-variant-numeric: tabular-nums }
#effects tbody th { min-width: 0; font: inherit; font-weight: 600; white-space: nowrap }
.pending svg { opacity: 0.35 }
${TONES.map((tone) => `.${tone} { color: var(--${tone}) }`).join('\n')}
`;

const LEGEND = `A file that stops nothing shows, paler, the checks that it has or would get. Targets are how many of its
functions a checked call can still reach: the median, and the 90th percentile. Files with no virtual call are left out.`;

/** `pages` is the URL of the folder with the files' pages, from this one. */
export function renderTreeHtml(tree: TreeFindings, pages = '.'): string {
  const [title, ...summary] = formatTreeReview(tree);
  const counts = TONES.map((tone) => `<th class="count ${tone}">${tone}</th>`).join('');
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'sha256-${createHash('sha256').update(STYLE).digest('base64')}'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>vtv-rewrite: ${escape(tree.root)}</title>
<style>${STYLE}</style>
<h1>${escape(title)}</h1>
<h2>What the checks stop, and still admit</h2>
${effects(tree.files)}
<h2>Files</h2>
${list(summary)}
<h2>Weakest first</h2>
<p>${LEGEND}</p>
<table>
<thead><tr><th>file</th><th>state</th><th>calls</th>${counts}<th class="count">targets</th><th>what would strengthen it</th></tr></thead>
<tbody>
${weakestFirst(tree.files)
  .map((file) => row(file, tree.root, pages))
  .join('\n')}
</tbody>
</table>
<p>vtv-rewrite ${escape(tree.toolVersion)}</p>
</html>
`;
}

/** The calls of a file that stops nothing count as unchecked. */
function effects(files: readonly FileFindings[]): string {
  const enforcing = files.filter(stopsViolations);
  const idle = files.filter((file) => file.calls && !stopsViolations(file));
  const strengths = strengthsOf(totalCalls([...enforcing, ...idle.map((file) => ({ ...file, policy: undefined }))]));
  const idleCalls = idle.reduce((sum, { calls }) => sum + countChecked(calls!) + calls!.skipped, 0);
  const rows = TONES.map((tone) => {
    const { stops, admits } = EFFECTS[tone];
    return `<tr><th class="${tone}">${tone}</th><td class="count">${strengths[tone]}</td><td>${stops}</td><td>${admits}</td></tr>`;
  });
  const notes = [
    ...(idleCalls > 0
      ? [
          `Nothing is stopped at the ${plural(idleCalls, 'call')} of ${plural(idle.length, 'file that is', 'files that are')} not hardened, or only logging.`,
        ]
      : []),
    ...listRelaxations(totalExceptions(enforcing).relaxedBy).map(
      ({ kind, count, admits }) => `${plural(count, 'call also admits', 'calls also admit')} ${admits} (${kind}).`,
    ),
  ];
  return `${bar(strengths)}
<table id="effects">
<thead><tr><th>check</th><th class="count">calls</th><th>stops</th><th>still admits</th></tr></thead>
<tbody>${rows.join('\n')}</tbody>
</table>
${list(notes)}`;
}

function row(file: FileFindings, root: string, pages: string): string {
  const { path, otherNames, calls, targets, page, problem, advice = [] } = file;
  const strengths = calls && strengthsOf(calls);
  const names = [path, ...otherNames].map((name) => escape(relative(root, name))).join('<br>');
  const cells = [
    `<th scope="row">${page ? `<a href="${escape(`${pages}/${page}`)}">${names}</a>` : names}</th>`,
    `<td class="state${stopsViolations(file) ? '' : ' unchecked'}">${describeState(file)}</td>`,
    `<td>${strengths ? bar(strengths) : ''}</td>`,
    ...TONES.map((tone) => `<td class="count">${strengths?.[tone] ?? ''}</td>`),
    `<td class="count state">${targets ? `${targets.median} / ${targets.p90}` : ''}</td>`,
    `<td>${list(problem ? [problem] : advice)}</td>`,
  ];
  return `<tr${stopsViolations(file) ? '' : ' class="pending"'}>${cells.join('')}</tr>`;
}

function bar(strengths: Strengths): string {
  let end = 0;
  const parts = TONES.map((tone) => {
    const start = end;
    end += strengths[tone];
    return `<rect class="${tone}" x="${start}" width="${strengths[tone]}" height="1"/>`;
  });
  return `<svg viewBox="0 0 ${end} 1" preserveAspectRatio="none" aria-hidden="true">${parts.join('')}</svg>`;
}

function list(lines: readonly string[]): string {
  return `<ul>${lines.map((line) => `<li>${escape(line.trim())}</li>`).join('')}</ul>`;
}

function escape(text: string): string {
  return printable(text).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
