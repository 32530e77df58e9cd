// Follows an object back to where its class shows, without debug information: to a typed parameter, a constructor or
// a `catch`, through callers, callees and globals. What arrives says something only if nothing else can arrive, since
// any of these may be a `void *` that carries a C handle at other times. So
// - of a parameter, all the callers must be known, and all that they pass. Failing that, it must be seen to have one
//   type, and then any polymorphic argument shows a virtual call;
// - of a result, all that the callee returns must be known;
// - of a global, all the stores must be known, and no pointer may lead to it;
// - a field, or a stack slot that other code can reach, says nothing.
import type { Hierarchy } from '../../classes/hierarchy.js';
import type { CxxClass } from '../../classes/model.js';
import { getOrCreate } from '../../support/collections.js';
import type { AnalysedFunction, FunctionCache } from '../../x86/analysed-function.js';
import type { CodeIndex } from '../../x86/code-index.js';
import { Op } from '../../x86/decode/forms.js';
import { Register } from '../../x86/registers.js';
import { argumentValue, isNull, shifted, type Value } from '../../x86/flow/values.js';
import { BuiltObjects } from './built-objects.js';
import { ofCaught } from './caught-objects.js';
import { Constructions } from './constructions.js';
import type { Folding } from '../folding/folding.js';
import { Globals } from './globals.js';
import {
  allOf,
  anyOf,
  bestOf,
  type ClassClaim,
  CONFLICT,
  isConflict,
  type Knowledge,
  widened,
  withoutClass,
} from '../knowledge.js';
import { Parameters } from '../signatures/parameters.js';
import { accessesObject, isTypedOnEntry } from '../uses/typed-pointers.js';

const DEEPEST_SEARCH = 4;
const MOST_CALLERS = 20;
const MOST_STORES = 32;

export class ObjectOrigins {
  readonly parameters: Parameters;
  readonly built: BuiltObjects;
  private readonly code: CodeIndex;
  private readonly constructions: Constructions;
  private readonly globals: Globals;
  private readonly passed = new Map<string, readonly (Knowledge | undefined)[]>();
  private readonly answers = new Map<string, Knowledge | undefined>();

  constructor(
    private readonly functions: FunctionCache,
    private readonly hierarchy: Hierarchy,
    private readonly folding: Folding,
  ) {
    this.code = functions.code;
    this.parameters = new Parameters(this.code, hierarchy, folding);
    this.constructions = new Constructions(functions, hierarchy);
    this.globals = new Globals(functions);
    this.built = new BuiltObjects(functions, hierarchy, this.constructions, folding, this.parameters);
  }

  /** What is known of an object that instruction `use` sees. */
  of(fn: AnalysedFunction, object: Value, use: number, depth = DEEPEST_SEARCH): Knowledge | undefined {
    return this.built.allowingForRebuilding(fn, object, this.byOrigin(fn, object, use, depth));
  }

  private byOrigin(fn: AnalysedFunction, object: Value, use: number, depth: number): Knowledge | undefined {
    if (object.stride !== 0) return undefined;
    switch (object.kind) {
      case 'argument':
        return bestOf(
          () => this.ofArgument(fn, object, depth),
          () => this.built.ofBorrowed(fn, object, use),
        );
      case 'result':
        return this.ofResult(fn, object, use, depth);
      case 'frame':
        return this.built.ofLocal(fn, object, use);
      case 'constant':
        return this.built.ofStatic(object.offset);
      case 'load':
        return (
          this.ofGlobalPointer(fn, object, depth) ??
          this.ofReturnedPointer(fn, object) ??
          (depth === DEEPEST_SEARCH ? this.built.ofBorrowed(fn, object, use) : undefined)
        );
      default:
        return undefined;
    }
  }

  /** What the callers pass, if they are all known. If the parameter has one type, any of them shows its kind. */
  fromCallers(fn: AnalysedFunction, argument: Value, depth = DEEPEST_SEARCH): Knowledge | undefined {
    const { entry } = fn.body.routine;
    const passed = this.passedByEachCaller(entry, argument, depth);
    const byAll = allOf(passed);
    if (byAll && (this.folding.allCallersKnown(entry) || isConflict(byAll))) return byAll;
    const byAny = this.folding.mayServeSeveral(entry) ? undefined : withoutClass(anyOf(passed));
    return byAny && (this.hasDeclaredClass(fn, argument) || isTypedOnEntry(fn, argument)) ? byAny : undefined;
  }

  private hasDeclaredClass(fn: AnalysedFunction, argument: Value): boolean {
    return !this.folding.mayHaveChangedParameters(fn.body.routine.entry) && this.parameters.pointsToClass(fn, argument);
  }

  /** Whether the callers are known to pass nothing but descendants of the classes that `knowledge` declares. */
  isConfirmedByCallers(fn: AnalysedFunction, argument: Value, knowledge: Knowledge, depth = DEEPEST_SEARCH): boolean {
    return this.confirms(this.fromCallers(fn, argument, depth), knowledge);
  }

