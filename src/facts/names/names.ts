// `signature` and `method` evidence, each with as much trust as code folding leaves it. `Parameters` has the premises.
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import type { Value } from '../../x86/flow/values.js';
import type { Context } from '../context.js';
import { bestOf, CONFLICT, joinOf, type Knowledge, via, widened, withRelatives } from '../knowledge.js';
import { type Declaration, declared, Trust } from '../summary.js';

interface ParameterEvidence {
  readonly declarations: readonly Declaration[];
  /** What arrives other than by a direct call, if that is known. */
  readonly indirect: Knowledge | undefined;
}

export class NameEvidence {
  private readonly parameters = new Map<number, ParameterEvidence>();

  constructor(
    private readonly context: Context,
    private readonly fn: AnalysedFunction,
  ) {}

  declarationsOf(object: Value): readonly Declaration[] {
    if (object.stride !== 0) return [];
    if (object.kind === 'argument') return this.ofParameter(object).declarations;
    if (object.kind === 'result') return declared(this.ofResult(object, 0, object.offset), Trust.Sure);
    return object.kind === 'load' ? declared(this.ofElement(object), Trust.Sure) : [];
  }

  /** What a parameter gets from callers other than the direct ones. Empty if there are none. */
  indirectlyPassed(parameter: Value): (Knowledge | undefined)[] {
    const { indirect } = this.ofParameter(parameter);
    return indirect !== CONFLICT && this.context.folding.allCallersKnown(this.fn.body.routine.entry) ? [] : [indirect];
  }

  private ofParameter(parameter: Value): ParameterEvidence {
    const key = parameter.offset * 16 + parameter.register;
    let evidence = this.parameters.get(key);
    if (!evidence) this.parameters.set(key, (evidence = this.readParameter(parameter)));
    return evidence;
  }

  private readParameter(parameter: Value): ParameterEvidence {
    const { code, folding, parameters } = this.context;
    const { entry } = this.fn.body.routine;
    const named = via('declared', entry, parameters.fromNames(this.fn, parameter));
    const listed = via('declared', entry, parameters.fromVtables(this.fn, parameter));
    if (!named && !listed) return { declarations: [], indirect: undefined };
    const isChanged = !!named && folding.mayHaveChangedParameters(entry);
    const isDoubtful = isChanged || (!!named && folding.mayHaveAbsorbedTwin(entry));
    const byName = isChanged ? undefined : isDoubtful ? widened(named) : named;
    // A direct caller may have wanted a twin that is no method of the same class.
    const isCalled = code.callersOf(entry).length > 0 || folding.mayHaveFarCallers(entry);
    const best = bestOf([byName, isCalled ? widened(withRelatives(listed)) : withRelatives(listed)]);
    // Unless another module or a pointer can name it, its indirect callers are the objects of the vtables that list it.
    const indirect = listed && !folding.isExported(entry) && !folding.isTakenOutsideVtables(entry) ? listed : undefined;
    const standsForOthers =
      best && (best === byName ? folding.mayHideTwin(entry) : folding.mayServeBeyondVtables(entry));
    if (standsForOthers) {
      if (folding.isPointedAtOutsideVtables(entry)) return { declarations: [], indirect: CONFLICT };
      return { declarations: declared(best, Trust.IfConfirmed), indirect: indirect ?? best };
    }
    const trust = folding.isSurelyUnfolded(entry) ? Trust.Sure : Trust.UnlessRefuted;
    return {
      declarations: [...declared(isDoubtful ? named : undefined, Trust.IfConfirmed), ...declared(best, trust)],
      indirect,
    };
  }

  /** For an object at `offset` from what a call returns, or from the pointer that so many loads then fetch. */
  private ofResult({ at }: Value, loads: number, offset: number): Knowledge | undefined {
    const { body } = this.fn;
    const callee = body.calleeOf(at);
    return via('declared', body.addresses[at], callee && this.context.parameters.fromResult(callee, loads, offset));
  }

  /** For an element that a container's accessor returns a reference to. */
  private ofElement(object: Value): Knowledge | undefined {
    const isResult = ({ kind, offset, stride }: Value): boolean => kind === 'result' && offset === 0 && stride === 0;
    const { body, flow } = this.fn;
    const sources = body.displacement(object.at) === 0 ? flow.sourceOf(object) : [];
    return sources.every(isResult) ? joinOf(sources.map((each) => this.ofResult(each, 1, object.offset))) : undefined;
  }
}
