// Who derives from whom. This folder is the page's script, which runs in a browser; the other views borrow from it.
import type { ClassReport } from '../model.js';

type Member = Pick<ClassReport, 'id' | 'bases'>;

/** The hierarchy by class id, without the bases that have no vptr. Lists keep the order of the classes given. */
export class Family {
  readonly roots: number[] = [];
  readonly bases: number[][];
  readonly derived: readonly number[][];

  constructor(classes: readonly Member[]) {
    this.bases = classes.map(() => []);
    this.derived = classes.map(() => []);
    for (const { id, bases } of classes) {
      this.bases[id] = [...new Set(bases.flatMap((base) => base.id ?? []))];
      if (this.bases[id].length === 0) this.roots.push(id);
      for (const base of this.bases[id]) this.derived[base].push(id);
    }
  }
}

/** The starts, then all that the links lead to from them, one generation at a time. */
export function generations(starts: readonly number[], links: readonly (readonly number[])[]): number[][] {
  const seen = new Set(starts);
  const found = [[...starts]];
  for (const generation of found) {
    const next = generation.flatMap((id) => links[id]).filter((id) => !seen.has(id) && seen.add(id));
    if (next.length > 0) found.push(next);
  }
  return found;
}
