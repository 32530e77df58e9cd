// The class hierarchy for Graphviz. Arrows point at bases.
import { printable } from '../support/text.js';
import type { ClassReport, Report } from './model.js';
import { abbreviate } from './page/names.js';
import { plural } from './summary.js';

const LONGEST_LABEL = 80;
/** Graphviz refuses a string of 16 KiB, and a character may take five bytes. */
const LONGEST_TOOLTIP = 2000;

export function renderDot({ classes }: Report, title: string): string {
  const lines = [
    `label=${quote(abbreviate(printable(title), LONGEST_LABEL))}; labelloc=t; fontname="sans-serif"; rankdir=LR;`,
    'node [shape=box, style=rounded, fontname="sans-serif", fontsize=11];',
    'edge [dir=back, arrowtail=empty, fontname="sans-serif", fontsize=9];',
    ...classes.map(drawClass),
    ...classes.flatMap(drawBases),
  ];
  return `digraph classes {\n${lines.map((line) => `  ${line}\n`).join('')}}\n`;
}

function drawClass({ id, name, setSize, vtables, sites, imported }: ClassReport): string {
  const facts = [`set of ${setSize}`, plural(vtables.length, 'vtable'), ...(sites > 0 ? [plural(sites, 'call')] : [])];
  const label = quote(abbreviate(printable(name), LONGEST_LABEL), facts.join(', '));
  const tooltip = quote(abbreviate(printable(name), LONGEST_TOOLTIP));
  return `c${id} [label=${label}, tooltip=${tooltip}${imported ? ', style="rounded,dashed"' : ''}];`;
}

function drawBases({ id, bases }: ClassReport): string[] {
  return bases
    .filter((base) => base.id !== null)
    .map((base) => {
      const look = base.virtual ? ' [style=dashed, label="virtual"]' : base.offset ? ` [label="+${base.offset}"]` : '';
      return `c${base.id} -> c${id}${look};`;
    });
}

/** Graphviz expands backslash escapes and HTML entities in strings. */
function quote(...lines: string[]): string {
  return `"${lines.map((line) => line.replace(/["\\]/g, '\\$&').replaceAll('&', '&amp;')).join('\\n')}"`;
}
