// Holds the contents and the loader's tables of the finished file against those of the input.
import type { Analysis } from '../analysis/analysis.js';
import { HEADER_SIZE, PT } from '../elf/constants.js';
import type { Module } from '../elf/module.js';
import { findGnuNote, NT_GNU_BUILD_ID } from '../elf/notes.js';
import { NEAR_BRANCH_SIZE } from '../patch/windows.js';
import { mergeRanges, type Range } from '../support/collections.js';
import { hex } from '../support/numbers.js';
import type { Installation } from './install.js';
import { expect } from './read-back-error.js';

export function compareContents({ module, patches }: Analysis, { output }: Installation, result: Module): void {
  const { file } = module;
  const header = file.loads[0].address - file.loads[0].offset;
  const dynamic = file.segment(PT.DYNAMIC);
  const patched = patches.flatMap(({ start, end, island }) => [
    { start, end },
    ...(island ? [{ start: island, end: island + NEAR_BRANCH_SIZE }] : []),
  ]);
  const planned = mergeRanges([
    ...patched,
    { start: header, end: header + HEADER_SIZE },
    ...(output.frontSize > 0 ? buildIdOf(module) : []),
    ...(output.repacked ? [output.repacked] : []),
    ...(dynamic ? [{ start: dynamic.address, end: dynamic.address + dynamic.fileSize }] : []),
    // A table may take the place of the alignment before it.
    ...output.moves.map(({ from, oldSize }) => ({
      start: from - ALIGNMENT_SLACK * Number(!module.memory.isCode(from - 1)),
      end: from + oldSize,
    })),
    ...output.moves.map(({ to, newSize }) => ({ start: to, end: to + newSize })),
  ]);
  const patchedSize = patched.reduce((sum, { start, end }) => sum + end - start, 0);
  expect(
    mergeRanges(patched).reduce((sum, { start, end }) => sum + end - start, 0) === patchedSize,
    () => 'two patches overlap',
  );
  for (const load of file.loads) {
    const before = file.bytesAt(load.address, load.fileSize, 'segment');
    const after = result.file.bytesAt(load.address, load.fileSize, 'segment');
    expect(
      load.memorySize === 0 || result.file.loadAt(load.address)?.flags === load.flags,
      () => 'a segment has other permissions',
    );
    for (const { start, end } of between(planned, { start: load.address, end: load.address + load.fileSize })) {
      const [from, to] = [start - load.address, end - load.address];
      expect(
        before.compare(after, from, to, from, to) === 0,
        () => `bytes changed between ${hex(start)} and ${hex(end)}`,
      );
    }
  }
}

const ALIGNMENT_SLACK = 64;

function buildIdOf({ file }: Module): Range[] {
  const id = findGnuNote(file, NT_GNU_BUILD_ID);
  if (id?.buffer !== file.bytes.buffer) return [];
  const offset = id.byteOffset - file.bytes.byteOffset;
  return file.loads
    .filter((load) => offset >= load.offset && offset < load.offset + load.fileSize)
    .map((load) => load.address + offset - load.offset)
    .map((start) => ({ start, end: start + id.length }));
}

function between(ranges: readonly Range[], within: Range): Range[] {
  const gaps: Range[] = [];
  let start = within.start;
  for (const range of ranges) {
    gaps.push({ start, end: Math.min(range.start, within.end) });
    start = Math.max(start, range.end);
  }
  return [...gaps, { start, end: within.end }].filter((gap) => gap.start < gap.end);
}

/** The loader's tables were moved and renumbered; they must still say all that they said. */
export function compareLinking(input: Module, result: Module): void {
  const end = input.file.loads.at(-1)!.address + input.file.loads.at(-1)!.memorySize;
  const placeCount = ({ relocations }: Module): number => relocations.places.within(0, end).length;
  expect(placeCount(result) === placeCount(input), () => 'relocations were lost');
  const symbolicAt = result.relocations.indexSymbolic();
  input.relocations.forEachUnusual(({ address, symbolIndex, type }) => {
    if (symbolIndex === 0) return;
    const kept = symbolicAt(address);
    const [before, after] = [input.dynamicSymbols[symbolIndex], result.dynamicSymbols[kept?.symbolIndex ?? 0]];
    expect(
      kept?.type === type && before.name === after.name && before.address === after.address,
      () => `the relocation at ${hex(address)} changed`,
    );
  });
  expect(
    String(input.dynamic.neededLibraries) === String(result.dynamic.neededLibraries) &&
      input.interpreter === result.interpreter,
    () => 'its dependencies changed',
  );
  expect(
    input.unwind.frames.every(({ start, exceptionTable }, position) => {
      const frame = result.unwind.frames.at(position);
      return frame?.start === start && frame.exceptionTable === exceptionTable;
    }),
    () => 'its unwind table changed',
  );
}
