// The code that could not be searched for calls. It counts against coverage, so that 100% means all.
import { findStrayCalls } from '../calls/stray-calls.js';
import { contains, type Range } from '../support/collections.js';
import type { CodeIndex, Routine } from '../x86/code-index.js';
import type { Part } from '../x86/functions.js';
import { Trait } from '../x86/part-table.js';
import { findGoCode } from './go-code.js';

export interface Unexamined extends Range {
  readonly reason: string;
  /** How many unchecked calls it stands for: those that a plain scan shows and that are no sites, and at least one. */
  readonly callCount: number;
}

const REASONS = {
  undecodable: 'it holds data, or an instruction of unknown length',
  notEntered: 'it is no whole function, and nothing shows which function it belongs to',
  untraced: 'it is data, or code whose flow cannot be followed',
} as const;

/** Whether it is known how control gets into a function. Cold parts that no function was seen to jump to lack that. */
export function isEntered(code: CodeIndex, { parts }: Routine): boolean {
  return parts.some((part) => !part.foundAs || !code.isFragment(part));
}

/** A test of whether the code at an address may come from a C++ compiler. */
export function mayBeCxx(code: CodeIndex): (address: number) => boolean {
  const go = findGoCode(code);
  return (address) => !go || !contains(go, address);
}

/** Only code with an indirect branch can hide a virtual call. `sites` are the calls that were found. */
export function findUnexamined(code: CodeIndex, sites: ReadonlySet<number>): Unexamined[] {
  const isCxx = mayBeCxx(code);
  const describe = (part: Part, reason: string): Unexamined => {
    const strayCalls = findStrayCalls(code.module.file.bytes, part).filter((address) => !sites.has(address));
    return { start: part.start, end: part.end, reason, callCount: Math.max(strayCalls.length, 1) };
  };
  return [
    ...code.routines
      .filter((routine) => routine.hasIndirectBranch && !(routine.isDecodable && isEntered(code, routine)))
      .flatMap(({ parts, isDecodable }) =>
        parts.map((part) => describe(part, isDecodable ? REASONS.notEntered : REASONS.undecodable)),
      ),
    ...code.gaps.filter((gap) => gap.traits & Trait.IndirectBranch).map((gap) => describe(gap, REASONS.untraced)),
  ]
    .filter(({ start }) => isCxx(start))
    .sort((a, b) => a.start - b.start);
}
