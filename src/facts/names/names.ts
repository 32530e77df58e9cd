// `signature` and `method` evidence, each with as much trust as folding leaves it. `Parameters` has the premises.
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import type { Value } from '../../x86/flow/values.js';
import type { Context } from '../context.js';
import { allOf, bestOf, CONFLICT, type Knowledge, loosened, via, widened } from '../knowledge.js';
import { type Facts, type Origin, type Source, Trust } from '../model.js';

export class Names implements Source {
  constructor(private readonly context: Context) {}

  ofOrigin({ use: { fn }, object }: Origin, facts: Facts): void {
    if (object.stride !== 0) return;
    if (object.kind === 'argument') this.ofArgument(fn, object, facts);
    else if (object.kind === 'result') facts.state(this.ofResult(fn, object, 0, object.offset));
    else if (object.kind === 'load') facts.state(this.ofElement(fn, object));
  }

  private ofArgument(fn: AnalysedFunction, argument: Value, facts: Facts): void {
    const { code, folding, parameters } = this.context;
    const { entry } = fn.body.routine;
    const named = via('declared', entry, parameters.fromNames(fn, argument));
    const isChanged = !!named && folding.mayHaveChangedParameters(entry);
    const isDoubtful = isChanged || (!!named && folding.mayHaveAbsorbedTwin(entry));
    const byName = isChanged ? undefined : isDoubtful ? widened(named) : named;
    const listed = via('declared', entry, parameters.fromVtables(fn, argument));
    // A direct caller may have wanted a twin that is no method of the same class.
    const isCalled = (): boolean => code.callersOf(entry).length > 0 || folding.mayHaveFarCallers(entry);
    const stated = bestOf([byName, listed && isCalled() ? widened(loosened(listed)) : loosened(listed)]);
    // Unless another module or a pointer can name it, only the objects of the vtables that list it call it from afar.
    if (listed && !folding.isExported(entry) && !folding.isTakenOutsideVtables(entry)) facts.fromOutside = listed;
    const standsForOthers =
      stated && (stated === byName ? folding.mayHideNamesakes(entry) : folding.mayServeBeyondVtables(entry));
    if (!standsForOthers) {
      if (isDoubtful) facts.state(named, Trust.IfConfirmed);
      facts.state(stated, folding.isSurelyUnfolded(entry) ? Trust.Sure : Trust.UnlessRefuted);
    } else if (folding.isPointedAtOutsideVtables(entry)) facts.arrivals.push(CONFLICT);
    else {
      facts.fromOutside ??= stated;
      facts.state(stated, Trust.IfConfirmed);
    }
  }

  /** For an object at `offset` from what a call returns, or from the pointer that so many loads then fetch. */
  private ofResult({ body }: AnalysedFunction, { at }: Value, loads: number, offset: number): Knowledge | undefined {
    const callee = body.calleeOf(at);
    return via('declared', body.addresses[at], callee && this.context.parameters.fromResult(callee, loads, offset));
  }

  /** For an element that a container's accessor returns a reference to. */
  private ofElement(fn: AnalysedFunction, object: Value): Knowledge | undefined {
    const isResult = ({ kind, offset, stride }: Value): boolean => kind === 'result' && offset === 0 && stride === 0;
    const sources = fn.flow.sourceOf(object);
    return sources.every(isResult)
      ? allOf(sources.map((each) => this.ofResult(fn, each, 1, object.offset)))
      : undefined;
  }
}
