// What else a function does with a call's table and its entry. A compiler only ever reads whole words from a vtable,
// and compares an entry only with the function that it guesses to be the target. Such a `guard` is evidence if every
// path from the slot load meets it, and each guess is a method in that very slot: calls through C tables get guards too.
import { WORD } from '../../elf/constants.js';
import { unique } from '../../support/collections.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { IMMEDIATE, Op } from '../../x86/decode/forms.js';
import { isAlwaysUsed } from '../../x86/flow/forward-search.js';
import { isGeneral, Register } from '../../x86/registers.js';
import { isNull, type Value } from '../../x86/flow/values.js';
import type { CallShape, SlotUse } from '../shapes.js';

/** How far from a slot load, in instructions, signs of a C table are sought. */
const NEARBY = 24;
/** How many instructions after a guard are searched for more. */
const FURTHEST_GUESS = 64;

export function isFunctionAddress({ body }: AnalysedFunction, { kind, offset }: Value): boolean {
  return kind === 'import' || (kind === 'constant' && body.code.module.memory.isCode(offset));
}

export class TableUses {
  /** By slot load, the functions that its result is compared with. */
  private readonly guesses = new Map<number, Value[]>();

  constructor(
    private readonly fn: AnalysedFunction,
    shapes: readonly CallShape[],
  ) {
    const slotLoads = shapes.flatMap(({ uses, branch }) =>
      uses.flatMap(({ slotLoad }) => (slotLoad === branch ? [] : slotLoad)),
    );
    for (const slotLoad of unique(slotLoads).sort((a, b) => a - b)) this.findGuards(slotLoad);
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

  /** Every path must meet a guard. A call that can be reached around it may be another, merged with the guarded one. */
  private findGuards(slotLoad: number): void {
    const { body, graph } = this.fn;
    if (!graph.fallsThrough[slotLoad]) return;
    const uses = new Set<number>();
    const isUsed = isAlwaysUsed(this.fn, slotLoad + 1, body.forms[slotLoad].first, (index, holds) => {
      const { op, first, second } = body.forms[index];
      const isUse =
        op === Op.Compare ? holds(first) || holds(second) : holds(body.indirectOperand(index) ?? Register.None);
      if (isUse) uses.add(index);
      return isUse;
    });
    if (!isUsed || [...uses].some((index) => this.guessesAt(index, slotLoad).length === 0)) return;
    // Further guesses follow the first, perhaps in the function's cold part.
    const guards = new Set(uses);
    for (const index of guards) {
      if (body.forms[index].op === Op.Call || guards.size > uses.size * FURTHEST_GUESS) continue;
      for (const target of graph.targetsOf(index)) guards.add(target);
      if (graph.fallsThrough[index]) guards.add(index + 1);
    }
    this.guesses.set(slotLoad, unique([...guards].flatMap((index) => this.guessesAt(index, slotLoad))));
  }

  /** What an instruction compares a slot's entry with. Past a guard, GCC may use that guard's entry for its guess. */
  private guessesAt(index: number, slotLoad: number): readonly Value[] {
    const { body, flow } = this.fn;
    const { op, width, first, second } = body.forms[index];
    if (op !== Op.Compare || width !== WORD) return [];
    const isEntry = (value: Value): boolean => value.kind === 'load' && value.at === slotLoad && value.offset === 0;
    const entry = [first, second].find((operand) => flow.ofOperand(index, operand).some(isEntry));
    const guesses = (entry === undefined ? [] : flow.ofOperand(index, entry === first ? second : first)).flatMap(
      (value) => (value.kind === 'load' && this.guesses.get(value.at)) || value,
    );
    return guesses.every((guess) => isFunctionAddress(this.fn, guess)) ? guesses : [];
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
