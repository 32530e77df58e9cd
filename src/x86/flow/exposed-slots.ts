import type { Body } from '../body.js';
import { MEMORY, Op } from '../decode/forms.js';
import { ARGUMENT_REGISTERS, Register } from '../registers.js';
import { Role } from '../decode/roles.js';
import type { StackFrame } from './stack-frame.js';

/** The stack slots that a callee or a pointer may write. An object's size is unknown, so it may reach any higher slot. */
export class ExposedSlots {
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
    for (const index of this.body.indexesWith(Role.TakesFrame)) {
      this.isWholeTaken ||= this.takesWholeFrame(index);
      const place = this.placeTakenBy(index);
      if (Number.isNaN(place)) continue;
      this.taken.add(place);
      this.lowestTaken = Math.min(this.lowestTaken, place);
    }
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
