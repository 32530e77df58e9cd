// Finds a module's virtual calls, and gives each the check that the inference decides on.
import type { Hierarchy } from '../classes/hierarchy.js';
import type { CxxClass } from '../classes/model.js';
import type { AnalysedFunction, FunctionCache } from '../x86/analysed-function.js';
import type { Value } from '../x86/flow/values.js';
import { type CheckedUse, Checkpoints } from './checkpoints.js';
import { guardsIn } from './guards.js';
import { type Checkpoint, type Decision, STRENGTHS, type VirtualCall } from './model.js';
import type { CastFinder } from './readers/casts.js';
import { canBeFoundInWhole, objectsBeforeAdjustment } from './readers/member-pointers.js';
import { type Account, ReadFinder } from './readers/reads.js';
import { RelativeCalls } from './relative-calls.js';
import { findCallShapes, type SlotUse } from './shapes.js';

export interface FunctionCalls {
  /** With the other reads of a vptr. */
  readonly calls: readonly VirtualCall[];
  /** The branches that have the shape of a virtual call, but are shown to go through a C function table. */
  readonly plainCalls: readonly number[];
  /** The instructions that take a function's address for a devirtualisation guard. */
  readonly guards: readonly number[];
}

/** What the sites ask of the inference. */
export interface Decider {
  /** Undefined if the call is shown to go through a C function table. */
  ofCall(fn: AnalysedFunction, use: SlotUse): Decision | undefined;
  /** What such a call would get, for another use of a vptr. */
  ofSlot(fn: AnalysedFunction, use: SlotUse): Decision;
  /** For a use without a slot. `objects` stand in for those that the vptr is read from. */
  ofObject(fn: AnalysedFunction, use: SlotUse, objects?: readonly [Value, number][]): Account | undefined;
}

export class CallFinder {
  readonly reads: ReadFinder;
  private readonly relativeCalls: RelativeCalls;

  constructor(
    functions: FunctionCache,
    private readonly hierarchy: Hierarchy,
    casts: CastFinder,
    private readonly decider: Decider,
  ) {
    this.reads = new ReadFinder(functions, hierarchy, casts);
    this.relativeCalls = new RelativeCalls(hierarchy);
  }

  findIn(fn: AnalysedFunction): FunctionCalls {
    const { decider } = this;
    const { addresses, routine } = fn.body;
    const calls = [
      ...this.relativeCalls.findIn(fn, (use) => decider.ofSlot(fn, use)),
      ...this.reads.findIn(fn, (use) => decider.ofObject(fn, use)),
    ];
    const shapes = findCallShapes(fn);
    if (shapes.length === 0) return { calls, plainCalls: [], guards: [] };
    const usesByShape = shapes.map((shape) =>
      shape.uses.flatMap((use): CheckedUse[] => {
        const decision = use.throughMemberPointer ? this.ofMemberPointer(fn, use) : decider.ofCall(fn, use);
        return decision ? [{ shape, use, decision }] : [];
      }),
    );
    const plainCalls = shapes.filter((_, position) => usesByShape[position].length === 0).map(({ branch }) => branch);
    const places = new Checkpoints(fn, usesByShape.flat(), new Set(plainCalls));
    for (const uses of usesByShape.filter(({ length }) => length > 0)) {
      const { evidence, chain } = weakestDecision(uses);
      calls.push({
        address: addresses[uses[0].shape.branch],
        routine,
        evidence,
        chain,
        checkpoints: uses.map(({ use: { at, register, slotOffset }, decision: { demand } }): Checkpoint => {
          return { address: addresses[at], register, demand, slotOffset };
        }),
        mayCheckData: !uses.every(({ use }) => places.alwaysLeadsToCall(use)),
      });
    }
    const guesses = guardsIn(fn).allGuesses();
    return {
      calls,
      plainCalls: plainCalls.map((branch) => addresses[branch]),
      guards: guesses.map(({ at }) => addresses[at]),
    };
  }

  private ofMemberPointer(fn: AnalysedFunction, use: SlotUse): Decision {
    const { hierarchy } = this;
    const declared = this.decider.ofObject(fn, use, objectsBeforeAdjustment(fn, use))?.classes ?? [];
    const canBeChecked = (type: CxxClass): boolean =>
      hierarchy.canBeChecked(type) && canBeFoundInWhole(hierarchy, type);
    const classes = declared.every(canBeChecked) ? declared : [];
    const strength = classes.length > 0 ? 'class' : 'vtable';
    return { evidence: 'member-pointer', demand: { strength, classes, slot: 0, isOfMemberPointer: true } };
  }
}

function weakestDecision(uses: readonly CheckedUse[]): Decision {
  const rankOf = ({ decision }: CheckedUse): number => STRENGTHS.indexOf(decision.demand.strength);
  return uses.reduce((weakest, each) => (rankOf(each) < rankOf(weakest) ? each : weakest)).decision;
}
