// Speculative devirtualisation: a guard compares a slot's entry with the target that the compiler expects there.
import { WORD } from '../elf/constants.js';
import { unique } from '../support/collections.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { Op } from '../x86/decode/forms.js';
import { isAlwaysUsed } from '../x86/flow/forward-search.js';
import { Register } from '../x86/registers.js';
import type { Value } from '../x86/flow/values.js';
import { type CallShape, findCallShapes, type SlotUse } from './shapes.js';

/** How many instructions after a guard are searched for more. */
const FURTHEST_GUARD = 64;

export function isFunctionAddress({ body }: AnalysedFunction, { kind, offset }: Value): boolean {
  return kind === 'import' || (kind === 'constant' && body.code.module.memory.isCode(offset));
}

export function guardsIn(fn: AnalysedFunction): Guards {
  return fn.derived(findGuards);
}

const findGuards = (fn: AnalysedFunction): Guards => new Guards(fn, findCallShapes(fn));

export class Guards {
  /** By slot load, the functions that its result is compared with. */
  private readonly targets = new Map<number, Value[]>();

  constructor(
    private readonly fn: AnalysedFunction,
    shapes: readonly CallShape[],
  ) {
    const slotLoads = shapes.flatMap(({ uses, branch }) =>
      uses.flatMap(({ slotLoad }) => (slotLoad === branch ? [] : slotLoad)),
    );
    for (const slotLoad of unique(slotLoads).sort((a, b) => a - b)) this.follow(slotLoad);
  }

  /** The functions that guards compare a slot with. */
  targetsOf(use: SlotUse): readonly Value[] {
    return this.targets.get(use.slotLoad) ?? [];
  }

  allTargets(): Value[] {
    return [...this.targets.values()].flat();
  }

  /** Every path must meet a guard. A call that can be reached around it may be another, merged with the guarded one. */
  private follow(slotLoad: number): void {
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
    if (!isUsed || [...uses].some((index) => this.targetsAt(index, slotLoad).length === 0)) return;
    // Further guards follow the first, perhaps in the function's cold part.
    const guards = new Set(uses);
    for (const index of guards) {
      if (body.forms[index].op === Op.Call || guards.size > uses.size * FURTHEST_GUARD) continue;
      for (const target of graph.targetsOf(index)) guards.add(target);
      if (graph.fallsThrough[index]) guards.add(index + 1);
    }
    this.targets.set(slotLoad, unique([...guards].flatMap((index) => this.targetsAt(index, slotLoad))));
  }

  /** What an instruction compares a slot's entry with. Past a guard, GCC may use that guard's entry for its target. */
  private targetsAt(index: number, slotLoad: number): readonly Value[] {
    const { body, flow } = this.fn;
    const { op, width, first, second } = body.forms[index];
    if (op !== Op.Compare || width !== WORD) return [];
    const isEntry = (value: Value): boolean => value.kind === 'load' && value.at === slotLoad && value.offset === 0;
    const entry = [first, second].find((operand) => flow.ofOperand(index, operand).some(isEntry));
    const targets = (entry === undefined ? [] : flow.ofOperand(index, entry === first ? second : first)).flatMap(
      (value) => (value.kind === 'load' && this.targets.get(value.at)) || value,
    );
    return targets.every((target) => isFunctionAddress(this.fn, target)) ? targets : [];
  }
}
