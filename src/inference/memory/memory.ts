// The model of memory, as one more source. It follows every pointer of the module through fields, elements and stack
// slots, and runs when it is first asked.
import type { Context } from '../../facts/context.js';
import { CONFLICT, declaredAs, type Knowledge, polymorphic } from '../../facts/knowledge.js';
import type { Facts, Origin, Source } from '../../facts/model.js';
import type { ConstantEntry } from '../../facts/uses/no-tables.js';
import { gatherFacts } from '../../facts/pointers/gather.js';
import { Image } from '../../facts/pointers/image.js';
import { Trait } from '../../facts/pointers/model.js';
import { unique } from '../../support/collections.js';
import { Answers } from './answers.js';
import { GraphBuilder } from './builder.js';
import { slotsCopiedTo } from './copied-entries.js';

/** In more code than this nearly every pointer gets out of sight, and the time is not repaid. */
const MOST_CODE = 2 * 2 ** 20;

interface Solved {
  readonly image: Image;
  readonly built: GraphBuilder;
  readonly answers: Answers;
}

export class Memory implements Source {
  private readonly isWorthwhile: boolean;
  private solved: Solved | undefined;

  constructor(private readonly context: Context) {
    const { code } = context.code.module.memory;
    this.isWorthwhile = code.reduce((sum, { start, end }) => sum + end - start, 0) <= MOST_CODE;
  }

  ofOrigin({ use: { fn, vptr }, object, at }: Origin, facts: Facts): void {
    // The model has no order, so it would add all that ever shares a local's slot to what was last built there.
    const isLastBuilt = object.kind === 'frame' && !!facts.arrivals[0]?.claims;
    if (this.isWorthwhile && vptr && !isLastBuilt) facts.inMemory = () => this.at(fn.body.addresses[at], vptr.slot);
  }

  /** The slots of other tables that may get one of some entries. Undefined if that may be any. */
  slotsCopiedTo(entries: readonly ConstantEntry[]): ReadonlySet<number> | undefined {
    return this.isWorthwhile ? slotsCopiedTo((this.solved ??= this.solve()).built, entries) : undefined;
  }

  /** What is known of all the objects whose vptr an instruction loads, to use a slot. */
  private at(load: number, slot: number): Knowledge | undefined {
    const { hierarchy } = this.context;
    const { image, answers } = (this.solved ??= this.solve());
    const { kinds, traits, others, hasTable, chain } = answers.at(load, slot);
    if (hasTable || traits & Trait.Replaced) return CONFLICT;
    // One thing that is not seen to be a vtable may be a C table, whatever else arrives. Without RTTI the two can look
    // alike, and then a check for a vtable admits either.
    if (traits & (Trait.Unknown | Trait.Indexed) || others.some((slots) => slots <= Math.max(slot, 0)))
      return undefined;
    if (kinds.length + others.length === 0) return undefined;
    const evidence = traits & Trait.Stated ? 'flow' : 'constructor';
    const types = unique(kinds.map((kind) => image.kinds.classOf(kind)));
    if (others.length > 0 || !types.every((type) => type !== undefined)) return { ...polymorphic(evidence), chain };
    if (evidence === 'constructor')
      return { evidence, claims: types.map((type) => ({ type, hasSlot: 0, isExact: !!type.family })), chain };
    // A method may be inherited from a base that has no vtable here, and cast `this` to another of that base's heirs.
    const roots = types.map((type) => hierarchy.highestWithSlot(type, 0));
    if (roots.includes(undefined)) return { ...polymorphic(evidence), chain };
    return { ...declaredAs(evidence, unique(roots.flatMap((each) => each!))), chain };
  }

  private solve(): Solved {
    const image = new Image(this.context.code, this.context.hierarchy);
    const built = new GraphBuilder(gatherFacts(this.context, image), image);
    built.solver.solve();
    return { image, built, answers: new Answers(built) };
  }
}
