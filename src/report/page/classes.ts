// The classes: a searchable list, the hierarchy drawn around the chosen one, and its facts.
import type { BaseReport } from '../model.js';
import type { PageClass } from './data.js';
import { drawDiagram, linkTo } from './diagram.js';
import { button, counted, element, figure, walkWithArrows } from './dom.js';
import { Family, generations } from './family.js';
import { MOST_DRAWN } from './layout.js';
import { abbreviate } from './names.js';
import { Search } from './search.js';

const FEW_CLASSES = 12;
/** In pixels, to the right of the chosen class. */
const ROOM_FOR_DERIVED = 360;
const LONGEST_LINK = 70;
const LONGEST_ENTRY = 36;
const DIAGRAM_KEY =
  'Bases are on the left. Number: set size. Green: has calls. ' +
  'Dashed box: imported. Dashed line: virtual base. …: more derive from it.';

export function classLink({ id, name }: PageClass): HTMLElement {
  return element('a', { href: linkTo(id), title: name }, abbreviate(name, LONGEST_LINK));
}

export class ClassBrowser {
  readonly section: HTMLElement;
  private readonly search: Search<PageClass>;
  private readonly family: Family;
  private readonly list = element('div', { class: 'entries' });
  private readonly canvas = element('div', { class: 'canvas', role: 'group', 'aria-label': 'Class hierarchy' });
  private readonly facts = element('div', { class: 'facts' });
  private readonly fitsWhole: boolean;
  /** What is chosen at first: nothing if all the classes can be drawn, and otherwise the one with the largest set. */
  private readonly first: number | undefined;
  private chosen: number | undefined;

  constructor(
    private readonly classes: readonly PageClass[],
    private readonly showCalls: (type: PageClass) => void,
  ) {
    const items = classes.toSorted(
      (a, b) => b.setSize - a.setSize || b.sites - a.sites || a.name.localeCompare(b.name),
    );
    this.family = new Family(items);
    this.fitsWhole = classes.length <= MOST_DRAWN;
    this.first = this.fitsWhole ? undefined : items[0].id;
    this.search = new Search({
      items,
      noun: ['class', 'classes'],
      placeholder: 'Class name or vtable address',
      list: this.list,
      textOf: ({ name, vtables }) => `${name} ${vtables.map(([address]) => address).join(' ')}`,
      draw: (type) => this.drawEntry(type),
    });
    const { input, status, more } = this.search;
    const results = element(
      'div',
      { class: 'results', role: 'group', 'aria-label': 'Classes by set size' },
      this.list,
      more,
    );
    const caption = element('div', { class: 'caption' }, status, element('span', { class: 'muted' }, 'set size'));
    [results, this.canvas].forEach(walkWithArrows);
    this.section = element(
      'section',
      { id: 'classes' },
      element('h2', {}, 'Classes'),
      element(
        'div',
        { class: classes.length > FEW_CLASSES ? 'browser' : 'browser is-small' },
        element('div', { class: 'finder' }, input, caption, results),
        element(
          'div',
          { class: 'picture' },
          this.facts,
          this.canvas,
          element('p', { class: 'key muted' }, DIAGRAM_KEY),
        ),
      ),
    );
    this.search.refresh();
  }

  /** Shows the class that a link of `linkTo` names. */
  follow(hash: string): void {
    const id = this.classes.find((type) => linkTo(type.id) === hash)?.id;
    const hadFocus = [this.canvas, this.facts].some((part) => part.contains(document.activeElement));
    this.chosen = id ?? this.first;
    this.facts.replaceChildren(...this.describe());
    this.canvas.replaceChildren(drawDiagram(this.classes, this.family, this.chosen));
    this.list.querySelectorAll('a').forEach((entry) => this.markIfChosen(entry));
    const box = this.canvas.querySelector<SVGAElement>('[aria-current]');
    const { x = 0, width = 0 } = box?.getBBox() ?? {};
    this.canvas.scrollTo(Math.min(x + width + ROOM_FOR_DERIVED - this.canvas.clientWidth, x), 0);
    if (id !== undefined) this.section.scrollIntoView({ block: 'nearest' });
    if (hadFocus) (box ?? this.canvas).focus({ preventScroll: true });
  }

  private drawEntry({ id, name, setSize }: PageClass): HTMLElement {
    const entry = element(
      'a',
      { href: linkTo(id), title: name, tabindex: -1 },
      element('span', {}, abbreviate(name, LONGEST_ENTRY)),
      element('span', { class: 'muted' }, figure(setSize)),
    );
    this.markIfChosen(entry);
    return entry;
  }

  private markIfChosen(entry: HTMLAnchorElement): void {
    entry.ariaCurrent = this.chosen !== undefined && entry.hash === linkTo(this.chosen) ? 'true' : null;
  }

  private describe(): HTMLElement[] {
    if (this.chosen === undefined)
      return [element('p', { class: 'muted' }, 'All classes. Choose one for its vtables and calls.')];
    const type = this.classes[this.chosen];
    const descendants = generations([type.id], this.family.derived).flat().length - 1;
    const vtables = type.vtables.map(
      ([address, offset, slots]) => `${address} (${counted(slots, 'slot')}${offset ? `, at +${offset}` : ''})`,
    );
    const facts: [string, ...(Node | string)[]][] = [
      [
        'Set',
        `${counted(type.setSize, 'address point')}; ${counted(descendants, 'class derives', 'classes derive')} from it`,
      ],
      ['Bases', ...type.bases.flatMap((base, index) => [index > 0 ? ', ' : '', ...this.describeBase(base)])],
      ['Vtables', vtables.join(', ') || (type.imported ? 'in another module' : 'none in this file')],
      [
        'Calls',
        ...(type.sites > 0
          ? [button({ class: 'link' }, () => this.showCalls(type), `${counted(type.sites, 'call')} checked against it`)]
          : []),
      ],
      ['Map variable', type.mapVariable],
    ];
    const entries = facts
      .filter((fact) => fact.length > 1)
      .flatMap(([term, ...parts]) => [element('dt', {}, term), element('dd', {}, ...parts)]);
    const back = this.fitsWhole && element('a', { href: '#classes' }, 'All classes');
    return [element('div', { class: 'caption' }, element('h3', {}, type.name), back), element('dl', {}, ...entries)];
  }

  private describeBase({ id, name, virtual, offset }: BaseReport): (Node | string)[] {
    const label = id === null ? abbreviate(name || 'unknown', LONGEST_LINK) : classLink(this.classes[id]);
    return [label, virtual ? ' (virtual)' : offset ? ` (at +${offset})` : ''];
  }
}
