// Which cases meet which builds. The whole cross product takes too long for every run.
import { createHash } from 'node:crypto';
import { type Build, BUILDS, meets } from './builds.js';
import type { Case } from './cases.js';

const BUILDS_PER_CASE = 2;
const CASES_PER_BUILD = 1;
const USUAL_BUILD = 'gcc-O2';

export interface Cell {
  subject: Case;
  build: Build;
  title: string;
}

export function allCells(cases: Case[]): Cell[] {
  return cases.flatMap((subject) => {
    const builds = BUILDS.filter((build) => meets(build, subject.needs));
    const stray = subject.always.find((name) => name !== 'all' && !builds.some((build) => build.name === name));
    if (stray || builds.length === 0)
      throw new Error(`${subject.name} cannot be built ${stray ? `as ${stray}` : 'at all'}`);
    return builds.map((build) => ({ subject, build, title: `${subject.name} [${build.name}]` }));
  });
}

/** Every case and every build takes part. Cells are ranked by a hash, so that a new case hardly moves the others. */
export function spreadOf(cells: Cell[]): Cell[] {
  const rank = ({ title }: Cell) => createHash('sha256').update(title).digest().readUInt32BE();
  const ranked = cells.toSorted((a, b) => rank(a) - rank(b));
  const isAmongFirst = (count: number, cell: Cell, side: 'subject' | 'build') =>
    ranked.filter((other) => other[side] === cell[side]).indexOf(cell) < count;
  return cells.filter(
    (cell) =>
      [USUAL_BUILD, ...cell.subject.always].some((name) => name === 'all' || name === cell.build.name) ||
      isAmongFirst(BUILDS_PER_CASE, cell, 'subject') ||
      isAmongFirst(CASES_PER_BUILD, cell, 'build'),
  );
}
