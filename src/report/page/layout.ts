// Puts classes on a grid: bases to the left, derived classes to the right.
import { type Family, generations } from './family.js';

export interface Cell {
  readonly row: number;
  readonly column: number;
}

type Links = readonly (readonly number[])[];

/** How many classes are drawn on each side. The nearest generation is drawn however large it is. */
export const MOST_DRAWN = 300;

/** `focus` with its ancestors and descendants; without one, every hierarchy. */
export function layOut(family: Family, focus: number | undefined): Map<number, Cell> {
  if (focus === undefined) return fanOut(family.roots, family.derived, family.bases);
  const above = fanOut([focus], family.bases, family.derived);
  const below = fanOut([focus], family.derived, family.bases);
  const shift = Math.max(...[...above.values()].map(({ column }) => column));
  return new Map([
    ...[...above].map(([id, { row, column }]) => [id, { row, column: shift - column }] as const),
    ...[...below].map(([id, { row, column }]) => [id, { row, column: shift + column }] as const),
  ]);
}

/** A class's column is its longest distance from a start, so that every link leads the same way. */
function fanOut(starts: readonly number[], onward: Links, backward: Links): Map<number, Cell> {
  let count = 0;
  const fits = ({ length }: readonly number[], distance: number): boolean =>
    (count += length) <= MOST_DRAWN || distance < 2;
  const drawn = new Set(generations(starts, onward).filter(fits).flat());
  const columns = new Map<number, number>();
  const columnOf = (id: number): number => {
    if (!columns.has(id)) {
      const before = backward[id].filter((other) => drawn.has(other));
      columns.set(id, Math.max(-1, ...before.map(columnOf)) + 1);
    }
    return columns.get(id)!;
  };
  const cells = new Map<number, Cell>();
  let row = 0;
  const place = (id: number): void => {
    const column = columnOf(id);
    cells.set(id, { row, column });
    const rowBefore = row;
    for (const next of onward[id])
      if (drawn.has(next) && !cells.has(next) && columnOf(next) === column + 1) place(next);
    if (row === rowBefore) row++;
  };
  starts.forEach(place);
  return cells;
}
