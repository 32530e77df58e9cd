// Asks each source of evidence about one object of a function: what it is declared as, and where it comes from.
import type { CallShape } from '../calls/shapes.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { Op } from '../x86/decode/forms.js';
import type { Value } from '../x86/flow/values.js';
import type { Context } from './context.js';
import { DwarfEvidence } from './dwarf/dwarf.js';
import { ofRuntimeResult } from './idioms/results.js';
import { CONFLICT, type Knowledge, lapsed, Remainder, servedBy, via } from './knowledge.js';
import { NameEvidence } from './names/names.js';
import { Lifetimes } from './storage/lifetime.js';
import { followsTestOfTag } from './storage/tags.js';
import { hasOneType } from './typed-parameters.js';
import { type Declaration, type ObjectFacts, type Source, Trust } from './summary.js';

const UNKNOWN_SOURCE: Source = { kind: 'known', knowledge: undefined };
export const UNKNOWN_OBJECT: ObjectFacts = {
  declarations: [],
  source: UNKNOWN_SOURCE,
  reuse: undefined,
  mayBeVariant: false,
};

export class ObjectDescriber {
  readonly lifetimes: Lifetimes;
  readonly dwarf: DwarfEvidence;
  private readonly names: NameEvidence;

  constructor(
    private readonly context: Context,
    private readonly fn: AnalysedFunction,
  ) {
    this.lifetimes = new Lifetimes(context, fn);
    this.dwarf = new DwarfEvidence(context, fn);
    this.names = new NameEvidence(context, fn);
  }

  /** DWARF is asked at the instructions `places`, if there are any. `shape` is set for the object of a call. */
  declarationsOf(object: Value, places: readonly number[], shape?: CallShape): readonly Declaration[] {
    const named = this.names.declarationsOf(object);
    if (!this.context.debug || places.length === 0) return named;
    return [...this.dwarf.declarationsOf(object, places, shape, !this.lifetimes.isOwnStorage(object)), ...named];
  }

  /** `at` is where the object's first word is read, or its pointer handed on; `use` is where that takes effect. */
  describe(
    object: Value,
    at: number,
    use: number,
    declarations: readonly Declaration[],
    needsHistory = false,
  ): ObjectFacts {
    const source =
      isSettled(declarations) || object.stride !== 0 ? UNKNOWN_SOURCE : this.sourceOf(object, at, needsHistory);
    if (source === UNKNOWN_SOURCE && declarations.length === 0) return UNKNOWN_OBJECT;
    const mayLapse = source.kind !== 'known' && !(source.kind === 'built' && source.isUndisturbed);
    return {
      declarations,
      source,
      reuse: this.lifetimes.reuseOf(object),
      mayBeVariant: mayLapse && followsTestOfTag(this.fn, object, use),
    };
  }

  private sourceOf(object: Value, at: number, needsHistory: boolean): Source {
    const { context, fn, lifetimes } = this;
    const { kind, register, offset } = object;
    if (kind === 'frame') return lifetimes.sourceOf(object, at, needsHistory) ?? UNKNOWN_SOURCE;
    if (kind === 'constant') return sourceKnownAs(needsHistory ? this.ofStaticObject(offset) : undefined);
    if (kind === 'result') {
      const known = ofRuntimeResult(context, fn, object);
      return known ? sourceKnownAs(known) : (lifetimes.sourceOf(object, at, needsHistory) ?? this.resultOf(object, at));
    }
    if (kind === 'load') {
      const variable = offset === 0 && object.lane === 0 ? fn.body.fixedAddress(object.at) : undefined;
      if (variable === undefined || !context.isClosedGlobal(variable)) return UNKNOWN_SOURCE;
      return { kind: 'global', address: fn.body.addresses[object.at], variable, isUndisturbed: false };
    }
    if (kind !== 'argument') return UNKNOWN_SOURCE;
    const { entry } = fn.body.routine;
    const indirect = this.names.indirectlyPassed(object);
    const isCalled = context.code.callersOf(entry).length > 0;
    if (!isCalled || offset !== 0 || !context.mayLearnFromCallers(entry))
      return sourceKnownAs(!isCalled || indirect[0] === CONFLICT ? indirect[0] : undefined);
    return {
      kind: 'parameter',
      entry,
      register,
      indirect,
      hasOneType:
        fn.body.forms[at].op === Op.Move && context.folding.isSurelyUnfolded(entry) && hasOneType(fn, object, at),
      isUndisturbed: lifetimes.isUndisturbed(object, -1, at),
    };
  }

  private resultOf(object: Value, at: number): Source {
    const { body } = this.fn;
    const callee = body.calleeOf(object.at);
    if (object.offset !== 0 || !this.context.builders.includes(callee?.address)) return UNKNOWN_SOURCE;
    return {
      kind: 'result',
      address: body.addresses[object.at],
      callee: callee!.address!,
      isInterposable: callee!.isLinked,
      isUndisturbed: at === object.at || this.lifetimes.isUndisturbed(object, object.at, at),
    };
  }

  /** What the file holds there is only what the program starts with. */
  private ofStaticObject(address: number): Knowledge | undefined {
    const { code, hierarchy } = this.context;
    const firstWord = code.module.memory.addressAt(address);
    const point = hierarchy.pointAt(firstWord ?? NaN);
    if (!point) return firstWord === undefined ? undefined : CONFLICT;
    const built = via('built', address, servedBy('constructor', [point]));
    return built && lapsed({ ...built, remainder: Remainder.Nothing });
  }

  /** On some paths the compiler may have known the vptr. */
  describeKnownVptr({ kind, offset }: Value): ObjectFacts {
    const point = kind === 'constant' ? this.context.hierarchy.pointAt(offset) : undefined;
    return { ...UNKNOWN_OBJECT, source: sourceKnownAs(point && servedBy('constructor', [point])) };
  }
}

function sourceKnownAs(knowledge: Knowledge | undefined): Source {
  return knowledge ? { kind: 'known', knowledge } : UNKNOWN_SOURCE;
}

/** Whether an object's source can no longer matter. */
export function isSettled(declarations: readonly Declaration[]): boolean {
  return (
    declarations.every(({ trust }) => trust === Trust.Sure) && declarations.some(({ knowledge }) => knowledge.claims)
  );
}
