import { button, counted, element, figure } from './dom.js';

const PAGE_SIZE = 100;

export interface SearchOptions<Item> {
  readonly items: readonly Item[];
  readonly noun: readonly [one: string, many: string];
  readonly placeholder: string;
  /** Where the results go. */
  readonly list: HTMLElement;
  textOf(item: Item): string;
  draw(item: Item): HTMLElement;
  /** A further condition, such as a filter. */
  admits?(item: Item): boolean;
}

/** A search box and its results. Only a page of them is drawn at a time, which keeps a large file's page quick. */
export class Search<Item> {
  readonly input: HTMLInputElement;
  readonly status = element('span', { role: 'status', class: 'muted' });
  readonly more = button({ class: 'more' }, () => this.extend());
  private readonly texts: string[] = [];
  private matches: readonly Item[] = [];

  constructor(private readonly options: SearchOptions<Item>) {
    const { placeholder, noun } = options;
    this.input = element('input', {
      type: 'search',
      placeholder,
      'aria-label': `Search ${noun[1]}`,
      spellcheck: 'false',
    });
    this.input.addEventListener('input', () => this.refresh());
  }

  /** An item matches if it has every word of the query. */
  refresh(): void {
    const { options, texts } = this;
    const words = this.input.value.toLowerCase().match(/\S+/g) ?? [];
    this.matches = options.items.filter(
      (item, index) =>
        (options.admits?.(item) ?? true) &&
        words.every((word) => (texts[index] ??= options.textOf(item).toLowerCase()).includes(word)),
    );
    const all = counted(options.items.length, ...options.noun);
    const { length } = this.matches;
    this.status.textContent = length === options.items.length ? all : `${figure(length)} of ${all}`;
    options.list.replaceChildren();
    this.extend();
  }

  private extend(): void {
    const { options, matches, more } = this;
    const shown = options.list.childElementCount;
    options.list.append(...matches.slice(shown, shown + PAGE_SIZE).map((item) => options.draw(item)));
    const left = matches.length - options.list.childElementCount;
    more.hidden = left === 0;
    more.textContent = `Show more (${figure(left)} left)`;
  }
}
