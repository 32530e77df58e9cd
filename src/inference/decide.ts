// Turns what the solver knows of a site's objects into its checks.
import {
  type Checkpoint,
  classlessDemand,
  type Demand,
  type Evidence,
  NO_SLOT,
  type SiteRelaxation,
  type Step,
  STRENGTHS,
  type VirtualCall,
} from '../calls/model.js';
import { canBeFoundInWhole } from '../calls/readers/member-pointers.js';
import { Interfaces } from '../classes/interfaces.js';
import type { CxxClass } from '../classes/model.js';
import type { Context } from '../facts/context.js';
import { type ClassClaim, CTables, isConflict, type Knowledge } from '../facts/knowledge.js';
import type { Site, Summaries, UseFacts } from '../facts/summary.js';
import { trimmed, unique } from '../support/collections.js';
import { Solver } from './solver.js';

interface Decision {
  readonly demand: Demand;
  readonly evidence: Evidence;
  readonly chain?: readonly Step[];
}

/** A trampoline tests no more than this by itself. */
const MOST_FAMILIES = 3;
/** A chain of one step adds nothing to these. */
const SAY_WHERE: ReadonlySet<Evidence> = new Set(['dwarf', 'signature', 'method'] as const);
/** No pointer shows which functions a relative vtable can call, so there only these count. */
const DECLARATIONS: ReadonlySet<Evidence> = new Set(['dwarf', 'signature', 'method', 'catch'] as const);

export class Decider {
  private readonly solver: Solver;
  private readonly interfaces: Interfaces;

  constructor(
    private readonly context: Context,
    summaries: Summaries,
  ) {
    this.solver = new Solver(context, summaries);
    this.interfaces = new Interfaces(context.code, context.hierarchy);
  }

  /** Undefined for a read that nothing shows to be of a vtable. */
  decide({ call, uses }: Site): VirtualCall | undefined {
    const decisions = call.checkpoints.map(({ demand }, position) => this.ofUse(demand, uses.at(position)));
    if (decisions.includes(undefined)) return undefined;
    const rankOf = (decision: Decision | undefined): number => STRENGTHS.indexOf(decision!.demand.strength);
    const weakest = decisions.reduce((one, other) => (rankOf(other) < rankOf(one) ? other : one), decisions[0]);
    const checkpoints = call.checkpoints.map((each, position): Checkpoint => ({
      ...each,
      demand: decisions[position]!.demand,
    }));
    return { ...call, evidence: weakest?.evidence ?? 'shape', chain: weakest?.chain, checkpoints };
  }

  /** A `dynamic_cast` has no `use`, and names its classes itself. */
  private ofUse(provisional: Demand, use: UseFacts | undefined): Decision | undefined {
    if (!use) return { evidence: 'cast', demand: this.withClasses(provisional, provisional.classes) };
    const known = this.solver.solve(use);
    if (provisional.isOfMemberPointer) return this.ofMemberPointer(provisional, known);
    if (provisional.slot === NO_SLOT)
      return known && !isConflict(known)
        ? { evidence: known.evidence, demand: this.withClasses(provisional, staticTypesOf(known)) }
        : undefined;
    const decision = this.ofCall(known, use);
    if (!provisional.isRelative) return decision;
    const { classes } = decision.demand;
    if (!DECLARATIONS.has(decision.evidence) || classes.length === 0 || classes[0].family)
      return { evidence: 'relative', demand: provisional };
    return { evidence: decision.evidence, demand: { ...provisional, strength: 'class', classes } };
  }

  private ofCall(known: Knowledge | undefined, { slot, speculativeTargets }: UseFacts): Decision {
    // Evidence both ways leaves the check that suits both.
    if (!known || isConflict(known))
      return { evidence: known?.evidence ?? 'shape', demand: classlessDemand('table', slot) };
    const { crossChecks } = this.context;
    const { evidence, claims = [] } = known;
    const widest = this.widestClasses(claims, slot);
    const isUsable =
      !crossChecks.lacksSlot(widest, slot) &&
      !speculativeTargets.some((target) => crossChecks.refusesTarget(widest, slot, target));
    const classes = isUsable ? widest : [];
    const demand: Demand = classes.length > 0 ? { strength: 'class', classes, slot } : classlessDemand('vtable', slot);
    const chain = known.chain?.length === 1 && SAY_WHERE.has(evidence) ? undefined : known.chain;
    return { evidence, chain, demand: this.relaxed(demand, known) };
  }

  private ofMemberPointer(provisional: Demand, known: Knowledge | undefined): Decision {
    const declared = isConflict(known) ? [] : staticTypesOf(known);
    const canBeFound = declared.every((type) => canBeFoundInWhole(this.context.hierarchy, type));
    const demand = this.withClasses(provisional, canBeFound ? declared : []);
    return {
      evidence: 'member-pointer',
      demand: this.relaxed(demand, { tables: CTables.OfInterface, mayBeForeign: false }),
    };
  }

  private withClasses(demand: Demand, declared: readonly CxxClass[]): Demand {
    const classes = unique(declared.map((type) => this.interfaces.leastDerivedLike(type)));
    const isKnown = classes.length > 0 && classes.every((type) => this.context.hierarchy.canBeChecked(type));
    return { ...demand, strength: isKnown ? 'class' : 'vtable', classes: isKnown ? classes : [] };
  }

  private relaxed(demand: Demand, { tables, mayBeForeign }: Pick<Knowledge, 'tables' | 'mayBeForeign'>): Demand {
    const { classes, slot } = demand;
    const mayBeInterface = (): boolean =>
      classes.length === 0 || classes.some((type) => this.interfaces.mayBeInterface(type, slot));
    const relaxations: SiteRelaxation[] = [];
    if (tables === CTables.Always || (tables === CTables.OfInterface && mayBeInterface())) relaxations.push('constant');
    // A family admits other modules' vtables anyway.
    if (mayBeForeign && classes.length > 0 && !classes[0].family) relaxations.push('foreign');
    return relaxations.length > 0 ? { ...demand, relaxations } : demand;
  }

  /** Those that the call can have been written for. Empty if they are unknown, or no one check can stand for them. */
  private widestClasses(claims: readonly ClassClaim[], slot: number): CxxClass[] {
    const { hierarchy } = this.context;
    const widest = claims.map(({ type, hasSlot, isExact }) => {
      if (hasSlot === undefined) return [this.interfaces.leastDerivedLike(type)];
      return isExact ? [type] : hierarchy.highestWithSlot(type, Math.max(hasSlot, slot));
    });
    const classes = widest.includes(undefined) ? [] : unique(widest.flatMap((each) => each!));
    const familyCount = classes.filter(({ family }) => family).length;
    if (familyCount > 0 && (familyCount < classes.length || familyCount > MOST_FAMILIES)) return [];
    if (!classes.every((type) => hierarchy.canBeChecked(type))) return [];
    const isRedundant = (type: CxxClass): boolean =>
      classes.some((other) => other !== type && hierarchy.isAlwaysPrimaryBase(other, type));
    return trimmed(classes.filter((type) => !isRedundant(type)));
  }
}

/** With no slot to go by, a class that the object merely has says nothing of the static type. */
function staticTypesOf(known: Knowledge | undefined): CxxClass[] {
  const claims = known?.claims ?? [];
  return claims.every(({ type, hasSlot }) => hasSlot === undefined && !type.family)
    ? claims.map(({ type }) => type)
    : [];
}
