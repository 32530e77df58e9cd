// What else a function does with a call's table and its entry. A compiler only ever reads whole words from a vtable,
// and compares an entry only with the function that it guesses to be the target.
import { WORD } from '../elf/constants.js';
import { append } from '../support/collections.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { IMMEDIATE, Op } from '../x86/forms.js';
import { isGeneral, Register } from '../x86/registers.js';
import { isNull, type Value } from '../x86/values.js';
import type { CallShape, SlotUse } from './shapes.js';

/** How far from a slot load, in instructions, signs of a C table are sought. */
const NEARBY = 24;

export class TableUses {
  /** By slot load, the functions that its result is compared with. */
  private readonly guesses = new Map<number, Value[]>();

  constructor(
    private readonly fn: AnalysedFunction,
    shapes: readonly CallShape[],
  ) {
    for (const { uses, branch } of shapes)
      for (const { slotLoad } of uses) if (slotLoad !== branch) this.findGuards(slotLoad);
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

  /** The comparisons follow the slot load, one after another if there are several guesses. */
  private findGuards(slotLoad: number): void {
    const { body, graph, flow } = this.fn;
    if (this.guesses.has(slotLoad)) return;
    const isEntry = (value: Value): boolean => value.kind === 'load' && value.at === slotLoad && value.offset === 0;
    const isFunction = ({ kind, offset }: Value): boolean =>
      kind === 'import' || (kind === 'constant' && body.code.module.memory.isCode(offset));
    const entry = body.forms[slotLoad].first;
    for (let index = slotLoad + 1; index < slotLoad + NEARBY && graph.fallsThrough[index - 1]; index++) {
      const { op, width, first, second } = body.forms[index];
      // A call that can be reached around the guard may be another call, merged with the guarded one.
      if (op === Op.Call || (op === Op.ConditionalJump && !this.guesses.has(slotLoad))) return;
      if (op !== Op.Compare || width !== WORD || (first !== entry && second !== entry)) continue;
      const guesses = flow.ofOperand(index, first === entry ? second : first);
      if (!flow.inRegister(index, entry).some(isEntry) || !guesses.every(isFunction)) continue;
      for (const guess of guesses) append(this.guesses, slotLoad, guess);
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
