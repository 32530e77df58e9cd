import { STT } from '../elf/constants.js';
import type { Module } from '../elf/module.js';
import type { FrameDescription } from '../elf/unwind-tables.js';
import { findRange, type Range } from '../support/collections.js';
import { compact } from '../support/numbers.js';

/** A contiguous stretch of code: a whole function, or its hot or cold part. */
export interface Part extends Range {
  /** Where `start` lies in the file. */
  readonly offset: number;
  readonly frame: FrameDescription | undefined;
  /** If its bounds were found from the code alone: whether a call can enter at its start, or only a jump. */
  readonly foundAs?: 'function' | 'fragment';
}

/** A class, as literals share their layout with all that start alike, and one double among those would box every address. */
class DescribedPart implements Part {
  constructor(
    readonly start: number,
    readonly end: number,
    readonly offset: number,
    readonly frame: FrameDescription | undefined,
  ) {}
}

/** Function bounds from the unwind tables, and from symbols where those are silent; sorted and disjoint. */
export function findParts(module: Module): Part[] {
  const described = disjointParts(module, module.unwind.frames, (frame) => frame);
  const named = module
    .definedSymbols()
    .filter(({ type, address, size }) => type === STT.FUNC && size > 0 && !findRange(described, address))
    .filter(({ address, size }) => !findRange(described, address + size - 1))
    .map(({ address, size }) => ({ start: address, end: address + size, frame: undefined }));
  if (named.length === 0) return described;
  return disjointParts(
    module,
    [...described, ...named].sort((a, b) => a.start - b.start),
    ({ frame }) => frame,
  );
}

function disjointParts<T extends Range>(
  module: Module,
  candidates: readonly T[],
  frameOf: (candidate: T) => Part['frame'],
): Part[] {
  const parts: Part[] = [];
  for (const candidate of candidates) {
    const { start, end } = candidate;
    const offset = module.file.offsetOf(start, end - start);
    if (offset === undefined || !module.memory.isCode(start) || start < (parts.at(-1)?.end ?? 0)) continue;
    parts.push(new DescribedPart(compact(start), compact(end), compact(offset), frameOf(candidate)));
  }
  return parts;
}

/** The code that no part covers: padding, data, and functions that are yet to be found. */
export function findGaps(module: Module, parts: readonly Part[]): Part[] {
  const gaps: Part[] = [];
  const add = (start: number, end: number): void => {
    const offset = start < end ? module.file.offsetOf(start, end - start) : undefined;
    if (offset !== undefined) gaps.push({ start, end, offset, frame: undefined });
  };
  let next = 0;
  for (const range of module.memory.code) {
    let position = range.start;
    for (; next < parts.length && parts[next].start < range.end; next++) {
      add(position, parts[next].start);
      position = parts[next].end;
    }
    add(position, range.end);
  }
  return gaps;
}
