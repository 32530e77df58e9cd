import type { Summary } from '../model.js';
import type { Outcome } from './data.js';
import { counted, element, figure } from './dom.js';

const MEANINGS = {
  class: 'The vptr must belong to the declared class, or to one derived from it.',
  vtable: 'The vptr must be a real vtable that has the slot.',
  table: 'The call may be a C-style one, so a function table passes too.',
  unchecked: 'Left as it is, for the reason that its row gives, or in code that could not be searched.',
} as const;

export function badge(outcome: Outcome): HTMLElement {
  return element('span', { class: `badge is-${outcome}` }, outcome);
}

export function drawCoverage({ checked, skipped, unexamined = 0, notVirtual }: Summary): HTMLElement {
  const counts = { ...checked, unchecked: skipped + unexamined };
  const outcomes = Object.keys(MEANINGS) as (keyof typeof MEANINGS)[];
  const total = outcomes.reduce((sum, outcome) => sum + counts[outcome], 0);
  const bar = element('div', { class: 'bar', 'aria-hidden': 'true' });
  for (const outcome of outcomes.filter((each) => counts[each] > 0)) {
    bar.appendChild(element('span', { class: `is-${outcome}` })).style.flexGrow = `${counts[outcome]}`;
  }
  const cards = outcomes.map((outcome) =>
    element(
      'li',
      {},
      element(
        'div',
        {},
        badge(outcome),
        element('strong', {}, figure(counts[outcome])),
        percentage(counts[outcome], total),
      ),
      element('p', { class: 'muted' }, MEANINGS[outcome]),
    ),
  );
  const lead = `${figure(total - counts.unchecked)} of ${counted(total, 'virtual call')} checked (${percentage(total - counts.unchecked, total)}).`;
  const plain = notVirtual > 0 && ` Not counted: ${counted(notVirtual, 'call')} shown to use a C function table.`;
  return element(
    'section',
    { id: 'coverage' },
    element('h2', {}, 'Coverage'),
    element('p', {}, total > 0 ? lead : 'No virtual calls were found.', plain),
    total > 0 && bar,
    total > 0 && element('ul', { class: 'cards' }, ...cards),
  );
}

/** Rounded down, so that 100% means all. */
function percentage(count: number, total: number): string {
  const percent = Math.floor((1000 * count) / total) / 10;
  return percent === 0 && count > 0 ? '<0.1%' : `${percent}%`;
}
