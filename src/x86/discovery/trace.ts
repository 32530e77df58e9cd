// Follows the flow from one address, to find how far the function, or the cold part, that starts there reaches.
import { WORD } from '../../elf/constants.js';
import type { Module } from '../../elf/module.js';
import { displacementAt, formAt, immediateAt } from '../decode/decoder.js';
import { type Form, IMMEDIATE, Op } from '../decode/forms.js';
import type { Part } from '../functions.js';
import { CALLEE_SAVED, has, isGeneral, Register, setOf } from '../registers.js';
import { StackDepth } from './stack-depth.js';
import { fillerLength, FUNCTION_ALIGNMENT, INT3, type Survey } from './survey.js';
import { addressTargets, distanceTargets } from './tables.js';

/** What all the traces of a module share. */
export interface Terrain {
  readonly module: Module;
  readonly survey: Survey;
  /** One bit for each byte of the file: whether a trace has been through an instruction that starts there. */
  readonly visited: Uint8Array;
  mayReturn(callee: number): boolean;
}

/** An address, and the depth of the stack on the way there. */
type Way = readonly [address: number, depth: number];

const STACK_REGISTERS = setOf(Register.Rsp, Register.Rbp);

export class Trace {
  /** The end of the furthest instruction reached. */
  end: number;
  /** True if the flow meets bytes that are no instruction, or runs into a place where other code starts. */
  isBroken = false;
  /** True if it has a call that would return to what seems to be the next function. */
  mayRunOn = false;
  /** The jumps that lead elsewhere. */
  exits: Way[] = [];
  readonly stack: StackDepth;
  private readonly bytes: Buffer;
  private readonly bias: number;
  /** The next place where another function may start, and the next where one certainly does. */
  private limit: number;
  private readonly hardLimit: number;
  private readonly pending: Way[] = [];
  /** These wait until last: a call may not return, and then the depth behind it is another block's. */
  private readonly returns: Way[] = [];
  /** The same, where an entry is in the way that may yet prove to be a label. */
  private readonly stalled: Way[] = [];
  /** The addresses that it takes, and how many of them have been tried as tables of distances and of labels. */
  private readonly taken: number[] = [];
  private tablesRead = 0;
  private labelsRead = 0;
  private hasDistanceTable = false;
  /** The depth at an indirect jump that stays in the function, and that no table explains. */
  private openDepth: number | undefined;
  /** The ways on which the flow has run into an entry. */
  private readonly overruns: Way[] = [];

  constructor(
    private readonly terrain: Terrain,
    private readonly gap: Part,
    readonly start: number,
  ) {
    const { module, survey } = terrain;
    this.bytes = module.file.bytes;
    this.bias = gap.offset - gap.start;
    this.stack = new StackDepth(this.bytes);
    this.end = start;
    this.limit = Math.min(survey.nextEntry(start), gap.end);
    this.hardLimit = Math.min(survey.nextCalled(start), gap.end);
    this.pending.push([start, 0]);
    do {
      for (let way; !this.isBroken && (way = this.pending.pop() ?? this.returns.pop());) this.walk(way[0], way[1]);
    } while (!this.isBroken && this.reconsider());
    // Where such a jump leads is not known, so all up to the next function may be this one's.
    if (this.hasOpenJump) this.end = Math.max(this.end, survey.lastCodeBefore(gap, this.limit)?.end ?? 0);
    this.isBroken ||= this.end > this.limit;
  }

  get hasOpenJump(): boolean {
    return this.openDepth !== undefined;
  }

  private walk(from: number, startDepth: number): void {
    const { bytes, bias, stack } = this;
    const { visited } = this.terrain;
    let [depth, sums] = [startDepth, 0];
    let table: number | undefined;
    for (let address = from; ;) {
      if (address >= this.limit) return void this.overruns.push([address, depth]);
      const offset = address + bias;
      if (visited[offset >>> 3] & (1 << (offset & 7))) return;
      visited[offset >>> 3] |= 1 << (offset & 7);
      const form = formAt(bytes, offset, this.limit + bias);
      if (!form) return void (this.isBroken = true);
      const next = address + form.length;
      if (next > this.end) this.end = next;
      if (form.memory?.base === Register.None && form.memory.scale === 8) table = displacementAt(bytes, offset, form);
      if (form.op < Op.Call) {
        if (form.mayWrite & STACK_REGISTERS) depth = stack.after(form, offset, depth);
        sums = form.op === Op.Add || form.op === Op.Lea ? sums | setOf(form.first) : sums & ~form.mayWrite;
        if (form.mayHoldAddress) this.noteAddress(form, offset);
      } else if (form.op === Op.Call) return this.call(form, offset, depth);
      else if (form.op === Op.Return) return stack.noteReturn(depth);
      else if (form.op === Op.Trap) {
        // A failed assertion is often `int3; ud2`.
        const after = formAt(bytes, next + bias, this.limit + bias);
        if (form.mnemonic !== 'int3' || after?.op !== Op.Trap || after.mnemonic === 'int3') return;
      } else if (form.first === IMMEDIATE) {
        this.jump([next + immediateAt(bytes, offset, form), depth], form.op === Op.ConditionalJump);
        if (form.op === Op.Jump) return;
      } else {
        stack.noteJump(depth);
        if (form.memory?.base === Register.Rip) return;
        return this.dispatch(depth, isGeneral(form.first) && has(sums, form.first), table);
      }
      address = next;
    }
  }

