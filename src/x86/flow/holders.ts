// The registers and stack slots that hold one value, and how an instruction changes them.
import { WORD } from '../../elf/constants.js';
import type { AnalysedFunction } from '../analysed-function.js';
import { type Form, IMMEDIATE, MEMORY, Op } from '../decode/forms.js';
import { has, isGeneral, isVector, Register, type RegisterSet, setOf } from '../registers.js';

/** Where the value is. */
export interface Holders {
  readonly registers: RegisterSet;
  readonly slots: readonly number[];
}

/** Whether an instruction names a register only to give it a new value. */
export function isReset({ op, mnemonic, writesMemory }: Form): boolean {
  return op === Op.Zero || (mnemonic.startsWith('set') && !writesMemory);
}

export function stateOf(index: number, { registers, slots }: Holders): string {
  return `${index} ${registers} ${slots.join()}`;
}

export function holds(
  { frame }: AnalysedFunction,
  index: number,
  { registers, slots }: Holders,
  operand: Register,
): boolean {
  if (operand === MEMORY) return slots.includes(frame.slotOf(index));
  return (isGeneral(operand) || isVector(operand)) && has(registers, operand);
}

export function holdersAfter(fn: AnalysedFunction, index: number, holders: Holders): Holders {
  const { body, frame } = fn;
  const { op, first, second, memory, mayWrite, writesMemory } = body.forms[index];
  const isHeld = (operand: Register): boolean => holds(fn, index, holders, operand);
  // Whatever else is read after a call, the callee has kept.
  if (op === Op.Call) return { ...holders, registers: holders.registers & ~setOf(Register.Rax) };
  if (op === Op.Push) return storing(holders, frame.stackPointer[index] - WORD, isHeld(first));
  if (writesMemory) return storing(holders, frame.slotOf(index), op === Op.Move && isHeld(second));
  const isCopy =
    (op === Op.Move && isHeld(second)) ||
    (op === Op.Pop && holders.slots.includes(frame.stackPointer[index])) ||
    (op === Op.Lea && (isHeld(memory!.base) || isHeld(memory!.index))) ||
    (op === Op.Subtract && second === IMMEDIATE && isHeld(first)) ||
    ((op === Op.Add || op === Op.ConditionalMove || op === Op.Exchange) && (isHeld(first) || isHeld(second)));
  const copies = isCopy ? setOf(first, op === Op.Exchange ? second : first) : 0;
  return { ...holders, registers: (holders.registers & ~mayWrite) | copies };
}

function storing(holders: Holders, slot: number, isTheValue: boolean): Holders {
  if (Number.isNaN(slot)) return holders;
  const others = holders.slots.filter((each) => each !== slot);
  return { ...holders, slots: isTheValue ? [...others, slot].sort((a, b) => a - b) : others };
}
