import { type GuardedRange, readGuardedRanges } from '../../elf/landing-pads.js';
import { countUpTo, findRange, unique } from '../../support/collections.js';
import { newFlags } from '../../support/flags.js';
import type { Body } from '../body.js';
import { endsFlow, IMMEDIATE, isIndirectBranch, Op } from '../decode/forms.js';
import { readAbsoluteTable } from '../jump-tables.js';
import { has, isGeneral, Register } from '../registers.js';
import { Role } from '../decode/roles.js';

const NONE: readonly number[] = [];
const NO_RANGES: readonly GuardedRange[] = [];
const LONGEST_DISPATCH = 12;

/** The lists of one instruction each, which all graphs share. */
const singles: number[][] = [];

/** Most lists stay this short, and the first `push` would make room for sixteen more. */
function extended(list: number[] | undefined, item: number): number[] {
  while (singles.length <= item) singles.push([singles.length]);
  if (!list) return singles[item];
  if (list.length === 1) return [list[0], item];
  list.push(item);
  return list;
}

/** The control-flow graph of a function, between single instructions. */
export class ControlFlow {
  /** 1 where something other than the previous instruction may lead. A patch may start there, but not span it. */
  readonly isLabel: Uint8Array;
  /** 1 where the next instruction may run next. */
  readonly fallsThrough: Uint8Array;
  readonly guardedRanges: readonly GuardedRange[];
  /** Whether some jump computes its target in a way that is not understood, so that it may go anywhere. */
  hasWildJump = false;
  /** Whether something leads into the middle of what was decoded as one instruction, as after data in the code. */
  isMisaligned = false;
  private readonly sources: (number[] | undefined)[];
  private readonly targets: (number[] | undefined)[];
  /** Labels that code outside the function, or a pointer, may lead to. */
  private entrances: Set<number> | undefined;

  constructor(readonly body: Body) {
    this.isLabel = newFlags(body.length);
    this.fallsThrough = newFlags(body.length);
    this.sources = new Array<number[] | undefined>(body.length);
    this.targets = new Array<number[] | undefined>(body.length);
    this.guardedRanges = NO_RANGES;
    for (const { frame } of body.routine.parts) {
      if (!frame?.exceptionTable) continue;
      this.guardedRanges = this.guardedRanges.concat(readGuardedRanges(body.code.module.file, frame));
    }
    const indirectJumps: number[] = [];
    const finalCalls: number[] = [];
    this.fallsThrough.fill(1);
    for (const part of body.routine.parts) {
      const last = countUpTo(body.addresses, part.end - 1) - 1;
      if (last >= 0 && !body.hasNeighbour(last)) this.fallsThrough[last] = 0;
    }
    for (let index = 0; index < body.length; index++) {
      if (!(body.roles[index] & Role.Branches)) continue;
      const form = body.forms[index];
      if (form.op === Op.Call ? !this.comesBack(index) : endsFlow(form)) this.fallsThrough[index] = 0;
      if (form.op === Op.Call && !this.fallsThrough[index] && !this.callsOwnLabel(index)) finalCalls.push(index);
      if (form.op === Op.Call) this.linkLandingPad(index);
      else if (form.op === Op.Jump && isIndirectBranch(form)) indirectJumps.push(index);
      else if (form.op > Op.Call) this.link(index, body.targetOf(index));
    }
    for (const { landingPad } of this.guardedRanges) this.markLabel(landingPad);
    const takenLabels = this.markEntrances();
    if (indirectJumps.length > 0) this.linkIndirectJumps(indirectJumps, takenLabels);
    if (this.isFound) this.doubtLabels(takenLabels);
    for (const call of finalCalls) this.fallsThrough[call] = Number(this.isFollowedByCode(call));
  }

  /** The jumps, and the calls that may throw, that lead to an instruction. */
  jumpsTo(index: number): readonly number[] {
    return this.sources[index] ?? NONE;
  }

  predecessorsOf(index: number): readonly number[] {
    return this.fallsThrough[index - 1] ? [index - 1, ...this.jumpsTo(index)] : this.jumpsTo(index);
  }

  /** Where an instruction may go other than to the next. */
  targetsOf(index: number): readonly number[] {
    return this.targets[index] ?? NONE;
  }

  /** Whether an instruction may be reached in a way that the graph does not show. */
  isEntrance(index: number): boolean {
    return index === this.body.entry || !!this.entrances?.has(index);
  }

  /** The same for a label, counting also the jumps that may go anywhere and the labels that nothing leads to. */
  mayBeEntered(label: number): boolean {
    return this.isEntrance(label) || this.hasWildJump || (!this.sources[label] && !this.fallsThrough[label - 1]);
  }

  guardedRangeAt(index: number): GuardedRange | undefined {
    return findRange(this.guardedRanges, this.body.addresses[index]);
  }

  /** Whether the function's bounds were found from the code alone, so that it may hold more than one function. */
  private get isFound(): boolean {
    return this.body.routine.parts.some(({ foundAs }) => foundAs);
  }

  /** A label that is pointed at, or that no jump here explains, may be where another function is entered. */
  private doubtLabels(takenLabels: readonly number[]): void {
    const { body } = this;
    const unexplained = body.routine.parts
      .flatMap((part) => body.code.entrancesIn(part))
      .filter((address) => this.jumpsTo(body.indexAt(address)).length === 0);
    for (const address of [...takenLabels, ...unexplained]) {
      const index = body.indexAt(address);
      if (index >= 0 && index !== body.entry) (this.entrances ??= new Set()).add(index);
    }
  }

