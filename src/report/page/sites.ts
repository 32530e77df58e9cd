// The calls, or the other reads of a vptr: a table that can be searched, and filtered by check, evidence and class.
import { classLink } from './classes.js';
import { badge } from './coverage.js';
import type { Outcome, PackedSite, PageClass, PageData } from './data.js';
import { button, element, figure, row, table } from './dom.js';
import { abbreviate } from './names.js';
import { Search } from './search.js';

const LISTS = {
  sites: { id: 'calls', title: 'Virtual calls', noun: ['call', 'calls'], use: 'Slot' },
  reads: { id: 'reads', title: 'Other reads of a vptr', noun: ['read', 'reads'], use: 'Kind' },
} as const;
const LONGEST_FUNCTION = 110;
const LONGEST_FILTER = 40;

export class SiteTable {
  readonly section: HTMLElement;
  private readonly search: Search<PackedSite>;
  private readonly filters: readonly HTMLSelectElement[];
  private readonly classFilter = button({ class: 'chip', title: 'Remove this filter' }, () =>
    this.restrictTo(undefined),
  );
  private wanted: { outcome?: number; evidence?: number; classId?: number } = {};

  constructor(
    private readonly data: PageData,
    private readonly which: keyof typeof LISTS,
  ) {
    const { id, title, noun, use } = LISTS[which];
    const headings = ['Address', 'Check', 'Class', use, 'Allowed', 'Evidence', 'Function'];
    const list = element('tbody');
    this.filters = [this.makeFilter('Check', 'outcome'), this.makeFilter('Evidence', 'evidence')];
    this.search = new Search({
      items: data[which],
      noun,
      placeholder: 'Function, class, source file or address',
      list,
      textOf: ([address, , , functionName, source, reason, classIds]) =>
        [
          address,
          ...[functionName, source, reason].map((text) => data.texts[text]),
          ...classIds.map((id) => data.classes[id].name),
        ].join(' '),
      admits: ([, outcome, evidence, , , , classIds]) =>
        (this.wanted.outcome ?? outcome) === outcome &&
        (this.wanted.evidence ?? evidence) === evidence &&
        (this.wanted.classId === undefined || classIds.includes(this.wanted.classId)),
      draw: (site) => this.drawRow(site),
    });
    const { input, status, more } = this.search;
    this.section = element(
      'section',
      { id },
      element('h2', {}, title),
      element('div', { class: 'toolbar' }, input, ...this.filters, this.classFilter, status),
      element('div', { class: 'sheet' }, table(headings, list), more),
    );
    this.classFilter.hidden = true;
    this.search.refresh();
  }

  /** Shows every call that is checked against a class. */
  showCallsOf(type: PageClass): void {
    for (const control of [this.search.input, ...this.filters]) control.value = '';
    this.wanted = {};
    this.restrictTo(type);
    this.section.scrollIntoView();
  }

  private restrictTo(type: PageClass | undefined): void {
    this.wanted.classId = type?.id;
    this.classFilter.hidden = !type;
    this.classFilter.textContent = type ? `${abbreviate(type.name, LONGEST_FILTER)} ×` : '';
    this.search.refresh();
    this.search.input.focus({ preventScroll: true });
  }

  private makeFilter(label: string, field: 'outcome' | 'evidence'): HTMLSelectElement {
    const counts = new Map<number, number>();
    for (const [, outcome, evidence] of this.data[this.which]) {
      const text = { outcome, evidence }[field];
      counts.set(text, (counts.get(text) ?? 0) + 1);
    }
    const options = [...counts]
      .sort(([, a], [, b]) => b - a)
      .map(([value, count]) => element('option', { value }, `${this.data.texts[value]} (${figure(count)})`));
    const any = element('option', { value: '' }, `Any ${label.toLowerCase()}`);
    const select = element('select', { 'aria-label': label }, any, ...options);
    select.addEventListener('change', () => {
      this.wanted[field] = select.value === '' ? undefined : Number(select.value);
      this.search.refresh();
    });
    return select;
  }

  private drawRow([
    address,
    outcome,
    evidence,
    functionName,
    source,
    reason,
    classIds,
    slot,
    allowed,
  ]: PackedSite): HTMLElement {
    const { texts, classes } = this.data;
    const subject = classIds.map((id) => element('div', {}, classLink(classes[id])));
    return row(
      address,
      badge(texts[outcome] as Outcome),
      element('div', {}, ...subject, element('div', { class: 'muted' }, texts[reason])),
      typeof slot === 'number' ? figure(slot) : (slot ?? false),
      allowed !== null && figure(allowed),
      texts[evidence],
      element('div', {}, drawFunction(texts[functionName]), element('div', { class: 'muted' }, texts[source])),
    );
  }
}

function drawFunction(name: string): HTMLElement | string {
  if (name === '') return element('span', { class: 'muted' }, 'no symbol');
  const brief = abbreviate(name, LONGEST_FUNCTION);
  return brief === name ? name : element('details', {}, element('summary', {}, brief), name);
}