  private confirms(passed: Knowledge | undefined, { claims = [] }: Knowledge): boolean {
    const isDeclared = ({ type }: ClassClaim): boolean =>
      claims.some((claim) => claim.type === type || this.hierarchy.isAlwaysPrimaryBase(claim.type, type));
    return !!passed?.claims?.every(isDeclared);
  }

  mayStateParameters(entry: number): boolean {
    const isDescribed = this.code.module.symbolsAt(entry).length > 0 || this.hierarchy.listingsOf(entry).length > 0;
    return isDescribed && !this.folding.mayHideNamesakes(entry);
  }

  /** What a function says of the object that it takes in a register, if it really uses the object. */
  takenBy(entry: number, register: Register): Knowledge | undefined {
    return this.remember(`${entry} takes ${register}`, 1, () => {
      const fn = this.functions.startingAt(entry);
      if (!fn) return undefined;
      const argument = argumentValue(register);
      const named = (): Knowledge | undefined =>
        this.folding.mayHaveChangedParameters(entry) || this.folding.mayBeCalledAsNamesake(entry)
          ? undefined
          : this.parameters.fromNames(fn, argument);
      const listed = (): Knowledge | undefined =>
        this.folding.mayServeBeyondVtables(entry) ? undefined : this.parameters.fromVtables(fn, argument);
      const stated = bestOf(named, listed);
      // An empty base looks polymorphic in RTTI, but its methods have nothing to read.
      const isUsed = stated && fn.body.forms.some((_, index) => accessesObject(fn, index, argument));
      return isUsed ? widened({ ...stated, evidence: 'callee' }) : undefined;
    });
  }

  private ofArgument(fn: AnalysedFunction, argument: Value, depth: number): Knowledge | undefined {
    const { entry } = fn.body.routine;
    const stated = bestOf(
      () => this.fromNames(fn, argument, depth),
      () => this.fromVtables(fn, argument),
    );
    if (!stated) return widened(this.fromCallers(fn, argument, depth));
    if (
      stated.evidence === 'method' ? this.folding.mayServeBeyondVtables(entry) : this.folding.mayHideNamesakes(entry)
    ) {
      if (this.folding.isPointedAtOutsideVtables(entry)) return CONFLICT;
      const passed = allOf(this.passedByEachCaller(entry, argument, depth));
      return this.confirms(passed, stated) ? stated : allOf([stated, widened(passed)]);
    }
    return bestOf(
      () => this.allowingForCallers(fn, argument, stated, depth),
      () => {
        const passed = widened(this.fromCallers(fn, argument, depth));
        return passed?.claims && passed;
      },
    );
  }

  private fromNames(fn: AnalysedFunction, argument: Value, depth: number): Knowledge | undefined {
    const { entry } = fn.body.routine;
    const named = this.parameters.fromNames(fn, argument);
    if (!named) return undefined;
    const isDoubtful = this.folding.mayHaveChangedParameters(entry);
    if (!isDoubtful && !this.folding.mayHaveAbsorbedTwin(entry)) return named;
    if (this.isConfirmedByCallers(fn, argument, named, depth)) return named;
    return isDoubtful ? undefined : widened(named);
  }

  private fromVtables(fn: AnalysedFunction, argument: Value): Knowledge | undefined {
    const listed = this.parameters.fromVtables(fn, argument);
    // A direct caller may have wanted a twin that is no method of the same class.
    const { entry } = fn.body.routine;
    const isCalled = (): boolean => this.code.callersOf(entry).length > 0 || this.folding.mayHaveFarCallers(entry);
    return listed && isCalled() ? widened(listed) : listed;
  }

  private passedByEachCaller(entry: number, argument: Value, depth: number): readonly (Knowledge | undefined)[] {
    if (depth <= 0) return [undefined];
    return getOrCreate(this.passed, `${entry} ${argument.register} ${argument.offset} ${depth}`, () => {
      const callers = this.code.callersOf(entry);
      const passed: (Knowledge | undefined)[] = callers.length > MOST_CALLERS ? [undefined] : [];
      for (const address of callers.slice(0, MOST_CALLERS)) {
        const [caller, call] = this.functions.around(address) ?? [];
        const values = caller?.flow.inRegister(call!, argument.register).filter((value) => !isNull(value));
        const objects = values?.map((value) => this.of(caller!, shifted(value, argument.offset), call!, depth - 1));
        if (objects?.length !== 0) passed.push(objects && allOf(objects));
      }
      return passed;
    });
  }

