// Reads the finished file as a stranger would, and holds it against the input and the plan. It shares no code with
// the writer, and takes from it only the list of what it meant to change.
import type { Analysis } from '../analysis/analysis.js';
import { ElfFile } from '../elf/file.js';
import { Module } from '../elf/module.js';
import { contains, findRange, getOrCreate, type Range } from '../support/collections.js';
import { hex } from '../support/numbers.js';
import { formAt, immediateAt } from '../x86/decode/decoder.js';
import { endsFlow, IMMEDIATE, isBranch, Op } from '../x86/decode/forms.js';
import { compareContents, compareLinking } from './comparison.js';
import type { Installation } from './install.js';
import { expect } from './read-back-error.js';
import { checksOf, type Patch } from '../patch/steps.js';
import { isCalled } from '../patch/windows.js';

export function readBack(analysis: Analysis, installation: Installation): void {
  const result = new Module(new ElfFile(installation.contents));
  compareContents(analysis, installation, result);
  compareLinking(analysis.module, result);
  const walker = new TrampolineWalker(analysis, installation, result);
  for (const patch of analysis.patches) walker.follow(patch);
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
    for (const { checkpoint, vptr } of checksOf(patch)) {
      const { record } = this.installation.catalogue.compile(checkpoint.demand);
      expect(reached.has(`${vptr} ${record}`), where('does not lead to its check'));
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
