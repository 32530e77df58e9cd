// Reads the finished file as a stranger would, and holds it against the input and the plan. It shares no code with
// the writer, and takes from it only the list of what it meant to change.
import type { Analysis } from '../analysis/analysis.js';
import { PT } from '../elf/constants.js';
import { Module } from '../elf/module.js';
import { contains, findRange, getOrCreate, mergeRanges, type Range } from '../support/collections.js';
import { hex } from '../support/numbers.js';
import { formAt, immediateAt } from '../x86/decoder.js';
import { endsFlow, IMMEDIATE, isBranch, Op } from '../x86/forms.js';
import type { Installation } from './install.js';
import { checksOf, type Patch } from '../patch/steps.js';
import { isCalled, NEAR_BRANCH_SIZE } from '../patch/windows.js';

/** The rewriter has made a mistake. Nothing may be written. */
export class ReadBackError extends Error {
  override name = 'ReadBackError';
}

function expect(condition: boolean, problem: () => string): asserts condition {
  if (!condition) throw new ReadBackError(`the hardened file fails its read-back: ${problem()}`);
}

export function readBack(analysis: Analysis, installation: Installation): void {
  const result = new Module(installation.bytes);
  compareContents(analysis, installation, result);
  compareLinking(analysis.module, result);
  const walker = new TrampolineWalker(analysis, installation, result);
  for (const patch of analysis.patches) walker.follow(patch);
}

function compareContents({ module, patches }: Analysis, { output }: Installation, result: Module): void {
  const { file } = module;
  const headersEnd = file.headers.segmentTableOffset + file.segments.length * 56;
  const dynamic = file.segment(PT.DYNAMIC);
  const patched = patches.flatMap(({ start, end, island }) => [
    { start, end },
    ...(island ? [{ start: island, end: island + NEAR_BRANCH_SIZE }] : []),
  ]);
  const planned = mergeRanges([
    ...patched,
    { start: file.loads[0].address, end: file.loads[0].address - file.loads[0].offset + headersEnd },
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
function compareLinking(input: Module, result: Module): void {
  const end = input.file.loads.at(-1)!.address + input.file.loads.at(-1)!.memorySize;
  const kept = result.relocations.filter(({ address }) => address < end);
  const original = new Set(input.relocations.map(({ address }) => address));
  expect(new Set(kept.map(({ address }) => address)).size === original.size, () => 'relocations were lost');
  const byAddress = new Map(kept.filter(({ symbolIndex }) => symbolIndex !== 0).map((each) => [each.address, each]));
  for (const { address, symbolIndex, type } of input.relocations) {
    if (symbolIndex === 0) continue;
    const [before, after] = [
      input.dynamicSymbols[symbolIndex],
      result.dynamicSymbols[byAddress.get(address)?.symbolIndex ?? 0],
    ];
    expect(
      byAddress.get(address)?.type === type && before.name === after.name && before.address === after.address,
      () => `the relocation at ${hex(address)} changed`,
    );
  }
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

class TrampolineWalker {
  private readonly added: Range;
  /** By entry point: each register and Check record that some path hands to the run time. */
  private readonly checksFrom = new Map<number, ReadonlySet<string>>();

  constructor(
    private readonly analysis: Analysis,
    private readonly installation: Installation,
    private readonly result: Module,
  ) {
    this.added = { start: installation.added.code.origin, end: installation.added.code.address };
  }

  follow(patch: Patch): void {
    const where = (problem: string) => (): string => `the patch at ${hex(patch.start)} ${problem}`;
    let branch = this.decode(patch.start);
    while (branch.form.op === Op.Nop) branch = this.decode(branch.next);
    expect(branch.form.op === (isCalled(patch.tactic) ? Op.Call : Op.Jump), where('is not the planned branch'));
    expect(
      isCalled(patch.tactic) ? branch.next === patch.end : branch.next <= patch.end,
      where('ends in the wrong place'),
    );
    if (patch.island !== undefined) branch = this.decode(branch.target ?? NaN);
    const { target } = branch;
    expect(target !== undefined && contains(this.added, target), where('leads to no trampoline'));
    expect(findRange(this.result.unwind.frames, target) !== undefined, where('leads to code with no unwind record'));
    const reached = this.checksAt(target);
    for (const { checkpoint } of checksOf(patch)) {
      const { record } = this.installation.catalogue.compile(checkpoint.demand);
      expect(reached.has(`${checkpoint.register} ${record}`), where('does not lead to its check'));
    }
  }

  private checksAt(entry: number): ReadonlySet<string> {
    return getOrCreate(this.checksFrom, entry, () => {
      const found = new Set<string>();
      const starts = new Set([entry]);
      for (const start of starts) {
        const pushed: number[] = [];
        for (let instruction = this.decode(start); ; instruction = this.decode(instruction.next)) {
          const { form, target, immediate } = instruction;
          if (form.op === Op.Push) pushed.push(form.first === IMMEDIATE ? immediate : form.first);
          if (target === this.installation.added.verify) found.add(pushed.slice(-2).join(' '));
          else if (target !== undefined && !contains(this.added, target)) this.checkReturn(target);
          else if (target !== undefined && form.op === Op.Call)
            for (const check of this.checksAt(target)) found.add(check);
          else if (target !== undefined) starts.add(target);
          if (endsFlow(form)) break;
        }
      }
      return found;
    });
  }

  private checkReturn(target: number): void {
    const { code, patches } = this.analysis;
    const isOverwritten = (findRange(patches, target)?.start ?? target) !== target;
    const isInstruction = code.references.startsInstruction(target) || !code.partAt(target);
    expect(isInstruction && !isOverwritten, () => `a trampoline jumps to ${hex(target)}, where no instruction starts`);
  }

  private decode(address: number): {
    form: NonNullable<ReturnType<typeof formAt>>;
    next: number;
    immediate: number;
    target: number | undefined;
  } {
    const { bytes } = this.result.file;
    const offset = this.result.file.offsetOf(address);
    const form = offset === undefined ? undefined : formAt(bytes, offset, bytes.length);
    expect(form !== undefined, () => `the code at ${hex(address)} does not decode`);
    const [next, immediate] = [address + form.length, immediateAt(bytes, offset!, form)];
    return { form, next, immediate, target: isBranch(form) && form.first === IMMEDIATE ? next + immediate : undefined };
  }
}
