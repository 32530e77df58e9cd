import type { Body } from './body.js';
import { MEMORY, Op } from './forms.js';
import { ARGUMENT_REGISTERS, Register } from './registers.js';
import type { StackFrame } from './stack-frame.js';

/** The stack slots that a callee or a pointer may write. An object's size is unknown, so it may reach any higher slot. */
export class ExposedSlots {
  private readonly taken = new Set<number>();
  private readonly lowestTaken: number = Infinity;
  private readonly homes: ReadonlySet<number>;

  constructor(body: Body, frame: StackFrame) {
    for (let index = 0; index < body.length; index++) {
      const { op, first, second, memory } = body.forms[index];
      let place = NaN;
      if (op === Op.Lea ? first !== Register.Rsp : memory && memory.index !== Register.None)
        place = frame.baseOf(index);
      else if (op === Op.Move && second === Register.Rsp && Number.isNaN(frame.framePointer[index + 1] ?? NaN)) {
        place = frame.stackPointer[index];
      } else if (op === Op.Move && second === Register.Rsp && first !== Register.Rbp) place = frame.stackPointer[index];
      if (Number.isNaN(place)) continue;
      this.taken.add(place);
      this.lowestTaken = Math.min(this.lowestTaken, place);
    }
    this.homes = parameterHomes(body, frame);
  }

  includes(slot: number): boolean {
    return this.homes.has(slot) ? this.taken.has(slot) : slot >= this.lowestTaken;
  }
}

/** Unoptimised code gives each parameter a slot of its own: it stores it at once, and reads it back before any call. */
function parameterHomes(body: Body, frame: StackFrame): Set<number> {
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
