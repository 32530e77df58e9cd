import type { PageClass } from './data.js';
import { figure, shape } from './dom.js';
import type { Family } from './family.js';
import { type Cell, layOut } from './layout.js';
import { abbreviate } from './names.js';

/** In pixels. The font is monospaced, so a label's width follows from its length. */
const GRID = { margin: 14, row: 32, box: 24, gap: 40, padding: 8, letter: 7.25 } as const;
const LONGEST_LABEL = 40;

interface Box {
  readonly type: PageClass;
  readonly label: string;
  readonly note: string;
  readonly x: number;
  /** Of its middle. */
  readonly y: number;
  readonly width: number;
}

export function linkTo(id: number): string {
  return `#class-${id}`;
}

export function drawDiagram(classes: readonly PageClass[], family: Family, focus: number | undefined): SVGElement {
  const boxes = measure(classes, family, layOut(family, focus), focus);
  const all = [...boxes.values()].sort((a, b) => a.y - b.y || a.x - b.x);
  const edges = all.flatMap((box) => {
    const links = box.type.bases.filter(({ id }) => id !== null && boxes.has(id));
    return links.map(({ id, virtual }) => drawEdge(boxes.get(id!)!, box, virtual, links.length === 1));
  });
  const size = {
    width: all.reduce((right, { x, width }) => Math.max(right, x + width), 0) + GRID.margin,
    height: (all.at(-1)?.y ?? 0) + GRID.box / 2 + GRID.margin,
  };
  return shape('svg', size, ...edges, ...all.map((box) => drawBox(box, box.type.id === focus)));
}

function measure(
  classes: readonly PageClass[],
  family: Family,
  cells: ReadonlyMap<number, Cell>,
  focus: number | undefined,
): Map<number, Box> {
  const focusColumn = focus === undefined ? 0 : cells.get(focus)!.column;
  const widths: number[] = [];
  const labelled = [...cells].map(([id, { row, column }]) => {
    const type = classes[id];
    const label = abbreviate(type.name.replaceAll('(anonymous namespace)::', ''), LONGEST_LABEL);
    const hidden = column < focusColumn ? 0 : family.derived[id].filter((child) => !cells.has(child)).length;
    const note = `${figure(type.setSize)}${hidden > 0 ? ' …' : ''}`;
    widths[column] = Math.max(widths[column] ?? 0, (label.length + note.length + 2) * GRID.letter + 2 * GRID.padding);
    return { type, label, note, row, column };
  });
  const lefts: number[] = [GRID.margin];
  for (const width of widths) lefts.push(lefts.at(-1)! + width + GRID.gap);
  return new Map(
    labelled.map(({ row, column, ...box }) => [
      box.type.id,
      { ...box, x: lefts[column], y: GRID.margin + GRID.box / 2 + row * GRID.row, width: widths[column] },
    ]),
  );
}

/** The links of one base share a trunk, but those of a class with several bases are curved to stand apart. */
function drawEdge(base: Box, derived: Box, isVirtual: boolean, isOnlyBase: boolean): SVGElement {
  const start = base.x + base.width;
  const middle = (start + derived.x) / 2;
  const course = isOnlyBase
    ? `H${middle}V${derived.y}H${derived.x}`
    : `C${middle} ${base.y} ${middle} ${derived.y} ${derived.x} ${derived.y}`;
  return shape('path', { d: `M${start} ${base.y}${course}`, class: isVirtual ? 'virtual' : undefined });
}

function drawBox({ type, label, note, x, y, width }: Box, isFocus: boolean): SVGElement {
  const look = [type.imported && 'imported', type.sites > 0 && 'checked-against'].filter(Boolean).join(' ');
  return shape(
    'a',
    { href: linkTo(type.id), class: look, tabindex: -1, 'aria-current': isFocus ? 'true' : undefined },
    shape('title', {}, type.name),
    shape('rect', { x, y: y - GRID.box / 2, width, height: GRID.box, rx: 5 }),
    shape('text', { x: x + GRID.padding, y }, label),
    shape('text', { x: x + width - GRID.padding, y, class: 'note' }, note),
  );
}
