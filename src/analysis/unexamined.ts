// The code that could not be searched for calls. It counts against coverage, so that 100% means all.
import { findStrayCalls } from '../calls/stray-calls.js';
import type { Range } from '../support/collections.js';
import type { CodeIndex, Routine } from '../x86/code-index.js';
import type { Part } from '../x86/functions.js';

export interface Unexamined extends Range {
  readonly reason: string;
  /** How many unchecked calls it stands for: those that a plain scan shows and that are no sites, and at least one. */
  readonly callCount: number;
}

const REASONS = {
  undecodable: 'it holds data, or an instruction of unknown length',
  handWritten: 'it has neither an unwind record nor a C++ name, as hand-written code does',
  noBounds: 'no unwind record or symbol gives the bounds of its functions',
} as const;

/** GCC's own start-up code has no unwind records, and makes no virtual call. */
const START_UP_CODE_SIZE = 256;

/** Only code with an indirect branch can hide a virtual call. `sites` are the calls that were found. */
export function findUnexamined(
  code: CodeIndex,
  isCompiled: (routine: Routine) => boolean,
  sites: ReadonlySet<number>,
): Unexamined[] {
  const describe = (part: Part, reason: string): Unexamined => {
    const strayCalls = findStrayCalls(code.module.file.bytes, part).filter((address) => !sites.has(address));
    return { start: part.start, end: part.end, reason, callCount: Math.max(strayCalls.length, 1) };
  };
  return [
    ...code.routines
      .filter((routine) => routine.hasIndirectBranch && !(routine.isDecodable && isCompiled(routine)))
      .filter(({ entry }) => code.calleeAt(entry).retpolineRegister === undefined)
      .flatMap(({ parts, isDecodable }) =>
        parts.map((part) => describe(part, isDecodable ? REASONS.handWritten : REASONS.undecodable)),
      ),
    ...code.gaps
      .filter((gap) => gap.hasIndirectBranch && gap.codeSize > START_UP_CODE_SIZE)
      .map((gap) => describe(gap, REASONS.noBounds)),
  ];
}
