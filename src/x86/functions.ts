import { STT } from '../elf/constants.js';
import type { Module } from '../elf/module.js';
import type { FrameDescription } from '../elf/unwind-tables.js';
import { findRange, type Range } from '../support/collections.js';

/** A contiguous stretch of code: a whole function, or its hot or cold part. */
export interface Part extends Range {
  /** Where `start` lies in the file. */
  readonly offset: number;
  readonly frame: FrameDescription | undefined;
  /** If its bounds were found from the code alone: whether a call can enter at its start, or only a jump. */
  readonly foundAs?: 'function' | 'fragment';
}

/** Function bounds from the unwind tables, and from symbols where those are silent; sorted and disjoint. */
export function findParts(module: Module): Part[] {
  const described = disjointParts(
    module,
    module.unwind.frames.map((frame) => ({ start: frame.start, end: frame.end, frame })),
  );
  const named = module
    .definedSymbols()
    .filter(({ type, address, size }) => type === STT.FUNC && size > 0 && !findRange(described, address))
    .filter(({ address, size }) => !findRange(described, address + size - 1))
    .map(({ address, size }) => ({ start: address, end: address + size, frame: undefined }));
  return disjointParts(
    module,
    [...described, ...named].sort((a, b) => a.start - b.start),
  );
}

function disjointParts(module: Module, candidates: readonly Omit<Part, 'offset'>[]): Part[] {
  const parts: Part[] = [];
  for (const { start, end, frame } of candidates) {
    const offset = module.file.offsetOf(start, end - start);
    if (offset === undefined || !module.memory.isCode(start) || start < (parts.at(-1)?.end ?? 0)) continue;
    parts.push({ start, end, offset, frame });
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
