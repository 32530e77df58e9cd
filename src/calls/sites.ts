// Finds a module's virtual calls and gives each the strongest check that its evidence supports.
import type { Hierarchy } from '../classes/hierarchy.js';
import type { DebugInfo } from '../dwarf/types.js';
import { append, unique } from '../support/collections.js';
import type { AnalysedFunction, FunctionCache } from '../x86/analysed-function.js';
import type { Value } from '../x86/values.js';
import { Checkpoints } from './checkpoints.js';
import { FunctionEvidence, ModuleEvidence } from './evidence.js';
import { type Evidence, type Knowledge, polymorphic } from './knowledge.js';
import type { Demand, VirtualCall } from './model.js';
import { shareWithinFunction, type WeighedUse } from './same-object.js';
import { type CallShape, findCallShapes, findRelativeCalls } from './shapes.js';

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
    const { tableUses } = evidence;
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
    const checked = weighed.filter(({ knowledge, isPlain }) => knowledge || !isPlain);
    const usesByShape = new Map<CallShape, WeighedUse[]>();
    for (const each of checked) append(usesByShape, each.shape, each);
    const plainCalls = shapes.filter((shape) => !usesByShape.has(shape)).map(({ branch }) => branch);
    const places = new Checkpoints(fn, checked, new Set(plainCalls));
    for (const [{ branch }, uses] of usesByShape) {
      calls.push({
        address: addresses[branch],
        routine,
        evidence: weakestEvidence(uses),
        checkpoints: uses.map(({ use, knowledge, isPlain }) => ({
          address: addresses[use.at],
          register: use.register,
          // Evidence both ways leaves the check that suits both.
          demand: this.demandFor(isPlain ? undefined : knowledge, use.slot, tableUses.guessedTargets(use)),
        })),
        mayCheckData: !uses.every(({ use }) => places.alwaysLeadsToCall(use)),
      });
    }
    return {
      calls,
      plainCalls: plainCalls.map((branch) => addresses[branch]),
      guards: tableUses.allGuesses().map(({ at }) => addresses[at]),
    };
  }

  private byElimination(weighed: WeighedUse): WeighedUse {
    const { shape, use, knowledge, isPlain } = weighed;
    const isSettled = knowledge || isPlain || this.evidence.tables.mayServe(use.slot, shape.thisRegister);
    return isSettled ? weighed : { ...weighed, knowledge: polymorphic('no-tables') };
  }

  private demandFor(knowledge: Knowledge | undefined, slot: number, guesses: readonly Value[]): Demand {
    if (!knowledge) return { strength: 'table', classes: [], slot };
    const { hierarchy } = this;
    const widest = knowledge.claims?.map(({ type, hasSlot }) =>
      hasSlot === undefined ? [type] : hierarchy.highestWithSlot(type, Math.max(hasSlot, slot)),
    );
    const classes = widest?.includes(undefined) ? [] : unique((widest ?? []).flatMap((each) => each!));
    const { crossChecks } = this.evidence;
    const isContradicted = (): boolean =>
      crossChecks.lacksSlot(classes, slot) || guesses.some((guess) => crossChecks.refusesGuess(classes, slot, guess));
    if (classes.length === 0 || !classes.every((type) => hierarchy.canBeChecked(type)) || isContradicted()) {
      return { strength: 'vtable', classes: [], slot };
    }
    const isRedundant = (type: (typeof classes)[number]): boolean =>
      classes.some((other) => other !== type && hierarchy.isAlwaysPrimaryBase(other, type));
    return { strength: 'class', classes: classes.filter((type) => !isRedundant(type)), slot };
  }
}

function weakestEvidence(uses: readonly WeighedUse[]): Evidence {
  const weakest =
    uses.find(({ knowledge, isPlain }) => !knowledge || isPlain) ??
    uses.find(({ knowledge }) => !knowledge?.claims) ??
    uses[0];
  return weakest.isPlain ? 'conflicting' : (weakest.knowledge?.evidence ?? 'shape');
}
