// Who calls a function out of sight, and what its vtables and names say that it takes. It holds if every way into the
// function shows in the file: a direct call, a vtable's slot, an export, or its address in code or data.
import type { Context } from '../context.js';
import type { Knowledge } from '../knowledge.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { ARGUMENT_REGISTERS } from '../../x86/registers.js';
import { argumentValue } from '../../x86/flow/values.js';
import type { Image } from './image.js';
import { type Kind, NO_KIND, SOME_OBJECT } from './kinds.js';
import { Fact, Fixed } from './model.js';
import type { FactTable } from './table.js';

/** Parameters further on are seldom objects, and their registers seldom certain. */
const MOST_DECLARED = 4;

export class EntryFacts {
  constructor(
    private readonly context: Context,
    private readonly image: Image,
  ) {}

  /** They must come before the facts of the function's code. */
  write(fn: AnalysedFunction, facts: FactTable): void {
    const { hierarchy, folding } = this.context;
    const { entry } = fn.body.routine;
    const kinds = hierarchy.listingsOf(entry).map(({ point }) => this.image.kinds.ofPoint(point));
    const [receiver, kind] = this.receiverOf(fn, kinds);
    facts.address = entry;
    if (kinds.length > 0) facts.add(Fact.Enter, receiver, Number(kinds.includes(NO_KIND)), kind);
    if (folding.isExported(entry) || folding.isTakenOutsideVtables(entry) || fn.graph.hasSideEntrance)
      facts.add(Fact.Enter, Fixed.Nothing, 1);
    const declared = this.declaredIn(fn);
    // GCC merges two functions that make an indirect call only if they are methods of one class.
    const isOnlyMethod = fn.body.routine.hasIndirectBranch && !folding.linkerCanFold;
    if (receiver !== Fixed.Nothing && isOnlyMethod && !declared.has(receiver)) declared.set(receiver, kind);
    for (const [position, each] of declared) facts.add(Fact.Declare, position, 0, each);
  }

  /** The parameter that is `this` in a function that the vtables of some kinds list, and its kind. */
  private receiverOf(fn: AnalysedFunction, listed: readonly Kind[]): [position: number, Kind] {
    const kind = listed.reduce((one, other) => this.image.kinds.commonAncestor(one, other), listed.at(0) ?? NO_KIND);
    const resultSlot = kind === NO_KIND ? 'perhaps' : this.context.parameters.resultSlotOf(fn);
    return resultSlot === 'perhaps' ? [Fixed.Nothing, NO_KIND] : [Number(resultSlot === 'yes'), kind];
  }

  private declaredIn(fn: AnalysedFunction): Map<number, Kind> {
    const { folding, parameters } = this.context;
    const { entry } = fn.body.routine;
    const declared = new Map<number, Kind>();
    if (folding.namesOf(entry).length === 0 || !folding.isTrueToItsNames(entry)) return declared;
    ARGUMENT_REGISTERS.slice(0, MOST_DECLARED).forEach((register, position) => {
      const kind = this.kindOf(parameters.fromNames(fn, argumentValue(register)));
      if (kind !== NO_KIND) declared.set(position, kind);
    });
    return declared;
  }

  private kindOf(knowledge: Knowledge | undefined): Kind {
    if (!knowledge?.claims) return knowledge ? SOME_OBJECT : NO_KIND;
    const [{ type }, ...others] = knowledge.claims;
    if (type.family) return SOME_OBJECT;
    // RTTI does not tell an empty base from one with a vptr, and an empty one may be part of anything.
    return others.length === 0 && this.context.hierarchy.certainlyHasVptr(type)
      ? this.image.kinds.ofClass(type)
      : NO_KIND;
  }
}
