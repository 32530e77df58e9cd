// `dwarf` evidence, with as much trust as folding leaves it. `DebugTypes` has the premises.
import { findCallShapes } from '../../calls/shapes.js';
import { unique } from '../../support/collections.js';
import { demangle } from '../../support/demangle.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import type { Context } from '../context.js';
import { via, widened, withoutClass } from '../knowledge.js';
import { type Facts, type Origin, type Source, Trust, type Use } from '../model.js';
import { ClassMatcher } from './class-matcher.js';
import { DebugTypes } from './debug-types.js';

export class Dwarf implements Source {
  private readonly matcher: ClassMatcher;

  constructor(private readonly context: Context) {
    this.matcher = new ClassMatcher(context.hierarchy);
  }

  ofUse(use: Use, facts: Facts): void {
    const types = use.vptr && this.typesIn(use.fn);
    if (!types) return;
    facts.isPlain ||= types.isOfC || use.objects.some(([object, at]) => types.isPlain(object, placesOf(use, at)));
  }

  ofOrigin({ use, object, at }: Origin, facts: Facts): void {
    const { folding, constructions } = this.context;
    const { fn } = use;
    const { entry } = fn.body.routine;
    // What an object was built as says more to those that it is handed to.
    const types = use.vptr || !facts.arrivals[0]?.claims ? this.typesIn(fn) : undefined;
    const places = placesOf(use, at);
    const defined = types?.of(object, places);
    if (!defined?.claims && use.shape) facts.state(types?.presumedOf(object, places), Trust.IfConfirmed);
    const typed = defined ?? (use.shape && types?.ofDeclared(object, places, use.shape.branch));
    if (!typed) return;
    // A variable may describe what is later built in the object's place.
    const mayBeOfSuccessor = constructions.mayHaveSuccessor(fn, object) && types!.restsOnVariable(object, places);
    const stated = via('declared', fn.body.addresses[at], mayBeOfSuccessor ? withoutClass(typed) : typed);
    const isArgument = object.kind === 'argument' && object.stride === 0;
    if (this.hasSeveralSignatures(entry)) return facts.state(widened(stated));
    if (!folding.mayHaveAbsorbedTwin(entry))
      return facts.state(stated, isArgument && !folding.isSurelyUnfolded(entry) ? Trust.UnlessRefuted : Trust.Sure);
    if (isArgument) facts.state(stated, Trust.IfConfirmed);
    facts.state(widened(stated));
  }

  private typesIn(fn: AnalysedFunction): DebugTypes | undefined {
    return this.context.debug && fn.derived(this.readTypes);
  }

  private readonly readTypes = (fn: AnalysedFunction): DebugTypes | undefined => {
    const { debug, folding, crossChecks } = this.context;
    const { entry } = fn.body.routine;
    // The debug information describes only one of the functions that a linker has folded.
    const isFolded =
      (folding.linkerCanFold && this.hasSeveralSignatures(entry)) ||
      folding.mayHideNamesakes(entry) ||
      folding.mayHideMethod(entry);
    const described = isFolded ? undefined : debug!.functionsAt(entry).at(0);
    return described && new DebugTypes(debug!, this.matcher, crossChecks, folding, fn, described, findCallShapes(fn));
  };

  private hasSeveralSignatures(entry: number): boolean {
    // A class's complete-object and base-object constructors often share one body, as do its destructors.
    const names = this.context.folding.namesOf(entry);
    return names.length > 1 && unique(names.map(({ name }) => demangle(name.replace(/\.localalias.*/, '')))).length > 1;
  }
}

/** The instructions at which an object is in use, so that a variable may hold it. */
function placesOf({ at, vptr, shape }: Use, first: number): number[] {
  if (!vptr || vptr.throughMemberPointer) return [first];
  return shape ? [first, at, shape.branch] : [first, at];
}
