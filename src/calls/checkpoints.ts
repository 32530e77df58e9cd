// The premise of every check: each path on from it reads the slot from the checked register, and calls what it read or
// compares that with a speculative target. A compiler that hoists equal loads out of two branches, or gives one stack
// slot to several values, breaks this: on the other path the register holds data, which no check would let pass.
import { unique } from '../support/collections.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { Op } from '../x86/decode/forms.js';
import { isAlwaysUsed, type UseTest } from '../x86/flow/forward-search.js';
import { alwaysLeadsTo } from '../x86/flow/paths.js';
import { Register } from '../x86/registers.js';
import type { Value } from '../x86/flow/values.js';
import { isFunctionAddress } from './guards.js';
import type { CallShape, SlotUse } from './shapes.js';

export interface CheckedUse {
  readonly shape: CallShape;
  readonly use: SlotUse;
  /** True if it may also serve a C table, whose entry may be tested for null. */
  readonly mayBePlain: boolean;
}

export class Checkpoints {
  private readonly slotLoads: ReadonlySet<number>;
  private readonly optionalEntries: ReadonlySet<number>;

  /** `plainCalls` are the branches that are shown to go through a C function table. */
  constructor(
    private readonly fn: AnalysedFunction,
    private readonly checked: readonly CheckedUse[],
    private readonly plainCalls: ReadonlySet<number>,
  ) {
    this.slotLoads = new Set(checked.map(({ use }) => use.slotLoad));
    this.optionalEntries = new Set(checked.filter(({ mayBePlain }) => mayBePlain).map(({ use }) => use.slotLoad));
  }

  alwaysLeadsToCall(use: SlotUse): boolean {
    return this.isAlwaysFollowedUp(use) || this.isAlwaysRepeated(use);
  }

  /** GCC may hoist the loads out of two calls of one method on one object, and then load anew for the second. */
  private isAlwaysRepeated({ at, slot, vptrs }: SlotUse): boolean {
    const { graph, flow } = this.fn;
    const repeats = this.checked.filter(({ use }) => use.slot === slot && flow.overlap(use.vptrs, vptrs));
    const branches = repeats.map(({ shape }) => shape.branch);
    return unique(branches).length > 1 && alwaysLeadsTo(graph, at, branches);
  }

  private isAlwaysFollowedUp({ at, register }: SlotUse): boolean {
    const { body } = this.fn;
    if (body.forms[at].op >= Op.Call && this.slotLoads.has(at)) return true;
    // The uses at one place share one check.
    const loads = this.checked.flatMap(({ use }) => (use.at === at && use.register === register ? use.slotLoad : []));
    const readsSlot = isAlwaysUsed(this.fn, at, register, (index, holds) => {
      const { memory } = body.forms[index];
      return loads.includes(index) && (holds(memory!.base) || holds(memory!.index));
    });
    return readsSlot && loads.every((load) => body.forms[load].op >= Op.Call || this.isAlwaysCalled(load));
  }

  private isAlwaysCalled(slotLoad: number): boolean {
    const { body, graph, flow } = this.fn;
    const isUse: UseTest = (index, holds) => {
      const { op, first, second } = body.forms[index];
      if (op >= Op.Call) return !this.plainCalls.has(index) && holds(body.indirectOperand(index) ?? Register.None);
      // A table's entry may be null, and that passes.
      if (op === Op.Test) return first === second && holds(first) && this.optionalEntries.has(slotLoad);
      if (op !== Op.Compare || !(holds(first) || holds(second))) return false;
      return flow.ofOperand(index, holds(first) ? second : first).some((value) => this.mayBeTarget(value));
    };
    return graph.fallsThrough[slotLoad] === 1 && isAlwaysUsed(this.fn, slotLoad + 1, body.forms[slotLoad].first, isUse);
  }

  /** GCC may use an entry that has passed a guard for its target. The large code model adds the target to the GOT's address. */
  private mayBeTarget(value: Value): boolean {
    if (value.kind === 'load') return this.slotLoads.has(value.at);
    if (value.kind !== 'sum') return isFunctionAddress(this.fn, value);
    return this.fn.flow
      .termsOf(value)
      .flat()
      .some(({ kind }) => kind === 'constant');
  }
}
