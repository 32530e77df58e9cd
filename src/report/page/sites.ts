// The calls, or the other reads of a vptr: a table that can be searched, and filtered by check, evidence and class.
import { classLink } from './classes.js';
import { badge } from './coverage.js';
import type { Outcome, PackedSite, PageClass, PageData } from './data.js';
import { button, element, figure } from './dom.js';
import { abbreviate } from './names.js';
import { Search } from './search.js';

const LISTS = {
  sites: { id: 'calls', title: 'Virtual calls', noun: ['call', 'calls'], use: 'Slot' },
  reads: { id: 'reads', title: 'Other reads of a vptr', noun: ['read', 'reads'], use: 'Kind' },
} as const;
const COLUMNS = ['address', 'check', 'class', 'use', 'targets', 'allowed', 'evidence', 'function'] as const;
type Column = (typeof COLUMNS)[number];
const COLUMN_KEYS: Readonly<Partial<Record<Column, string>>> = {
  targets: "Targets: how many of this file's functions the call can still reach.",
  allowed: "Vtables: how many of this file's address points pass.",
};
const LONGEST_FUNCTION = 110;
const LONGEST_FILTER = 40;

export class SiteTable {
  readonly section: HTMLElement;
  private readonly search: Search<PackedSite>;
  private readonly columns: readonly Column[];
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
    const labels: Record<Column, string> = {
      address: 'Address',
      check: 'Check',
      class: 'Class',
      use,
      targets: 'Targets',
      allowed: 'Vtables',
      evidence: 'Evidence',
      function: 'Function',
    };
    this.columns = COLUMNS.filter((column) => data[which].some((site) => hasValue(site, column, data.texts)));
    const headings = this.columns.map((column) =>
      element('th', { scope: 'col', class: `of-${column}` }, labels[column]),
    );
    const key = this.columns.flatMap((column) => COLUMN_KEYS[column] ?? []).join(' ');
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
      key !== '' && element('p', { class: 'muted' }, key),
      element(
        'div',
        { class: 'sheet' },
        element('table', {}, element('thead', {}, element('tr', {}, ...headings)), list),
        more,
      ),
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

  private drawRow(site: PackedSite): HTMLElement {
    const [address, outcome, evidence, functionName, source, reason, classIds, slot, allowed, targets, relaxations] =
      site;
    const { texts, classes } = this.data;
    const note = (text: string): HTMLElement => element('div', { class: 'muted' }, text);
    const cells: Record<Column, (Node | string)[]> = {
      address: [address],
      check: [badge(texts[outcome] as Outcome), note(texts[relaxations] && `relaxed: ${texts[relaxations]}`)],
      class: [...classIds.map((id) => element('div', {}, classLink(classes[id]))), note(texts[reason])],
      use: [typeof slot === 'number' ? figure(slot) : (slot ?? '')],
      targets: [targets === null ? '' : figure(targets)],
      allowed: [allowed === null ? '' : figure(allowed)],
      evidence: [texts[evidence]],
      function: [drawFunction(texts[functionName]), note(texts[source])],
    };
    return element(
      'tr',
      {},
      ...this.columns.map((column) => element('td', { class: `of-${column}` }, ...cells[column])),
    );
  }
}

/** A hardened file, for one, records no class or targets; an empty column would read as none. */
function hasValue(site: PackedSite, column: Column, texts: readonly string[]): boolean {
  const [, , , , , reason, classIds, slot, allowed, targets] = site;
  if (column === 'class') return classIds.length > 0 || texts[reason] !== '';
  const figures: Partial<Record<Column, unknown>> = { use: slot, allowed, targets };
  return figures[column] !== null;
}

function drawFunction(name: string): HTMLElement | string {
  if (name === '') return element('span', { class: 'muted' }, 'no symbol');
  const brief = abbreviate(name, LONGEST_FUNCTION);
  return brief === name ? name : element('details', {}, element('summary', {}, brief), name);
}
