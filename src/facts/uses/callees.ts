// `callee` evidence: the object is also passed to a function that says what it takes. It holds if
// - the very same value is passed: it has one origin, and is not the previous round's;
// - the callee is a `dynamic_cast`, or is no clone, hides no folded twin, and uses the object;
// - that call comes first on every path. On another path the pointer may be cast to something else, as a variant's is.
import { getOrCreate } from '../../support/collections.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { Op } from '../../x86/decode/forms.js';
import { alwaysPasses } from '../../x86/flow/paths.js';
import { argumentValue, haveSameOrigin, type Value } from '../../x86/flow/values.js';
import { ARGUMENT_REGISTERS, Register } from '../../x86/registers.js';
import { despiteRebuilding } from '../constructors/rebuilding.js';
import type { Context } from '../context.js';
import { accessesObject } from '../flows/typed-pointers.js';
import { bestOf, declaredAs, type Knowledge, loosened, via, widened } from '../knowledge.js';
import type { Facts, Source, Use } from '../model.js';

/** An argument of a direct call that has a single origin, and what the callee says of it. */
interface DirectCall {
  readonly call: number;
  readonly passed: Value;
  readonly takes: Knowledge;
}

export class Callees implements Source {
  private readonly taken = new Map<string, Knowledge | undefined>();

  constructor(private readonly context: Context) {}

  ofUse(use: Use, facts: Facts): void {
    const { sole } = use;
    if (sole && sole.kind !== 'frame' && sole.kind !== 'constant') facts.show(this.fromCallees(use, sole));
  }

  private fromCallees(use: Use, object: Value): Knowledge | undefined {
    const { fn, at } = use;
    const earlier = fn
      .derived(this.findDirectCalls)
      .filter(({ passed }) => passed.offset === object.offset && haveSameOrigin(passed, object))
      .find(({ call }) => alwaysPasses(fn.graph, object.at, [call], at));
    const taken = earlier && despiteRebuilding(this.context, use, earlier.call, earlier.takes);
    return earlier && via('declared', fn.body.addresses[earlier.call], taken);
  }

  private readonly findDirectCalls = (fn: AnalysedFunction): DirectCall[] => {
    const { body, flow, branches } = fn;
    const calls: DirectCall[] = [];
    const add = (call: number, register: Register, takes: Knowledge | undefined): void => {
      // Most callees say nothing, and tracing every argument of theirs would take longer than all else here.
      if (!takes) return;
      const passed = flow.inRegister(call, register);
      if (passed.length === 1) calls.push({ call, passed: passed[0], takes });
    };
    for (const call of branches) {
      const entry = body.forms[call].op === Op.ConditionalJump ? undefined : body.calleeOf(call)?.address;
      if (entry === undefined || !this.mayStateParameters(entry)) continue;
      for (const register of ARGUMENT_REGISTERS) {
        const takes = getOrCreate(this.taken, `${entry} ${register}`, () => this.takenBy(entry, register));
        add(call, register, takes);
      }
    }
    for (const { branch, classes } of this.context.casts.findIn(fn))
      add(branch, Register.Rdi, classes.length > 0 ? widened(declaredAs('callee', classes)) : undefined);
    return calls;
  };

  private mayStateParameters(entry: number): boolean {
    const { code, hierarchy, folding } = this.context;
    const isDescribed = code.module.symbolsAt(entry).length > 0 || hierarchy.listingsOf(entry).length > 0;
    return isDescribed && !folding.mayHideNamesakes(entry);
  }

  /** What a function says of an argument, if it really uses the object. */
  private takenBy(entry: number, register: Register): Knowledge | undefined {
    const { functions, folding, parameters } = this.context;
    const fn = functions.startingAt(entry);
    if (!fn) return undefined;
    const argument = argumentValue(register);
    const hasTrueNames =
      !folding.mayHaveAbsorbedTwin(entry) &&
      !folding.mayHaveChangedParameters(entry) &&
      !folding.mayBeCalledAsNamesake(entry);
    const stated = bestOf([
      hasTrueNames ? parameters.fromNames(fn, argument) : undefined,
      folding.mayServeBeyondVtables(entry) ? undefined : loosened(parameters.fromVtables(fn, argument)),
    ]);
    // An empty base looks polymorphic in RTTI, but its methods have nothing to read.
    const isUsed = stated && fn.body.forms.some((_, index) => accessesObject(fn, index, argument));
    return isUsed ? widened({ ...stated, evidence: 'callee' }) : undefined;
  }
}