  /** Folding may leave no trace among the virtual functions, but a caller that passes something else gives it away. */
  allowingForCallers(
    fn: AnalysedFunction,
    object: Value,
    stated: Knowledge,
    depth = DEEPEST_SEARCH,
  ): Knowledge | undefined {
    const { entry } = fn.body.routine;
    if (object.kind !== 'argument' || this.folding.isSurelyUnfolded(entry)) return stated;
    const passed = this.passedByEachCaller(entry, object, depth);
    if (passed.some(isConflict)) return CONFLICT;
    const isKin = (a: CxxClass, b: CxxClass): boolean =>
      this.hierarchy.ancestorsOf(a).has(b) || this.hierarchy.ancestorsOf(b).has(a);
    const isStranger = ({ type }: ClassClaim): boolean =>
      this.hierarchy.knowsAncestry(type) && !stated.claims?.some((claim) => isKin(type, claim.type));
    if (passed.some((each) => each?.claims?.every(isStranger))) return withoutClass(stated);
    // No downcast explains an object that was built as a mere base of the stated class.
    const builtAsBase = passed.filter(
      (each) => each?.evidence === 'constructor' && each.claims && !this.confirms(each, stated),
    );
    return anyOf([stated, ...builtAsBase.map(widened)]);
  }

  private ofResult(fn: AnalysedFunction, object: Value, use: number, depth: number): Knowledge | undefined {
    const callee = fn.body.calleeOf(object.at);
    if (callee?.name === '__cxa_begin_catch') return ofCaught(fn, this.hierarchy, object);
    const built = this.built.ofResult(fn, object, use);
    if (built) return built;
    if (depth < DEEPEST_SEARCH && this.constructions.isResultGivenTable(fn, object, use)) return CONFLICT;
    const named = callee && this.parameters.fromResult(callee, 0, object.offset);
    if (named) return named;
    const returned = this.returnedBy(callee?.address, object.offset, depth);
    // Another module may supply its own definition of a function that is called through the PLT.
    return callee?.isLinked ? withoutClass(returned) : widened(returned);
  }

  /** For an element that a container's accessor returns a reference to. */
  private ofReturnedPointer({ body, flow }: AnalysedFunction, object: Value): Knowledge | undefined {
    return allOf(
      flow.sourceOf(object).map(({ kind, at, offset, stride }) => {
        const callee = kind === 'result' && offset === 0 && stride === 0 ? body.calleeOf(at) : undefined;
        return callee && this.parameters.fromResult(callee, 1, object.offset);
      }),
    );
  }

  private returnedBy(entry: number | undefined, offset: number, depth: number): Knowledge | undefined {
    if (entry === undefined) return undefined;
    return this.remember(`${entry} returns ${offset}`, depth, () => {
      const callee = this.functions.startingAt(entry);
      if (!callee) return undefined;
      const { body, graph, flow } = callee;
      return allOf(
        body.forms.flatMap((form, index) => {
          const isTailCall = form.op > Op.Call && form.op < Op.Return && graph.targetsOf(index).length === 0;
          if (isTailCall) return [this.returnedBy(body.calleeOf(index)?.address, offset, depth - 1)];
          const values =
            form.op === Op.Return ? flow.inRegister(index, Register.Rax).filter((value) => !isNull(value)) : [];
          return values.map((value) => this.of(callee, shifted(value, offset), index, depth - 1));
        }),
      );
    });
  }

  private ofGlobalPointer(fn: AnalysedFunction, object: Value, depth: number): Knowledge | undefined {
    const [source, ...others] = fn.flow.sourceOf(object);
    if (source?.kind !== 'constant' || source.stride !== 0 || others.length > 0) return undefined;
    return this.remember(`global ${source.offset} ${object.offset}`, depth, () => {
      const initial = this.code.module.memory.addressAt(source.offset);
      const stores = this.code.references.stores.get(source.offset);
      const stored = stores.slice(0, MOST_STORES).flatMap((address) => {
        const [writer, store] = this.functions.around(address) ?? [];
        if (writer?.body.forms[store!].op !== Op.Move) return [undefined];
        const values = writer.flow
          .ofOperand(store!, writer.body.forms[store!].second)
          .filter((value) => !isNull(value));
        // A local's address may be stored before the local is made, while its slot still holds an earlier one.
        return values.map((value) =>
          value.kind === 'frame' ? undefined : this.of(writer, shifted(value, object.offset), store!, depth - 1),
        );
      });
      const held = allOf([...stored, ...(initial === undefined ? [] : [this.built.ofStatic(initial + object.offset)])]);
      const areAllSeen = stores.length <= MOST_STORES && this.globals.isClosed(source.offset);
      return areAllSeen || isConflict(held) ? widened(held) : undefined;
    });
  }

  /** The depth is part of the question, so that an answer does not depend on what was asked before. */
  private remember(question: string, depth: number, answer: () => Knowledge | undefined): Knowledge | undefined {
    if (depth <= 0) return undefined;
    const key = `${question} ${depth}`;
    if (!this.answers.has(key)) this.answers.set(key, answer());
    return this.answers.get(key);
  }
}
