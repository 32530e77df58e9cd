// What else a function does with a call's table and its entry. A compiler only ever reads whole words from a vtable,
// and compares an entry only with the function that it guesses to be the target.
import { WORD } from '../elf/constants.js';
import { append } from '../support/collections.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { IMMEDIATE, MEMORY, Op } from '../x86/forms.js';
import { isGeneral, Register } from '../x86/registers.js';
import { isNull, type Value } from '../x86/values.js';
import type { CallShape, SlotUse } from './shapes.js';

/** How far from a slot load, in instructions, signs of a C table are sought. */
const NEARBY = 24;

export class TableUses {
  /** By slot load, the functions that its result is compared with. */
  private readonly guesses = new Map<number, Value[]>();

  constructor(private readonly fn: AnalysedFunction) {
    const { body, flow } = fn;
    const hasEarlyLoad = body.forms.some(({ op, first }) => (op === Op.Call || op === Op.Jump) && first !== MEMORY);
    for (let index = 0; index < body.length && hasEarlyLoad; index++) {
      const { op, width, first, second, immediateSize } = body.forms[index];
      if (op !== Op.Compare || width !== WORD || (second === IMMEDIATE && immediateSize < 4)) continue;
      if (!/^j(n?e)$/.test(body.forms[this.nextFlagReader(index)]?.mnemonic ?? '')) continue;
      const right = flow.ofOperand(index, second);
      const left = flow.ofOperand(index, first);
      this.noteGuesses(left, right);
      this.noteGuesses(right, left);
    }
  }

  /** The functions that GCC's guessed devirtualisation compares a slot with. */
  guessedTargets(use: SlotUse): readonly Value[] {
    return this.guesses.get(use.slotLoad) ?? [];
  }

  allGuesses(): Value[] {
    return [...this.guesses.values()].flat();
  }

  /** Whether the table is used as no vtable ever is. */
  showsPlainTable(shape: CallShape, use: SlotUse): boolean {
    const { body, flow } = this.fn;
    const isTable = (values: readonly Value[]): boolean => flow.overlap(values, use.vptrs);
    // std::function and coroutine frames pass the table itself.
    if (shape.thisRegister === Register.Rsi && isTable(flow.inRegister(shape.branch, Register.Rdi))) return true;
    const last = Math.min(body.length - 1, Math.max(use.slotLoad, Math.min(shape.branch, use.slotLoad + NEARBY)));
    for (let index = Math.max(0, use.slotLoad - NEARBY); index <= last; index++) {
      const tested = this.testedForNull(index);
      if (tested && (isTable(tested) || tested.some((value) => this.isEntry(value, use)))) return true;
      if (this.accessesData(index) && isTable(flow.inRegister(index, body.forms[index].memory!.base))) return true;
    }
    return false;
  }

  private nextFlagReader(compare: number): number {
    const { forms } = this.fn.body;
    let index = compare + 1;
    while (index < forms.length && !forms[index].readsFlags && forms[index].op < Op.Call) index++;
    return index;
  }

  private noteGuesses(entries: readonly Value[], targets: readonly Value[]): void {
    const { memory } = this.fn.body.code.module;
    const functions = targets.filter(
      ({ kind, offset }) => kind === 'import' || (kind === 'constant' && memory.isCode(offset)),
    );
    if (functions.length !== targets.length) return;
    for (const entry of entries) {
      if (entry.kind === 'load' && entry.offset === 0)
        for (const guess of functions) append(this.guesses, entry.at, guess);
    }
  }

  private isEntry(value: Value, use: SlotUse): boolean {
    const { flow } = this.fn;
    if (value.kind !== 'load' || value.offset !== 0) return false;
    return value.at === use.slotLoad || flow.overlap(flow.sourceOf(value), flow.addressOf(use.slotLoad));
  }

  private testedForNull(index: number): readonly Value[] | undefined {
    const { body, flow } = this.fn;
    const { op, width, first, second } = body.forms[index];
    if (width !== WORD) return undefined;
    const isTest =
      op === Op.Test ? first === second : op === Op.Compare && second === IMMEDIATE && body.immediate(index) === 0;
    const values = isTest ? flow.ofOperand(index, first) : undefined;
    // A merged path may test something else that it keeps in the same register.
    return values?.every((value) => value.kind === 'load' || isNull(value)) ? values : undefined;
  }

  private accessesData(index: number): boolean {
    const { op, memory, width, writesMemory } = this.fn.body.forms[index];
    if (!memory || op === Op.Lea || !isGeneral(memory.base) || memory.base === Register.Rsp) return false;
    return (writesMemory || width < WORD) && this.fn.body.displacement(index) >= 0;
  }
}
