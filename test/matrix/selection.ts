// Which cases meet which builds. The whole cross product takes too long for every run.
import { createHash } from 'node:crypto';
import { type Build, BUILDS, meets } from './builds.js';
import type { Case } from './cases.js';

const BUILDS_PER_CASE = 2;
const CASES_PER_BUILD = 1;
const USUAL_BUILD = 'gcc-O2';

/** For `npm run test:quick`: each kind of evidence, both compilers, and the usual ways to link. */
const QUICK_TITLES = [
  'hijack [gcc-O2-g]',
  'hijack [gcc-O0-stripped]',
  'hijack [gcc-no-pie-stripped]',
  'hijack [gcc-static-pie]',
  'hijack [clang-lld-icf]',
  'accessor_subclass [gcc-O2-g]',
  'c_interface_plugins [gcc-O2-stripped]',
  'c_tables [gcc-O2]',
  'casts [gcc-O2]',
  'exceptions [gcc-O2]',
  'families [gcc-O2-stripped]',
  'inheritance [gcc-O2]',
  'jump_targets [gcc-O2]',
  'library [gcc-O2]',
  'member_pointers [gcc-O2]',
  'plugin [gcc-O2]',
  'rebuilt_by_method [clang-O1]',
  'reused_blocks [gcc-O2-stripped]',
  'tls_descriptors [gcc-O2]',
];

export interface Cell {
  subject: Case;
  build: Build;
  title: string;
}

/** `tier` is the value of VTV_TEST_MATRIX. */
export function selectCells(cases: Case[], tier: string | undefined): Cell[] {
  const cells = allCells(cases);
  if (tier === 'full') return cells;
  if (tier !== 'quick') return spreadOf(cells);
  return QUICK_TITLES.map((title) => {
    const cell = cells.find((each) => each.title === title);
    if (!cell) throw new Error(`the matrix has no ${title}`);
    return cell;
  });
}

function allCells(cases: Case[]): Cell[] {
  return cases.flatMap((subject) => {
    const builds = BUILDS.filter((build) => meets(build, subject.needs));
    const named = [...subject.always, ...subject.only];
    const stray = named.find((name) => name !== 'all' && !builds.some((build) => build.name === name));
    if (stray || builds.length === 0)
      throw new Error(`${subject.name} cannot be built ${stray ? `as ${stray}` : 'at all'}`);
    return builds.map((build) => ({ subject, build, title: `${subject.name} [${build.name}]` }));
  });
}

/** Every case and every build takes part. Cells are ranked by a hash, so that a new case hardly moves the others. */
function spreadOf(cells: Cell[]): Cell[] {
  const rank = ({ title }: Cell) => createHash('sha256').update(title).digest().readUInt32BE();
  const ranked = cells.filter(({ subject }) => subject.only.length === 0).sort((a, b) => rank(a) - rank(b));
  const isAmongFirst = (count: number, cell: Cell, side: 'subject' | 'build') =>
    ranked.filter((other) => other[side] === cell[side]).indexOf(cell) < count;
  const isChosen = (cell: Cell) =>
    [USUAL_BUILD, ...cell.subject.always].some((name) => name === 'all' || name === cell.build.name) ||
    isAmongFirst(BUILDS_PER_CASE, cell, 'subject') ||
    isAmongFirst(CASES_PER_BUILD, cell, 'build');
  return cells.filter((cell) =>
    cell.subject.only.length > 0 ? cell.subject.only.includes(cell.build.name) : isChosen(cell),
  );
}
