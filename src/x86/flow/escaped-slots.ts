import { WORD } from '../../elf/constants.js';
import { unique } from '../../support/collections.js';
import type { Body } from '../body.js';
import { IMMEDIATE, MEMORY, Op } from '../decode/forms.js';
import { ARGUMENT_REGISTERS, has, Register } from '../registers.js';
import { Role } from '../decode/roles.js';
import type { StackFrame } from './stack-frame.js';

/** How many instructions before its store a vptr is worked out. */
const FURTHEST_VPTR = 8;

/** The stack slots whose address escapes, so that a callee or a pointer may write them. An object's size is unknown, so it may reach any higher slot. */
export class EscapedSlots {
  private readonly taken = new Set<number>();
  private lowestTaken = Infinity;
  private isWholeTaken = false;
  private homes: ReadonlySet<number> | undefined;

  constructor(
    private readonly body: Body,
    private readonly frame: StackFrame,
  ) {}

  includes(slot: number): boolean {
    if (!this.homes) {
      this.findTaken();
      this.homes = parameterHomes(this.body, this.frame);
    }
    if (this.isWholeTaken) return true;
    return this.homes.size > 0 && this.homes.has(slot) ? this.taken.has(slot) : slot >= this.lowestTaken;
  }

  private findTaken(): void {
    const { body } = this;
    // After a second return, a slot may hold what later code has put there.
    this.isWholeTaken = body.forms.some(({ op, immediateSize }, index) =>
      immediateSize === WORD
        ? body.code.farCalleeOf(body.immediate(index))?.returnsTwice
        : op >= Op.Call && body.calleeOf(index)?.returnsTwice,
    );
    for (const index of body.indexesWith(Role.TakesFrame)) {
      this.isWholeTaken ||= this.takesWholeFrame(index);
      const place = this.placeTakenBy(index);
      if (Number.isNaN(place)) continue;
      this.taken.add(place);
      this.lowestTaken = Math.min(this.lowestTaken, place);
    }
    if (this.lowestTaken < Infinity) this.lowestTaken = Math.min(this.lowestTaken, ...this.findVptrsBelow());
  }

  /** Where only a later base's address is taken, its object starts at a slot that gets an address and is never read. */
  private findVptrsBelow(): number[] {
    const { body, frame } = this;
    const { memory } = body.code.module;
    const getsAddress = (index: number): boolean => {
      const { op, first, second } = body.forms[index];
      if (op !== Op.Move || first !== MEMORY || !(frame.slotOf(index) < this.lowestTaken)) return false;
      if (second === IMMEDIATE) return !memory.isPositionIndependent && memory.mayHoldConstants(body.immediate(index));
      const earlier = body.forms.slice(Math.max(index - FURTHEST_VPTR, 0), index);
      const source = earlier.findLast(({ mayWrite }) => has(mayWrite, second));
      return source?.op === Op.Lea && source.memory?.base === Register.Rip;
    };
    const isRead = (slot: number): boolean =>
      body.forms.some((form, index) => !!form.memory && !form.writesMemory && frame.slotOf(index) === slot);
    const slots = body
      .indexesWith(Role.Stores)
      .filter(getsAddress)
      .map((index) => frame.slotOf(index));
    return unique(slots).filter((slot) => !isRead(slot));
  }

  /** Whether an instruction may lead to slots that nothing names: it does arithmetic with the frame's address. */
  private takesWholeFrame(index: number): boolean {
    const { op, first, second, memory } = this.body.forms[index];
    if (second === Register.Rsp) return op === Op.Add;
    const readsRbp = (second === Register.Rbp && first !== Register.Rsp) || memory?.index === Register.Rbp;
    return readsRbp && !Number.isNaN(this.frame.framePointer[index] ?? NaN);
  }

  private placeTakenBy(index: number): number {
    const { frame } = this;
    const { op, first, second, memory } = this.body.forms[index];
    if (op === Op.Lea ? first !== Register.Rsp : memory && memory.index !== Register.None) return frame.baseOf(index);
    if (op !== Op.Move || second !== Register.Rsp) return NaN;
    const setsFramePointer = first === Register.Rbp && !Number.isNaN(frame.framePointer[index + 1] ?? NaN);
    return setsFramePointer ? NaN : frame.stackPointer[index];
  }
}

/** Unoptimised code gives each parameter a slot of its own: it stores it at once, and reads it back before any call. */
export function parameterHomes(body: Body, frame: StackFrame): Set<number> {
  const stored = new Set<number>();
  const homes = new Set<number>();
  for (let index = Math.max(body.entry, 0); index < body.length && body.forms[index].op !== Op.Call; index++) {
    const { op, first, second, memory } = body.forms[index];
    if (op !== Op.Move || memory?.base !== Register.Rbp) continue;
    const slot = frame.slotOf(index);
    if (first === MEMORY && ARGUMENT_REGISTERS.includes(second) && homes.size === 0) stored.add(slot);
    else if (second === MEMORY && stored.has(slot)) for (const home of stored) homes.add(home);
  }
  return homes;
}
