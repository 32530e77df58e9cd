// The signs of a C function table. A compiler only ever reads whole words from a vtable, and tests neither the vptr nor
// an entry for null.
import type { CallShape, SlotUse } from '../../calls/shapes.js';
import { WORD } from '../../elf/constants.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { IMMEDIATE, Op } from '../../x86/decode/forms.js';
import { isNull, type Value } from '../../x86/flow/values.js';
import { isGeneral, Register } from '../../x86/registers.js';

/** How far from a slot load, in instructions, the signs are sought. */
const NEARBY = 24;

export function showsCTable(fn: AnalysedFunction, use: SlotUse, { thisRegister, branch }: CallShape): boolean {
  const { body, flow } = fn;
  const isTable = (values: readonly Value[]): boolean => flow.overlap(values, use.vptrs);
  // std::function and coroutine frames pass the table itself.
  if (thisRegister === Register.Rsi && isTable(flow.inRegister(branch, Register.Rdi))) return true;
  const last = Math.min(body.length - 1, Math.max(use.slotLoad, Math.min(branch, use.slotLoad + NEARBY)));
  for (let index = Math.max(0, use.slotLoad - NEARBY); index <= last; index++) {
    const tested = testedForNull(fn, index);
    if (tested && (isTable(tested) || tested.some((value) => isEntry(fn, value, use)))) return true;
    if (accessesData(fn, index) && isTable(flow.inRegister(index, body.forms[index].memory!.base))) return true;
  }
  return false;
}

function isEntry({ flow }: AnalysedFunction, value: Value, { slotLoad }: SlotUse): boolean {
  if (value.kind !== 'load' || value.offset !== 0) return false;
  return value.at === slotLoad || flow.overlap(flow.sourceOf(value), flow.addressOf(slotLoad));
}

export function testedForNull({ body, flow }: AnalysedFunction, index: number): readonly Value[] | undefined {
  const { op, width, first, second } = body.forms[index];
  if (width !== WORD) return undefined;
  const isTest =
    op === Op.Test ? first === second : op === Op.Compare && second === IMMEDIATE && body.immediate(index) === 0;
  const values = isTest ? flow.ofOperand(index, first) : undefined;
  // A merged path may test something else that it keeps in the same register.
  return values?.every((value) => value.kind === 'load' || isNull(value)) ? values : undefined;
}

function accessesData({ body }: AnalysedFunction, index: number): boolean {
  const { op, memory, width, writesMemory } = body.forms[index];
  if (!memory || op === Op.Lea || !isGeneral(memory.base) || memory.base === Register.Rsp) return false;
  return (writesMemory || width < WORD) && body.displacement(index) >= 0;
}
