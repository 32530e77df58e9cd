import { WORD } from '../../elf/constants.js';
import type { ControlFlow } from './control-flow.js';
import type { ExposedSlots } from './exposed-slots.js';
import { Op } from '../decode/forms.js';
import { CALLEE_SAVED, has, isGeneral, Register } from '../registers.js';
import { Role } from '../decode/roles.js';
import type { StackFrame } from './stack-frame.js';

const NONE = -1;
const SEVERAL = -2;

/**
 * A callee-saved register or a spill slot is often written only once in a whole function. Compiled code reads neither
 * before it has written it, so a search for its value can go straight there instead of walking the graph.
 */
export class SoleWriters {
  private byRegister: number[] | undefined;
  private bySlot: Map<number, number> | undefined;

  constructor(
    private readonly graph: ControlFlow,
    private readonly frame: StackFrame,
    private readonly exposed: ExposedSlots,
  ) {}

  /** The instruction, or a negative number. */
  ofRegister(register: Register): number {
    if (!isGeneral(register) || !has(CALLEE_SAVED, register) || !this.isWhole()) return NONE;
    return (this.byRegister ??= this.findRegisterWriters())[register];
  }

  ofSlot(slot: number): number {
    if (slot >= 0 || slot % WORD !== 0 || !this.isWhole() || this.exposed.includes(slot)) return NONE;
    return (this.bySlot ??= this.findSlotWriters()).get(slot) ?? NONE;
  }

  /** A cold part that stands alone inherits its values from elsewhere. */
  private isWhole(): boolean {
    return this.frame.stackPointer[this.graph.body.entry] === 0 && !this.graph.hasSideEntrance;
  }

  private findRegisterWriters(): number[] {
    const { forms } = this.graph.body;
    const writers = new Array<number>(Register.R15 + 1).fill(NONE);
    for (let index = 0; index < forms.length; index++) {
      // A pop of a callee-saved register gives it back to the caller, unless it is a short way to load a constant.
      if (forms[index].op === Op.Pop && forms[index - 1]?.op !== Op.Push) continue;
      for (let written = forms[index].mayWrite & CALLEE_SAVED; written !== 0; written &= written - 1) {
        const register = 31 - Math.clz32(written & -written);
        writers[register] = writers[register] === NONE ? index : SEVERAL;
      }
    }
    return writers;
  }

  private findSlotWriters(): Map<number, number> {
    const { body } = this.graph;
    const writers = new Map<number, number>();
    for (const index of body.indexesWith(Role.Stores)) {
      const { op, width } = body.forms[index];
      const start = op === Op.Push ? this.frame.stackPointer[index] - WORD : this.frame.slotOf(index);
      for (let slot = Math.floor(start / WORD) * WORD; slot < start + Math.max(width, 1); slot += WORD) {
        writers.set(slot, writers.has(slot) ? SEVERAL : index);
      }
    }
    return writers;
  }
}