  private noteAddress(form: Form, offset: number): void {
    if (form.op === Op.Lea && form.memory?.base === Register.Rip) {
      this.taken.push(offset - this.bias + form.length + displacementAt(this.bytes, offset, form));
    } else if (form.immediateSize >= 4 && !this.terrain.module.memory.isPositionIndependent) {
      this.taken.push(immediateAt(this.bytes, offset, form));
    }
  }

  private call(form: Form, offset: number, depth: number): void {
    const next = offset - this.bias + form.length;
    if (form.first === IMMEDIATE) {
      const callee = next + immediateAt(this.bytes, offset, form);
      if (callee >= next && callee < this.hardLimit && this.terrain.survey.popsReturnAddress(callee)) {
        return void this.claim([callee], depth - WORD);
      }
      if (!this.terrain.mayReturn(callee)) return;
    } else if (form.memory?.base !== Register.Rip) this.stack.noteIndirectCall(depth);
    const resumed = this.pastFiller(next);
    if (resumed >= this.limit) this.stalled.push([next, depth]);
    else if (resumed === next || !this.looksLikePrologue(resumed)) return void this.returns.push([next, depth]);
    this.mayRunOn = true;
  }

  private looksLikePrologue(address: number): boolean {
    const form = formAt(this.bytes, address + this.bias, this.limit + this.bias);
    const savesRegister = form?.op === Op.Push && isGeneral(form.first) && has(CALLEE_SAVED, form.first);
    return address % FUNCTION_ALIGNMENT === 0 && (savesRegister || form?.op === Op.BranchTarget);
  }

  /**
   * With no frame on the stack, a jump forward to what may start a function is taken for a tail call, at first. A
   * conditional one seldom is, and needs the padding that only a linker leaves.
   */
  private jump(way: Way, isConditional: boolean): void {
    const [target, depth] = way;
    if (target < this.start || target >= this.limit) return void this.exits.push(way);
    const mayBeTailCall =
      depth === 0 &&
      target >= this.end &&
      target % FUNCTION_ALIGNMENT === 0 &&
      (!isConditional || this.bytes[target + this.bias - 1] === INT3) &&
      this.terrain.survey.followsBreak(target);
    (mayBeTailCall ? this.exits : this.pending).push(way);
  }

  /** `isSum` says that the target is computed, and `table` is the last array of words that the block has indexed. */
  private dispatch(depth: number, isSum: boolean, table: number | undefined): void {
    const { module, survey } = this.terrain;
    if (isSum) {
      for (; this.tablesRead < this.taken.length; this.tablesRead++) {
        const candidate = this.taken[this.tablesRead];
        const targets = distanceTargets(module, survey, candidate).filter((at) => at >= this.start && at < this.limit);
        this.hasDistanceTable ||= targets.length > 0;
        for (const target of targets) this.enter(target, depth);
      }
      if (this.hasDistanceTable) return;
    } else if (
      table !== undefined &&
      !survey.isTakenByCode(table) &&
      this.claim(addressTargets(module, survey, table), depth)
    ) {
      return;
    }
    // What is left is a tail call, or a computed `goto`, whose labels look like functions whose address is taken.
    if (!isSum && depth >= 0) return;
    this.openDepth = depth;
    if (table !== undefined) this.taken.push(table);
  }

  /** Takes as this function's labels those addresses that can be. Returns whether there are any. */
  private claim(addresses: readonly number[], depth: number): boolean {
    const labels = addresses.filter((address) => address > this.start && address < this.hardLimit);
    for (const label of labels) this.passEntry(label);
    for (const label of labels) this.enter(label, depth);
    return labels.length > 0;
  }

  private passEntry(address: number): void {
    if (address < this.limit) return;
    this.limit = Math.min(this.terrain.survey.nextEntry(address), this.hardLimit);
    this.mayRunOn = false;
    this.returns.push(...this.stalled.splice(0).filter(([next]) => this.pastFiller(next) < this.limit));
  }

  /** A case that cannot happen is given the end of the function. */
  private enter(label: number, depth: number): void {
    if (this.pastFiller(label) < this.limit) this.pending.push([label, depth]);
  }

  /** Looks again at what was put aside, now that more of the function is known. Returns whether that gave work. */
  private reconsider(): boolean {
    const { module, survey } = this.terrain;
    for (; this.openDepth !== undefined && this.labelsRead < this.taken.length; this.labelsRead++) {
      const address = this.taken[this.labelsRead];
      this.claim(module.memory.isCode(address) ? [address] : addressTargets(module, survey, address), this.openDepth);
    }
    const exits = this.exits;
    this.exits = [];
    for (const way of exits) {
      if (way[0] >= this.start && way[0] < this.end) this.pending.push(way);
      else this.jump(way, false);
    }
    const overrun = this.pending.length + this.returns.length === 0 ? this.overruns.pop() : undefined;
    if (overrun) {
      // What is called is certainly code, so an entry that it runs into is one of its labels.
      if (overrun[0] < this.hardLimit && survey.isCalled(this.start)) this.passEntry(overrun[0]);
      if (overrun[0] < this.limit) this.pending.push(overrun);
      else this.isBroken = true;
    }
    return this.pending.length + this.returns.length > 0;
  }

  private pastFiller(from: number): number {
    const { bytes, bias, limit } = this;
    let address = from;
    for (let length; address < limit && (length = fillerLength(bytes, address + bias, limit + bias)) > 0;) {
      address += length;
    }
    return address;
  }
}
