// Finds a module's virtual calls and gives each the strongest check that its evidence supports.
import type { Hierarchy } from '../classes/hierarchy.js';
import type { DebugInfo } from '../dwarf/types.js';
import { unique } from '../support/collections.js';
import type { AnalysedFunction, FunctionCache } from '../x86/analysed-function.js';
import { FunctionEvidence, ModuleEvidence } from './evidence.js';
import { type Knowledge, polymorphic } from './knowledge.js';
import type { Demand, VirtualCall } from './model.js';
import { shareWithinFunction, type WeighedUse } from './same-object.js';
import { findCallShapes, findRelativeCalls } from './shapes.js';

export interface FunctionCalls {
  readonly calls: readonly VirtualCall[];
  /** The branches that have the shape of a virtual call, but are shown to go through a C function table. */
  readonly plainCalls: readonly number[];
  /** The instructions that take a function's address for a devirtualisation guard. */
  readonly guards: readonly number[];
}

export class CallFinder {
  readonly evidence: ModuleEvidence;

  constructor(
    functions: FunctionCache,
    private readonly hierarchy: Hierarchy,
    debug: DebugInfo | undefined,
  ) {
    this.evidence = new ModuleEvidence(functions, hierarchy, debug);
  }

  findIn(fn: AnalysedFunction): FunctionCalls {
    const { addresses, routine } = fn.body;
    const shapes = findCallShapes(fn);
    const calls = findRelativeCalls(fn).map((branch): VirtualCall => ({
      address: addresses[branch],
      routine,
      evidence: 'shape',
      checkpoints: [],
    }));
    if (shapes.length === 0) return { calls, plainCalls: [], guards: [] };
    const evidence = new FunctionEvidence(this.evidence, fn, shapes);
    const weighed = shareWithinFunction(
      fn,
      shapes.flatMap((shape) =>
        shape.uses.map((use): WeighedUse => ({
          shape,
          use,
          objects: evidence.objectsOf(use).map(([object]) => object),
          ...evidence.weigh(shape, use),
        })),
      ),
      this.evidence.origins,
    ).map((each) => this.byElimination(each));
    const plainCalls: number[] = [];
    for (const shape of shapes) {
      const uses = weighed.filter((each) => each.shape === shape && (each.knowledge || !each.isPlain));
      if (uses.length === 0) plainCalls.push(addresses[shape.branch]);
      else {
        const checkpoints = uses.map(({ use, knowledge, isPlain }) => ({
          address: addresses[use.at],
          register: use.register,
          // Evidence both ways leaves the check that suits both.
          demand: this.demandFor(isPlain ? undefined : knowledge, use.slot),
        }));
        const weakest =
          uses.find(({ knowledge, isPlain }) => !knowledge || isPlain) ??
          uses.find(({ knowledge }) => !knowledge?.claims) ??
          uses[0];
        const evidence = weakest.isPlain ? 'conflicting' : (weakest.knowledge?.evidence ?? 'shape');
        calls.push({ address: addresses[shape.branch], routine, evidence, checkpoints });
      }
    }
    return { calls, plainCalls, guards: evidence.tableUses.allGuesses().map(({ at }) => addresses[at]) };
  }

  private byElimination(weighed: WeighedUse): WeighedUse {
    const { shape, use, knowledge, isPlain } = weighed;
    const isSettled = knowledge || isPlain || this.evidence.tables.mayServe(use.slot, shape.thisRegister);
    return isSettled ? weighed : { ...weighed, knowledge: polymorphic('no-tables') };
  }

  private demandFor(knowledge: Knowledge | undefined, slot: number): Demand {
    if (!knowledge) return { strength: 'table', classes: [], slot };
    const { hierarchy } = this;
    const widest = knowledge.claims?.map(({ type, hasSlot }) =>
      hasSlot === undefined ? [type] : hierarchy.highestWithSlot(type, Math.max(hasSlot, slot)),
    );
    const classes = widest?.includes(undefined) ? [] : unique((widest ?? []).flatMap((each) => each!));
    if (classes.length === 0 || !classes.every((type) => hierarchy.canBeChecked(type))) {
      return { strength: 'vtable', classes: [], slot };
    }
    const isRedundant = (type: (typeof classes)[number]): boolean =>
      classes.some((other) => other !== type && hierarchy.isAlwaysPrimaryBase(other, type));
    return { strength: 'class', classes: classes.filter((type) => !isRedundant(type)), slot };
  }
}
