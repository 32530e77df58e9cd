// `dwarf` evidence, with as much trust as code folding leaves it. `DebugTypes` has the premises.
import { type CallShape, findCallShapes } from '../../calls/shapes.js';
import { unique } from '../../support/collections.js';
import { demangle } from '../../support/demangle.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import type { Value } from '../../x86/flow/values.js';
import type { Context } from '../context.js';
import { type Knowledge, via, widened } from '../knowledge.js';
import { type Declaration, declared, Trust } from '../summary.js';
import { DebugTypes } from './debug-types.js';
import { thunkNamed } from './thunks.js';

export class DwarfEvidence {
  private read: { readonly types: DebugTypes | undefined } | undefined;

  constructor(
    private readonly context: Context,
    private readonly fn: AnalysedFunction,
  ) {}

  /** Whether the object that the instructions `places` see is a C handle. */
  showsHandle(object: Value, places: readonly number[]): boolean {
    return !!this.types?.isHandle(object, places);
  }

  /** Whether it is one on some path, at least. */
  mayBeHandle(object: Value, places: readonly number[]): boolean {
    return !!this.types?.isPlain(object, places) || this.showsHandle(object, places);
  }

  /** `shape` is set if the object is that of a call. It `isBorrowed` if the function did not allocate its storage. */
  declarationsOf(
    object: Value,
    places: readonly number[],
    shape: CallShape | undefined,
    isBorrowed: boolean,
  ): Declaration[] {
    const { types, fn } = this;
    if (!types) return [];
    const { folding } = this.context;
    const { entry } = fn.body.routine;
    const defined = types.of(object, places);
    const presumed = declared(
      shape && !defined?.claims ? types.presumedOf(object, places) : undefined,
      Trust.IfConfirmed,
    );
    const typed = defined ?? (shape && types.ofDeclared(object, places, shape.branch));
    if (!typed) return presumed;
    // A pointer variable outlives the object that it was made for.
    const restsOnVariable = types.restsOnVariable(object, places);
    if (restsOnVariable && types.isInBuffer(object, places[0])) return presumed;
    const known = via('declared', fn.body.addresses[places[0]], typed)!;
    const declare = (knowledge: Knowledge, trust: Trust): Declaration => ({
      knowledge,
      trust,
      isOfVariable: restsOnVariable && isBorrowed,
    });
    const isParameter = object.kind === 'argument' && object.stride === 0;
    const ofHierarchy = declare(widened(known)!, Trust.Sure);
    if (this.hasSeveralSignatures()) return [...presumed, ofHierarchy];
    if (folding.mayHaveAbsorbedTwin(entry))
      return [...presumed, ...(isParameter ? [declare(known, Trust.IfConfirmed)] : []), ofHierarchy];
    return [
      ...presumed,
      declare(known, isParameter && !folding.isSurelyUnfolded(entry) ? Trust.UnlessRefuted : Trust.Sure),
    ];
  }

  private get types(): DebugTypes | undefined {
    return (this.read ??= { types: this.context.debug && this.readTypes() }).types;
  }

  private readTypes(): DebugTypes | undefined {
    const { fn } = this;
    const { debug, folding, matcher, crossChecks } = this.context;
    const { entry } = fn.body.routine;
    // The debug information describes only one of the functions that a linker has folded.
    const isFolded =
      (folding.linkerCanFold && this.hasSeveralSignatures()) ||
      folding.mayHideTwin(entry) ||
      folding.mayHideMethod(entry);
    if (isFolded) return undefined;
    const own = debug!.functionsAt(entry).at(0);
    const names = own || !folding.isSurelyUnfolded(entry) ? [] : folding.namesOf(entry);
    const thunk = names.length === 1 ? thunkNamed(names[0].name, debug!) : undefined;
    const described = own ?? thunk?.method;
    const shapes = findCallShapes(fn);
    return described && new DebugTypes(debug!, matcher, crossChecks, folding, fn, described, shapes, thunk?.receiver);
  }

  private hasSeveralSignatures(): boolean {
    // A class's complete-object and base-object constructors often share one body, as do its destructors.
    const names = this.context.folding.namesOf(this.fn.body.routine.entry);
    return names.length > 1 && unique(names.map(({ name }) => demangle(name.replace(/\.localalias.*/, '')))).length > 1;
  }
}
