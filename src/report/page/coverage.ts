// The page's lead: what the checks stop, and what they still admit.
import type { Standing } from '../inspection.js';
import type { Summary, TargetSummary } from '../model.js';
import type { Outcome } from './data.js';
import { counted, element, figure } from './dom.js';
import { EFFECTS, listRelaxations } from './effects.js';

type Tone = keyof typeof EFFECTS;

export function badge(outcome: Outcome): HTMLElement {
  return element('span', { class: `badge is-${outcome}` }, outcome);
}

export function drawCoverage(summary: Summary, { isEnforced, mood }: Standing): HTMLElement {
  const { checked, skipped, unexamined = 0, notVirtual, exempt, relaxedBy, targets } = summary;
  const counts = { ...checked, unchecked: skipped + unexamined };
  const tones = Object.keys(EFFECTS) as Tone[];
  const total = tones.reduce((sum, tone) => sum + counts[tone], 0);
  const heading = `What the checks ${isEnforced === false ? 'would stop' : 'stop'}, and still admit`;
  const section = element('section', { id: 'coverage' }, element('h2', {}, heading));
  const plain = notVirtual > 0 && ` Not counted: ${counted(notVirtual, 'call')} shown to use a C function table.`;
  if (total === 0) {
    section.append(element('p', {}, 'No virtual calls were found.', plain));
    return section;
  }
  const bar = element('div', { class: 'bar', 'aria-hidden': 'true' });
  for (const tone of tones.filter((each) => counts[each] > 0)) {
    bar.appendChild(element('span', { class: `is-${tone}` })).style.flexGrow = `${counts[tone]}`;
  }
  const covered = total - counts.unchecked;
  const lead = `${figure(covered)} of ${counted(total, 'virtual call')} ${mood} (${percentage(covered, total)}).`;
  const notes = [
    ...(targets ? [describeTargets(targets)] : []),
    ...listRelaxations(relaxedBy).map(
      ({ kind, count, admits }) => `${counted(count, 'call also admits', 'calls also admit')} ${admits} (${kind}).`,
    ),
    ...(exempt ? [`${counted(exempt, 'unchecked call is', 'unchecked calls are')} exempt.`] : []),
  ];
  section.append(
    element('ul', { class: 'cards' }, ...tones.map((tone) => drawCard(tone, counts[tone], total))),
    bar,
    element('p', {}, lead, plain),
    ...notes.map((note) => element('p', {}, note)),
  );
  return section;
}

function drawCard(tone: Tone, count: number, total: number): HTMLElement {
  const { stops, admits } = EFFECTS[tone];
  const share = percentage(count, total);
  return element(
    'li',
    { class: count === 0 ? 'muted' : undefined },
    element('div', {}, badge(tone), element('strong', {}, counted(count, 'call')), share),
    element('p', {}, element('b', {}, 'Stops: '), stops),
    element('p', {}, element('b', {}, 'Still admits: '), admits),
  );
}

function describeTargets({ median, p90, unchecked }: TargetSummary): string {
  return (
    `Targets: the median checked call can still reach ${figure(median)} of this file's ` +
    `${counted(unchecked, 'function')}, and nine calls in ten reach at most ${figure(p90)}.`
  );
}

/** Rounded down, so that 100% means all. */
function percentage(count: number, total: number): string {
  const percent = Math.floor((1000 * count) / total) / 10;
  return percent === 0 && count > 0 ? '<0.1%' : `${percent}%`;
}