  private comesBack(call: number): boolean {
    const callee = this.body.calleeOf(call);
    return !callee || callee.retpolineRegister !== undefined || !(callee.neverReturns || this.callsOwnLabel(call));
  }

  /** Hand-written code does so to learn the address of the data that follows the call. */
  private callsOwnLabel(call: number): boolean {
    const { routine } = this.body;
    const target = this.body.calleeOf(call)?.address;
    return target !== undefined && target !== routine.entry && !!findRange(routine.parts, target);
  }

  /** A compiler emits no code that only the return from a call could reach, unless it expects that call to return. */
  private isFollowedByCode(call: number): boolean {
    const { body } = this;
    if (this.isFound) return false;
    for (let index = call; body.hasNeighbour(index) && !this.isLabel[index + 1]; index++) {
      const { op } = body.forms[index + 1];
      if (op !== Op.Nop) return op !== Op.Trap;
    }
    return false;
  }

  private linkLandingPad(call: number): void {
    if (this.guardedRanges === NO_RANGES) return;
    const pad = findRange(this.guardedRanges, this.body.endOf(call) - 1)?.landingPad;
    if (pad) this.link(call, pad);
  }

  private link(from: number, address: number | undefined): void {
    const to = address === undefined ? -1 : this.markLabel(address);
    if (to < 0) {
      const isDirect = this.body.forms[from].first === IMMEDIATE;
      this.isMisaligned ||= isDirect && address !== undefined && this.body.indexCovering(address) >= 0;
      return;
    }
    this.sources[to] = extended(this.sources[to], from);
    this.targets[from] = extended(this.targets[from], to);
  }

  private markLabel(address: number): number {
    const index = this.body.indexAt(address);
    if (index >= 0) this.isLabel[index] = 1;
    return index;
  }

  /** Returns the labels whose address is taken, by code or in a table. */
  private markEntrances(): number[] {
    const { code, routine } = this.body;
    const isOutside = (source: number): boolean => this.body.indexAt(source) < 0;
    const taken: number[] = [];
    for (const part of routine.parts) {
      this.markLabel(part.start);
      for (const address of code.entrancesIn(part)) {
        const index = this.markLabel(address);
        if (index < 0 || index === this.body.entry) continue;
        const { addressTaken, calls, jumps } = code.references;
        const isTaken = code.pointers.has(address) || addressTaken.has(address);
        if (isTaken) taken.push(address);
        // Functions that share code make one routine, and a pointer or another module may lead to each.
        const startsFunction = address === part.start && (isTaken || !jumps.has(address)) && !code.isFragment(part);
        if (startsFunction || calls.has(address) || jumps.get(address).some(isOutside)) {
          (this.entrances ??= new Set()).add(index);
        }
      }
    }
    return taken;
  }

  private linkIndirectJumps(jumps: readonly number[], takenLabels: readonly number[]): void {
    const unresolved: number[] = [];
    const tabled = new Set<number>();
    for (const jump of jumps) {
      const targets = this.tableTargets(jump);
      if (targets.length === 0 && this.body.fixedAddress(jump) === undefined) unresolved.push(jump);
      for (const target of new Set(targets)) {
        this.link(jump, target);
        tabled.add(target);
      }
    }
    if (unresolved.length === 0) return;
    const { code } = this.body;
    const labels = takenLabels.filter((label) => !tabled.has(label) || code.references.addressTaken.has(label));
    const relative = this.body.routine.parts.flatMap((part) => code.relativeTargetsOf(part));
    for (const jump of unresolved) {
      const isComputed = this.isComputed(jump);
      // With `&&a - &&b`, only the base label is visible.
      this.hasWildJump ||= isComputed && labels.some((label) => code.references.addressTaken.has(label));
      this.hasWildJump ||= isComputed && relative.length === 0 && this.isFound;
      for (const target of isComputed ? unique([...relative, ...labels]) : labels) this.link(jump, target);
    }
  }

  private tableTargets(jump: number): readonly number[] {
    const { body } = this;
    const isComputed = this.isComputed(jump);
    for (let index = jump; index >= 0 && index > jump - LONGEST_DISPATCH; index--) {
      const { memory, first } = body.forms[index];
      const relative = isComputed ? this.relativeTableAt(index) : undefined;
      if (relative) return relative;
      if (
        memory?.base === Register.None &&
        memory.scale === 8 &&
        (index === jump || first === body.forms[jump].first)
      ) {
        return readAbsoluteTable(body.code, body.displacement(index), (target) => body.indexCovering(target) >= 0);
      }
      if (this.isLabel[index] || !this.fallsThrough[index - 1]) break;
    }
    return NONE;
  }

  private relativeTableAt(index: number): readonly number[] | undefined {
    const address = this.body.forms[index].op === Op.Lea ? this.body.fixedAddress(index) : undefined;
    return address === undefined ? undefined : this.body.code.relativeTables.get(address);
  }

  /** Whether a jump's target is a sum, as with a table of distances, and so no plain function pointer. */
  private isComputed(jump: number): boolean {
    const { forms } = this.body;
    const register = forms[jump].first;
    if (!isGeneral(register)) return false;
    for (let index = jump - 1; index >= 0 && this.fallsThrough[index]; index--) {
      if (has(forms[index].mayWrite, register)) return forms[index].op === Op.Add || forms[index].op === Op.Lea;
    }
    return false;
  }
}
