// What the calls that are given a pointer may construct there, by the summaries of their callees.
import type { Context } from '../facts/context.js';
import {
  isAnything,
  isConflict,
  joinOf,
  type Knowledge,
  Remainder,
  widened,
  withCTables,
  withoutClass,
  withRelatives,
} from '../facts/knowledge.js';
import {
  type Construction,
  type Handover,
  isHandover,
  type Reuse,
  type Source,
  type Summaries,
} from '../facts/summary.js';
import type { CxxClass } from '../classes/model.js';
import { getOrCreate, unique } from '../support/collections.js';

/** A recursion may move its pointer each time. */
const DEEPEST_CALL = 4;

export class Constructions {
  private readonly byCallee = new Map<string, readonly Knowledge[]>();
  private readonly bySlot = new Map<CxxClass, Map<number, readonly Knowledge[]>>();

  constructor(
    private readonly context: Context,
    private readonly summaries: Summaries,
  ) {}

  /** The object that a function has last built in some storage. */
  lastOf({ constructions, isOwnAllocation }: Extract<Source, { kind: 'built' }>): Knowledge | undefined {
    const built = constructions.flatMap((each) =>
      isHandover(each) ? (this.builtBy(each).findLast((inner) => !isAnything(inner)) ?? []) : each,
    );
    const steps = built.slice(built.findIndex((each) => !isAnything(each)));
    const last = steps.at(-1);
    if (!last || isAnything(last)) return undefined;
    // A `new` expression may also make an arena, whose first block then holds one thing after another.
    const isOneObject = steps.every((step, position) => position === 0 || this.mayFollow(step, steps[position - 1]));
    return { ...last, remainder: isOwnAllocation && isOneObject ? Remainder.SomeObject : Remainder.Nothing };
  }

  isRebuilt(reuse: Reuse | undefined): boolean {
    return !!reuse?.constructions.some((each) => this.builtBy(each).length > 0);
  }

  /** What is left of `known` in a function that may reuse the storage. A pointer that `isDeclared` as a class stays one. */
  afterReuse(known: Knowledge | undefined, reuse: Reuse | undefined, isDeclared: boolean): Knowledge | undefined {
    if (!known || !reuse || isConflict(known)) return known;
    if (known.remainder !== Remainder.Class && !isDeclared)
      return known.hasLapsed && reuse.mayBecomeHandle ? undefined : known;
    if (reuse.mayBecomeHandle && !isDeclared) return undefined;
    const stored = reuse.constructions.filter((each): each is Knowledge => !isHandover(each));
    const byCalls = reuse.constructions.filter(isHandover).flatMap((call) => this.builtByCall(call, known));
    const successors = [...stored, ...byCalls].filter((each) => !isOfDeclaredClass(each, known));
    if (successors.some(isAnything)) return isDeclared ? withCTables(withoutClass(known)) : undefined;
    if (reuse.ofWholes.some((each) => this.builtBy(each).length > 0)) return withoutClass(known);
    if (successors.length === 0 && !reuse.isOverwritten) return known;
    const all = [widened(reuse.mayBecomeHandle ? withCTables(known) : known), ...successors];
    // Only vptrs that are stored by the function itself are known exactly.
    return joinOf(reuse.isOverwritten || byCalls.length > 0 ? all.map(withRelatives) : all);
  }

  /** The constructors of one object store the vptrs of ever more derived classes. */
  private mayFollow(later: Knowledge, earlier: Knowledge): boolean {
    const { hierarchy } = this.context;
    const isDerived = (type: CxxClass, base: CxxClass): boolean =>
      !!type.family || !hierarchy.knowsAncestry(type) || (type !== base && hierarchy.ancestorsOf(type).has(base));
    if (!later.claims || !earlier.claims) return !isAnything(later);
    return later.claims.some(({ type }) => earlier.claims!.some((base) => isDerived(type, base.type)));
  }

  /** A virtual method counts only if it builds an unrelated class: every destructor stores the vptrs of related ones. */
  private builtByCall(call: Handover, known: Knowledge): readonly Knowledge[] {
    if (call.callee !== undefined) return this.builtBy(call);
    const { crossChecks } = this.context;
    const built = (known.claims ?? []).flatMap(({ type }) => this.builtInSlot(type, call));
    return built.filter((each) => crossChecks.areAtOdds(known, each));
  }

  private builtInSlot(type: CxxClass, call: Handover): readonly Knowledge[] {
    const { hierarchy, builders } = this.context;
    const slots = getOrCreate(this.bySlot, type, () => new Map<number, readonly Knowledge[]>());
    return getOrCreate(slots, call.slot * 16 + call.register, () => {
      const words = hierarchy.pointsOf(type).map(({ slots }) => slots.at(call.slot));
      const methods = unique(
        words.flatMap((word) => (word?.kind === 'address' && builders.includes(word.value) ? word.value : [])),
      );
      return unique(methods.flatMap((callee) => this.builtBy({ ...call, callee })));
    });
  }

  /** In the order of the instructions. */
  private builtBy(construction: Construction, depth = DEEPEST_CALL): readonly Knowledge[] {
    if (!isHandover(construction)) return [construction];
    const { callee, register, offset } = construction;
    if (callee === undefined || depth === 0) return [];
    return getOrCreate(this.byCallee, `${callee} ${register} ${offset}`, () => {
      const effects = this.summaries.effectsOf(callee, register);
      const built = effects.flatMap(({ offset: place, construction: inner }) => {
        if (!isHandover(inner)) return place === offset ? [inner] : [];
        return place <= offset ? this.builtBy({ ...inner, offset: offset - place }, depth - 1) : [];
      });
      // A constructor first has its bases built, which may be another module's.
      return unique(
        built.some((each) => !isAnything(each)) && !isAnything(built.at(-1)!)
          ? built.filter((each) => !isAnything(each))
          : built,
      );
    });
  }
}

/** An inlined destructor stores its own class's vptr, which a check for that class admits anyway. */
function isOfDeclaredClass({ importedClass }: Knowledge, { claims = [] }: Knowledge): boolean {
  return claims.some(({ type, hasSlot }) => hasSlot === undefined && type.mangledName === importedClass);
}
