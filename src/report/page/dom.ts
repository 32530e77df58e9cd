type Child = Node | string | false | undefined;
type Attributes = Readonly<Record<string, string | number | undefined>>;

const NUMBER_FORMAT = new Intl.NumberFormat('en');

/** Strings become text nodes, never markup. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return furnish(document.createElement(tag), attributes, children);
}

export function shape(tag: keyof SVGElementTagNameMap, attributes: Attributes = {}, ...children: Child[]): SVGElement {
  return furnish(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

function furnish<Target extends Element>(target: Target, attributes: Attributes, children: readonly Child[]): Target {
  for (const [name, value] of Object.entries(attributes))
    if (value !== undefined) target.setAttribute(name, `${value}`);
  for (const child of children) if (child) target.append(child);
  return target;
}

export function button(attributes: Attributes, onClick: () => void, ...children: Child[]): HTMLButtonElement {
  const made = element('button', { type: 'button', ...attributes }, ...children);
  made.addEventListener('click', onClick);
  return made;
}

export function table(headings: readonly string[], body: HTMLTableSectionElement): HTMLTableElement {
  const cells = headings.map((heading) => element('th', { scope: 'col' }, heading));
  return element('table', {}, element('thead', {}, element('tr', {}, ...cells)), body);
}

export function row(...cells: Child[]): HTMLTableRowElement {
  return element('tr', {}, ...cells.map((cell) => element('td', {}, cell)));
}

export function figure(count: number): string {
  return NUMBER_FORMAT.format(count);
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${figure(count)} ${count === 1 ? one : many}`;
}

/** Makes a container's links one stop for Tab, and lets the arrow keys move among them. Links need `tabindex="-1"`. */
export function walkWithArrows(container: HTMLElement): void {
  container.tabIndex = 0;
  container.addEventListener('keydown', (event) => {
    const links = Array.from(container.querySelectorAll('a'));
    const focused = links.findIndex((link) => link === document.activeElement);
    const start = Math.max(
      links.findIndex((link) => link.hasAttribute('aria-current')),
      0,
    );
    const step = (by: number): number => (focused < 0 ? start : focused + by);
    const moves: Record<string, number> = { ArrowDown: step(1), ArrowUp: step(-1), Home: 0, End: links.length - 1 };
    if (!Object.hasOwn(moves, event.key)) return;
    event.preventDefault();
    links[moves[event.key]]?.focus();
  });
}
