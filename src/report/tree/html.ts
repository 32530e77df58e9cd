// One page for a tree. It has no script, and its security policy allows its own style and nothing else.
import { createHash } from 'node:crypto';
import { relative } from 'node:path';
import { printable } from '../../support/text.js';
import type { FileFindings, TreeFindings } from './model.js';
import {
  describeState,
  formatTreeSummary,
  type Strengths,
  strengthsOf,
  TONES,
  totalCalls,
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
tbody th { min-width: 14em; font: 13px/1.55 ui-monospace, monospace }
td ul { margin: 0; padding-left: 1em }
svg { display: block; width: 100%; height: 10px; margin-top: 5px }
td svg { width: 140px }
rect { fill: currentColor }
.state { white-space: nowrap }
.count { text-align: right; font-variant-numeric: tabular-nums }
.pending svg { opacity: 0.35 }
${TONES.map((tone) => `.${tone} { color: var(--${tone}) }`).join('\n')}
`;

const LEGEND = `A <b class="class">class</b> check admits the declared class and its subclasses, a <b class="vtable">vtable</b>
check any real vtable, and a <b class="table">table</b> check C function tables too. A file that is not hardened shows, paler,
what it would get. Files with no virtual call are left out.`;

export function renderTreeHtml(tree: TreeFindings): string {
  const [title, ...summary] = formatTreeSummary(tree);
  const counts = TONES.map((tone) => `<th class="count ${tone}">${tone}</th>`).join('');
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'sha256-${createHash('sha256').update(STYLE).digest('base64')}'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>vtv-rewrite: ${escape(tree.root)}</title>
<style>${STYLE}</style>
<h1>${escape(title)}</h1>
${list(summary)}
${bar(strengthsOf(totalCalls(tree.files)))}
<h2>Weakest first</h2>
<p>${LEGEND}</p>
<table>
<thead><tr><th>file</th><th>state</th><th>calls</th>${counts}<th>what would strengthen it</th></tr></thead>
<tbody>
${weakestFirst(tree.files)
  .map((file) => row(file, tree.root))
  .join('\n')}
</tbody>
</table>
<p>vtv-rewrite ${escape(tree.toolVersion)}</p>
</html>
`;
}

function row(file: FileFindings, root: string): string {
  const { path, otherNames, calls, policy, problem, advice = [] } = file;
  const strengths = calls && strengthsOf(calls);
  const cells = [
    `<th scope="row">${[path, ...otherNames].map((name) => escape(relative(root, name))).join('<br>')}</th>`,
    `<td class="state">${describeState(file)}</td>`,
    `<td>${strengths ? bar(strengths) : ''}</td>`,
    ...TONES.map((tone) => `<td class="count">${strengths?.[tone] ?? ''}</td>`),
    `<td>${list(problem ? [problem] : advice)}</td>`,
  ];
  return `<tr${policy ? '' : ' class="pending"'}>${cells.join('')}</tr>`;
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
