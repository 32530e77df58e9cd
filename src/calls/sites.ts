// Finds a module's virtual calls and gives each the strongest check that its evidence supports.
import type { Hierarchy } from '../classes/hierarchy.js';
import type { DebugInfo } from '../dwarf/types.js';
import { append, trimmed, unique } from '../support/collections.js';
import type { AnalysedFunction, FunctionCache } from '../x86/analysed-function.js';
import type { Value } from '../x86/flow/values.js';
import { Checkpoints } from './checkpoints.js';
import { FunctionEvidence, ModuleEvidence, type Verdict } from './evidence.js';
import { type Inferred, type Knowledge, polymorphic } from './knowledge.js';
import { type Checkpoint, classlessDemand, type Demand, type VirtualCall } from './model.js';
import { canBeFoundInWhole, objectsBeforeAdjustment } from './readers/member-pointers.js';
import { type Account, ReadFinder } from './readers/reads.js';
import { RelativeCalls, type Weigher } from './relative-calls.js';
import { shareWithinFunction, type WeighedUse } from './uses/same-object.js';
import { type CallShape, findCallShapes, type SlotUse } from './shapes.js';

export interface FunctionCalls {
  /** With the other reads of a vptr. */
  readonly calls: readonly VirtualCall[];
  /** The branches that have the shape of a virtual call, but are shown to go through a C function table. */
  readonly plainCalls: readonly number[];
  /** The instructions that take a function's address for a devirtualisation guard. */
  readonly guards: readonly number[];
}

export class CallFinder {
  readonly evidence: ModuleEvidence;
  readonly reads: ReadFinder;
  private readonly relativeCalls: RelativeCalls;

  constructor(
    functions: FunctionCache,
    private readonly hierarchy: Hierarchy,
    debug: DebugInfo | undefined,
  ) {
    this.evidence = new ModuleEvidence(functions, hierarchy, debug);
    this.reads = new ReadFinder(functions, hierarchy);
    this.relativeCalls = new RelativeCalls(hierarchy);
  }

  findIn(fn: AnalysedFunction, inferred: Inferred): FunctionCalls {
    const { addresses, routine } = fn.body;
    const shapes = findCallShapes(fn);
    let known: FunctionEvidence | undefined;
    const evidenceOf = (): FunctionEvidence => (known ??= new FunctionEvidence(this.evidence, fn, shapes, inferred));
    const ofObject = (use: SlotUse): Verdict => evidenceOf().weighObjects(evidenceOf().objectsOf(use), use, [use.at]);
    const ofRelative: Weigher = (use) => {
      const { knowledge, isPlain } = ofObject(use);
      return { evidence: knowledge?.evidence, demand: this.demandFor(isPlain ? undefined : knowledge, use.slot, []) };
    };
    const calls = [
      ...this.relativeCalls.findIn(fn, ofRelative),
      ...this.reads.findIn(fn, (use) => accountOf(ofObject(use))),
    ];
    if (shapes.length === 0) return { calls, plainCalls: [], guards: [] };
    const evidence = evidenceOf();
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
      const weakest = weakestEvidence(uses);
      calls.push({
        address: addresses[branch],
        routine,
        evidence: weakest.evidence,
        chain: weakest.chain,
        checkpoints: uses.map(({ use, knowledge, isPlain }): Checkpoint => {
          const { at, register, slot, slotOffset } = use;
          // Evidence both ways leaves the check that suits both.
          const demand = use.throughMemberPointer
            ? this.demandOfMemberPointer(fn, use, evidence)
            : this.demandFor(isPlain ? undefined : knowledge, slot, tableUses.guessedTargets(use));
          return { address: addresses[at], register, demand, slotOffset };
        }),
        mayCheckData: !uses.every(({ use }) => places.alwaysLeadsToCall(use)),
      });
    }
    return {
      calls,
      plainCalls: plainCalls.map((branch) => addresses[branch]),
      guards: tableUses.allGuesses().map(({ at }) => addresses[at]),
    };
  }

  private demandOfMemberPointer(fn: AnalysedFunction, use: SlotUse, evidence: FunctionEvidence): Demand {
    const { hierarchy } = this;
    const classes = accountOf(evidence.weighObjects(objectsBeforeAdjustment(fn, use), use, []))?.classes ?? [];
    const isKnown =
      classes.length > 0 && classes.every((type) => hierarchy.canBeChecked(type) && canBeFoundInWhole(hierarchy, type));
    return {
      strength: isKnown ? 'class' : 'vtable',
      classes: isKnown ? classes : [],
      slot: 0,
      isOfMemberPointer: true,
    };
  }

  private byElimination(weighed: WeighedUse): WeighedUse {
    const { shape, use, knowledge, isPlain } = weighed;
    const isSettled = knowledge || isPlain || this.evidence.tables.mayServe(use.slot, shape.thisRegister);
    return isSettled ? weighed : { ...weighed, knowledge: polymorphic('no-tables') };
  }

  private demandFor(knowledge: Knowledge | undefined, slot: number, guesses: readonly Value[]): Demand {
    if (!knowledge) return classlessDemand('table', slot);
    const { hierarchy } = this;
    const widest = knowledge.claims?.map(({ type, hasSlot }) =>
      hasSlot === undefined ? [type] : hierarchy.highestWithSlot(type, Math.max(hasSlot, slot)),
    );
    const classes = widest?.includes(undefined) ? [] : unique((widest ?? []).flatMap((each) => each!));
    const { crossChecks } = this.evidence;
    const isContradicted = (): boolean =>
      crossChecks.lacksSlot(classes, slot) || guesses.some((guess) => crossChecks.refusesGuess(classes, slot, guess));
    if (classes.length === 0 || !classes.every((type) => hierarchy.canBeChecked(type)) || isContradicted())
      return classlessDemand('vtable', slot);
    const isRedundant = (type: (typeof classes)[number]): boolean =>
      classes.some((other) => other !== type && hierarchy.isAlwaysPrimaryBase(other, type));
    return { strength: 'class', classes: trimmed(classes.filter((type) => !isRedundant(type))), slot };
  }
}

/** With no slot to go by, a class that the object merely has says nothing of the declared one. */
function accountOf({ knowledge, isPlain }: Verdict): Account | undefined {
  if (!knowledge || isPlain) return undefined;
  const claims = knowledge.claims?.every(({ hasSlot }) => hasSlot === undefined) ? knowledge.claims : [];
  return { evidence: knowledge.evidence, classes: claims.map(({ type }) => type) };
}

function weakestEvidence(uses: readonly WeighedUse[]): Pick<VirtualCall, 'evidence' | 'chain'> {
  const weakest =
    uses.find(({ knowledge, isPlain }) => !knowledge || isPlain) ??
    uses.find(({ knowledge }) => !knowledge?.claims) ??
    uses[0];
  if (weakest.isPlain) return { evidence: 'conflicting' };
  const { evidence = 'shape', chain } = weakest.knowledge ?? {};
  return chain?.length ? { evidence, chain } : { evidence };
}
