// The one inference over a module: the sources state facts, the solver carries them, and `decide` makes the check.
import { guardsIn } from '../calls/guards.js';
import type { Decision } from '../calls/model.js';
import type { Account } from '../calls/readers/reads.js';
import type { SlotUse } from '../calls/shapes.js';
import type { Decider } from '../calls/sites.js';
import type { Context } from '../facts/context.js';
import { isConflict } from '../facts/knowledge.js';
import { sourcesOf } from '../facts/sources.js';
import { callsIn, useOfVptr } from '../facts/subjects.js';
import { NoTables } from '../facts/uses/no-tables.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import type { Value } from '../x86/flow/values.js';
import { decide, vtableOrConstant } from './decide.js';
import { Memory } from './memory/memory.js';
import { Solver } from './solver.js';
import { PLAIN } from './weigh.js';

export class Inference implements Decider {
  private readonly solver: Solver;
  private readonly noTables: NoTables;

  constructor(private readonly context: Context) {
    const memory = new Memory(context);
    this.noTables = new NoTables(context, (entries) => memory.slotsCopiedTo(entries));
    this.solver = new Solver([...sourcesOf(context), this.noTables, memory], context);
  }

  ofCall(fn: AnalysedFunction, use: SlotUse): Decision | undefined {
    const call = callsIn(fn).get(use)!;
    const known = this.solver.solve({ kind: 'later-use', use: call });
    if (!known && this.noTables.leavesOnlyInnerTables(call)) return vtableOrConstant(use.slot);
    return known === PLAIN ? undefined : decide(known, use.slot, guardsIn(fn).guessedTargets(use), this.context);
  }

  ofSlot(fn: AnalysedFunction, use: SlotUse): Decision {
    return decide(this.solver.solve(useOfVptr(fn, use)), use.slot, [], this.context);
  }

  ofObject(fn: AnalysedFunction, use: SlotUse, objects?: readonly [Value, number][]): Account | undefined {
    const known = this.solver.solve(useOfVptr(fn, use, objects));
    if (!known || isConflict(known)) return undefined;
    // With no slot to go by, a class that the object merely has says nothing of the declared one.
    const claims = known.claims?.every(({ type, hasSlot }) => hasSlot === undefined && !type.family)
      ? known.claims
      : [];
    return { evidence: known.evidence, classes: claims.map(({ type }) => type) };
  }
}
