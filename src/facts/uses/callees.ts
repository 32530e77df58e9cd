// `callee` evidence: the object is also passed to a function that says what it takes. It holds if
// - the very same value is passed: it has one origin, and is not the previous round's;
// - the callee is a `dynamic_cast`, or is no clone, hides no folded twin, and uses the object;
// - that call comes first on every path. On another path the pointer may be cast to something else, so it counts there
//   only if one of the object's fields is tested before the paths part, and then it gives only the root class.
import { getOrCreate } from '../../support/collections.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { Op } from '../../x86/decode/forms.js';
import { alwaysPasses } from '../../x86/flow/paths.js';
import { argumentValue, haveSameOrigin, type Value } from '../../x86/flow/values.js';
import { Register } from '../../x86/registers.js';
import { despiteRebuilding } from '../constructors/rebuilding.js';
import type { Context } from '../context.js';
import { accessesObject, testsField } from '../flows/typed-pointers.js';
import { bestOf, declaredAs, type Knowledge, loosened, polymorphic, via, widened } from '../knowledge.js';
import type { Facts, Source, Use } from '../model.js';

/** A direct call whose first argument has a single origin. */
interface DirectCall {
  readonly call: number;
  readonly passed: Value;
  readonly takes: () => Knowledge | undefined;
}

export class Callees implements Source {
  private readonly taken = new Map<number, Knowledge | undefined>();

  constructor(private readonly context: Context) {}

  ofUse(use: Use, facts: Facts): void {
    const { fn, sole } = use;
    if (!sole || sole.kind === 'frame' || sole.kind === 'constant') return;
    const taken = this.fromCallees(use, sole);
    facts.show(taken && despiteRebuilding(this.context, fn, sole, taken));
  }

  private fromCallees({ fn, at, shape }: Use, object: Value): Knowledge | undefined {
    const precedes = (first: number, second: number): boolean => alwaysPasses(fn.graph, object.at, [first], second);
    const calls = fn
      .derived(this.findDirectCalls)
      .filter(({ passed, takes }) => passed.offset === object.offset && haveSameOrigin(passed, object) && takes());
    const accountOf = (found: DirectCall | undefined): Knowledge | undefined =>
      found && via('declared', fn.body.addresses[found.call], found.takes());
    const earlier = calls.find(({ call }) => precedes(call, at));
    if (earlier || calls.length === 0 || object.offset !== 0 || !shape) return accountOf(earlier);
    const tests = fn.body.forms.flatMap((_, index) =>
      testsField(fn, index, object) && precedes(index, at) ? index : [],
    );
    const sibling = accountOf(calls.find(({ call }) => tests.some((test) => precedes(test, call))));
    return sibling && this.atRoots(sibling);
  }

  private readonly findDirectCalls = (fn: AnalysedFunction): DirectCall[] => {
    const { body, flow, branches } = fn;
    const calls: DirectCall[] = [];
    const add = (call: number, takes: DirectCall['takes']): void => {
      const passed = flow.inRegister(call, Register.Rdi);
      if (passed.length === 1) calls.push({ call, passed: passed[0], takes });
    };
    for (const call of branches) {
      const entry = body.forms[call].op === Op.ConditionalJump ? undefined : body.calleeOf(call)?.address;
      if (entry !== undefined && this.mayStateParameters(entry))
        add(call, () => getOrCreate(this.taken, entry, () => this.takenBy(entry)));
    }
    for (const { branch, classes } of this.context.casts.findIn(fn))
      add(branch, () => (classes.length > 0 ? widened(declaredAs('callee', classes)) : undefined));
    return calls;
  };

  private mayStateParameters(entry: number): boolean {
    const { code, hierarchy, folding } = this.context;
    const isDescribed = code.module.symbolsAt(entry).length > 0 || hierarchy.listingsOf(entry).length > 0;
    return isDescribed && !folding.mayHideNamesakes(entry);
  }

  /** What a function says of its first argument, if it really uses the object. */
  private takenBy(entry: number): Knowledge | undefined {
    const { functions, folding, parameters } = this.context;
    const fn = functions.startingAt(entry);
    if (!fn) return undefined;
    const argument = argumentValue(Register.Rdi);
    const hasTrueNames = !folding.mayHaveChangedParameters(entry) && !folding.mayBeCalledAsNamesake(entry);
    const stated = bestOf([
      hasTrueNames ? parameters.fromNames(fn, argument) : undefined,
      folding.mayServeBeyondVtables(entry) ? undefined : loosened(parameters.fromVtables(fn, argument)),
    ]);
    // An empty base looks polymorphic in RTTI, but its methods have nothing to read.
    const isUsed = stated && fn.body.forms.some((_, index) => accessesObject(fn, index, argument));
    return isUsed ? widened({ ...stated, evidence: 'callee' }) : undefined;
  }

  /** Each path may cast the pointer down to a class of its own, so all that they share is the hierarchy. */
  private atRoots(knowledge: Knowledge): Knowledge {
    const roots = knowledge.claims?.map(({ type }) => this.context.hierarchy.highestWithSlot(type, 0));
    if (!roots || roots.includes(undefined)) return polymorphic(knowledge.evidence);
    return {
      ...declaredAs(
        knowledge.evidence,
        roots.flatMap((each) => each!),
      ),
      chain: knowledge.chain,
    };
  }
}
