// Who derives from whom. This folder is the page's script, which runs in a browser; the other views borrow from it.
import type { ClassReport } from '../model.js';

type Member = Pick<ClassReport, 'id' | 'name' | 'bases'>;

/** The hierarchy by class id, without the bases that have no vptr. Lists of derived classes are sorted by name. */
export class Family {
  readonly roots: number[] = [];
  readonly bases: readonly number[][];
  readonly derived: readonly number[][];

  constructor(classes: readonly Member[]) {
    this.bases = classes.map(({ bases }) => [...new Set(bases.flatMap(({ id }) => id ?? []))]);
    this.derived = classes.map(() => []);
    for (const { id } of classes.toSorted((a, b) => Number(a.name > b.name) - Number(a.name < b.name))) {
      if (this.bases[id].length === 0) this.roots.push(id);
      for (const base of this.bases[id]) this.derived[base].push(id);
    }
  }
}

/** The starts and all that the links lead to from them, nearest first. */
export function reachable(starts: readonly number[], links: readonly (readonly number[])[]): number[] {
  const found = new Set(starts);
  for (const id of found) for (const next of links[id]) found.add(next);
  return [...found];
}
