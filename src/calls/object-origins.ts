// Follows an object back to where its class shows, without debug information: to a typed parameter, a constructor or
// a `catch`, through callers, callees and globals.
import type { Hierarchy } from '../classes/hierarchy.js';
import type { PlacedPoint } from '../classes/model.js';
import { WORD } from '../elf/constants.js';
import { unique } from '../support/collections.js';
import type { AnalysedFunction, FunctionCache } from '../x86/analysed-function.js';
import type { CodeIndex } from '../x86/code-index.js';
import { Op } from '../x86/forms.js';
import { ARGUMENT_REGISTERS, Register } from '../x86/registers.js';
import { argumentValue, constantValue, isNull, shifted, type Value } from '../x86/values.js';
import { type Construction, Constructions, overwritesVptr } from './constructions.js';
import type { Folding } from './folding.js';
import {
  allOf,
  anyOf,
  bestOf,
  type ClassClaim,
  CONFLICT,
  isConflict,
  declaredAs,
  type Knowledge,
  polymorphic,
  servedBy,
  widened,
  withoutClass,
} from './knowledge.js';
import { Parameters } from './parameters.js';
import { alwaysPasses } from '../x86/paths.js';
import { accessesObject } from './same-object.js';

const DEEPEST_SEARCH = 4;
const MOST_CALLERS = 12;
const LONGEST_WALK = 500;
const MOST_STORES = 32;

export class ObjectOrigins {
  readonly parameters: Parameters;
  private readonly code: CodeIndex;
  private readonly constructions: Constructions;
  private readonly answers = new Map<string, Knowledge | undefined>();

  constructor(
    private readonly functions: FunctionCache,
    private readonly hierarchy: Hierarchy,
    private readonly folding: Folding,
  ) {
    this.code = functions.code;
    this.parameters = new Parameters(this.code, hierarchy, folding);
    this.constructions = new Constructions(functions, hierarchy);
  }

  /** What is known of an object that instruction `use` sees. */
  of(fn: AnalysedFunction, object: Value, use: number, depth = DEEPEST_SEARCH): Knowledge | undefined {
    return this.allowingForRebuilding(fn, object, this.byOrigin(fn, object, use, depth));
  }

  /** While an object is built or destroyed it holds the vptrs of its bases, and another may be built in its place. */
  allowingForRebuilding(fn: AnalysedFunction, object: Value, knowledge: Knowledge | undefined): Knowledge | undefined {
    if (!knowledge?.claims || (object.kind === 'frame' && knowledge.evidence === 'constructor')) return knowledge;
    const isOwnObject = object.register === Register.Rdi && this.isConstructorOrDestructor(fn);
    if (!isOwnObject && this.constructions.isRebuiltOutOfSight(fn, object)) return withoutClass(knowledge);
    // A virtual base is found by adding an offset to the object around it.
    const wholes = object.kind === 'sum' ? fn.flow.termsOf(object).flat() : [];
    const isRebuilt = (whole: Value): boolean =>
      this.constructions.of(fn, whole).length > 0 || this.constructions.isRebuiltOutOfSight(fn, whole);
    if (wholes.some(isRebuilt)) return withoutClass(knowledge);
    const built = this.constructions.of(fn, object).map((construction) => fromConstructions([construction]));
    if (built.length === 0 && !isOwnObject && !overwritesVptr(fn, object)) return knowledge;
    // What is learnt from another use may be of the later object, and then nothing says what the earlier one was.
    const isFromOtherUse = knowledge.evidence === 'callee' || knowledge.evidence === 'same-object';
    return isFromOtherUse ? withoutClass(knowledge) : anyOf([widened(knowledge), ...built]);
  }

  private isConstructorOrDestructor({ body }: AnalysedFunction): boolean {
    return this.folding
      .namesOf(body.routine.entry)
      .some(({ name }) => this.parameters.signatureOf(name)?.isConstructorOrDestructor);
  }

  private byOrigin(fn: AnalysedFunction, object: Value, use: number, depth: number): Knowledge | undefined {
    if (object.stride !== 0) return undefined;
    switch (object.kind) {
      case 'argument':
        return bestOf(
          () => this.ofArgument(fn, object, depth),
          () => this.seenConstructed(fn, object),
        );
      case 'result':
        return this.ofResult(fn, object, use, depth);
      case 'frame':
        return this.ofLocal(fn, object, use);
      case 'constant':
        return this.ofStatic(object.offset);
      case 'load':
        return (
          this.ofGlobalPointer(fn, object, depth) ??
          (depth === DEEPEST_SEARCH ? this.seenConstructed(fn, object) : undefined)
        );
      default:
        return undefined;
    }
  }

  /** What the direct callers pass; with a class only if they are all the callers there are. */
  fromCallers(fn: AnalysedFunction, argument: Value, depth = DEEPEST_SEARCH): Knowledge | undefined {
    const { entry } = fn.body.routine;
    const passed = this.passedByDirectCallers(entry, argument, depth);
    if (this.folding.allCallersKnown(entry)) return passed;
    return this.folding.mayServeSeveral(entry) ? undefined : withoutClass(passed);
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
        this.folding.mayHaveChangedParameters(entry) ? undefined : this.parameters.fromNames(fn, argument);
      const stated = bestOf(named, () => this.parameters.fromVtables(fn, argument));
      // An empty base looks polymorphic in RTTI, but its methods have nothing to read.
      const isUsed = stated && fn.body.forms.some((_, index) => accessesObject(fn, index, argument));
      return isUsed ? widened({ ...stated, evidence: 'callee' }) : undefined;
    });
  }

  private ofAll(fn: AnalysedFunction, values: readonly Value[], use: number, depth: number): Knowledge | undefined {
    return anyOf(values.filter((value) => !isNull(value)).map((value) => this.of(fn, value, use, depth)));
  }

  private ofArgument(fn: AnalysedFunction, argument: Value, depth: number): Knowledge | undefined {
    const { entry } = fn.body.routine;
    const stated = bestOf(
      () => this.fromNames(fn, argument, depth),
      () => this.fromVtables(fn, argument),
    );
    if (!stated) return widened(this.fromCallers(fn, argument, depth));
    if (this.folding.mayHideNamesakes(entry)) {
      if (this.folding.isPointedAtOutsideVtables(entry)) return CONFLICT;
      const passed = this.passedByDirectCallers(entry, argument, depth);
      return this.confirms(passed, stated) ? stated : allOf([stated, widened(passed)]);
    }
    // Safe folding leaves no trace among the virtual functions, but a caller may still give it away.
    if (this.folding.linkerCanFold && isConflict(this.passedByDirectCallers(entry, argument, depth))) return CONFLICT;
    return bestOf(
      () => stated,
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
    return listed && this.code.callersOf(fn.body.routine.entry).length > 0 ? widened(listed) : listed;
  }

  private passedByDirectCallers(entry: number, argument: Value, depth: number): Knowledge | undefined {
    return this.remember(`${entry} ${argument.register} ${argument.offset}`, depth, () => {
      const callers = this.code.callersOf(entry);
      const passed: (Knowledge | undefined)[] = callers.length > MOST_CALLERS ? [undefined] : [];
      for (const address of callers.slice(0, MOST_CALLERS)) {
        const [caller, call] = this.functions.around(address) ?? [];
        const values = caller?.flow.inRegister(call!, argument.register).filter((value) => !isNull(value));
        if (values?.length === 0) continue;
        passed.push(
          values &&
            this.ofAll(
              caller!,
              values.map((value) => shifted(value, argument.offset)),
              call!,
              depth - 1,
            ),
        );
      }
      return this.folding.mayServeSeveral(entry) ? allOf(passed) : anyOf(passed);
    });
  }

  private ofResult(fn: AnalysedFunction, object: Value, use: number, depth: number): Knowledge | undefined {
    const callee = fn.body.calleeOf(object.at);
    if (callee?.name === '__cxa_begin_catch') return this.ofCaught(fn, object);
    const built = this.constructions.of(fn, object);
    if (built.length > 0) {
      const isFresh =
        callee?.name?.startsWith('_Zn') ||
        alwaysPasses(
          fn.graph,
          object.at,
          built.map(({ at }) => at),
          use,
        );
      return isFresh ? fromConstructions(built) : withoutClass(fromConstructions(built));
    }
    if (depth < DEEPEST_SEARCH && this.constructions.isGivenTable(fn, object)) return CONFLICT;
    const returned = this.returnedBy(callee?.address, object.offset, depth);
    // Another module may supply its own definition of a function that is called through the PLT.
    return callee?.isLinked ? withoutClass(returned) : widened(returned);
  }

  private returnedBy(entry: number | undefined, offset: number, depth: number): Knowledge | undefined {
    if (entry === undefined) return undefined;
    return this.remember(`${entry} returns ${offset}`, depth, () => {
      const callee = this.functions.startingAt(entry);
      if (!callee) return undefined;
      const { body, graph, flow } = callee;
      return anyOf(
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

  /** The exception may be of any type that a clause behind the same landing pad names. */
  private ofCaught({ body, graph, flow }: AnalysedFunction, object: Value): Knowledge | undefined {
    const { memory } = this.code.module;
    const thrown = flow.inRegister(object.at, Register.Rdi);
    if (!thrown.every(({ kind }) => kind === 'exception')) return undefined;
    const clauses = unique(thrown.map(({ at }) => graph.guardedRangeAt(body.indexCovering(body.endOf(at) - 1))))
      .flatMap((range) => range?.catchClauses() ?? [])
      .map(({ address, isIndirect }) => (isIndirect ? memory.wordAt(address) : memory.pointerTo(address)));
    const types = unique(clauses.map((clause) => this.hierarchy.table.classAt(clause)));
    const subobjects = types.map((type) => type && this.hierarchy.subobjectAt(type, object.offset));
    return anyOf(
      subobjects.map((type) => (type && this.hierarchy.isDynamic(type) ? declaredAs('catch', [type]) : undefined)),
    );
  }

  /** Stack slots are reused, so only what last initialised the slot counts, on each path to the use. */
  private ofLocal(fn: AnalysedFunction, object: Value, use: number): Knowledge | undefined {
    const { graph } = fn;
    const built = this.constructions.of(fn, object);
    if (built.length === 0) return this.constructions.isGivenTable(fn, object) ? CONFLICT : undefined;
    const found: (Knowledge | undefined)[] = [];
    const reached = new Set([use]);
    for (const index of reached) {
      const here = index === use ? [] : built.filter(({ at }) => at === index);
      if (here.length > 0) found.push(fromConstructions(here));
      else if (index !== use && mayInitialise(fn, index, object)) found.push(undefined);
      else if (graph.isEntrance(index) || reached.size > LONGEST_WALK) return undefined;
      else for (const source of graph.predecessorsOf(index)) reached.add(source);
    }
    return anyOf(found) ?? (this.constructions.isGivenTable(fn, object) ? CONFLICT : undefined);
  }

  private ofStatic(address: number): Knowledge | undefined {
    const point = this.hierarchy.pointAt(this.code.module.memory.addressAt(address) ?? NaN);
    if (point?.isCertain) return servedBy('constructor', [point]);
    if (this.code.module.memory.addressAt(address) !== undefined) return point ? undefined : CONFLICT;
    const { stores, addressTaken } = this.code.references;
    for (const at of [...stores.get(address), ...addressTaken.get(address)].slice(0, MOST_STORES)) {
      const [user] = this.functions.around(at) ?? [];
      const object = user && constantValue(address);
      const built =
        object &&
        (this.seenConstructed(user, object) ?? (this.constructions.isGivenTable(user, object) ? CONFLICT : undefined));
      if (built) return built;
    }
    return undefined;
  }

  /** One store shows that a global points to polymorphic objects. For their class, all the stores must be known. */
  private ofGlobalPointer(fn: AnalysedFunction, object: Value, depth: number): Knowledge | undefined {
    const [source, ...others] = fn.flow.sourceOf(object);
    if (source?.kind !== 'constant' || source.stride !== 0 || others.length > 0) return undefined;
    return this.remember(`global ${source.offset} ${object.offset}`, depth, () => {
      const initial = this.code.module.memory.addressAt(source.offset);
      const stored = this.code.references.stores
        .get(source.offset)
        .slice(0, MOST_STORES)
        .flatMap((address) => {
          const [writer, store] = this.functions.around(address) ?? [];
          if (writer?.body.forms[store!].op !== Op.Move) return [undefined];
          const values = writer.flow
            .ofOperand(store!, writer.body.forms[store!].second)
            .filter((value) => !isNull(value));
          return values.map((value) => this.of(writer, shifted(value, object.offset), store!, depth - 1));
        });
      const held = anyOf([...stored, ...(initial === undefined ? [] : [this.ofStatic(initial + object.offset)])]);
      return this.areAllStoresKnown(source.offset) ? widened(held) : withoutClass(held);
    });
  }

  /** Only a symbol shows that a word is a variable of its own, and no field that a pointer to its start can reach. */
  private areAllStoresKnown(address: number): boolean {
    const { module, references, pointers } = this.code;
    const isVariable = module.symbolsAt(address).some(({ size }) => size === WORD);
    const isExported = module.dynamicSymbols.some((symbol) => symbol.address === address);
    const isReachable =
      isExported ||
      pointers.has(address) ||
      references.addressTaken.has(address) ||
      module.memory.wordAt(address).kind === 'import';
    return isVariable && !isReachable && (references.stores.get(address).length ?? 0) <= MOST_STORES;
  }

  private seenConstructed(fn: AnalysedFunction, object: Value): Knowledge | undefined {
    return withoutClass(fromConstructions(this.constructions.of(fn, object)));
  }

  /** The depth is part of the question, so that an answer does not depend on what was asked before. */
  private remember(question: string, depth: number, answer: () => Knowledge | undefined): Knowledge | undefined {
    if (depth <= 0) return undefined;
    const key = `${question} ${depth}`;
    if (!this.answers.has(key)) this.answers.set(key, answer());
    return this.answers.get(key);
  }
}

function fromConstructions(built: readonly Construction[]): Knowledge | undefined {
  const points = built.map(({ point }) => point);
  return points.includes(undefined) ? polymorphic('constructor') : servedBy('constructor', points as PlacedPoint[]);
}

/** Whether an instruction writes a local object's first word, or hands its address to a function. */
function mayInitialise({ body, frame, flow }: AnalysedFunction, index: number, local: Value): boolean {
  const { op, writesMemory, width } = body.forms[index];
  const isIt = ({ kind, offset }: Value): boolean => kind === 'frame' && offset === local.offset;
  if (op === Op.Call) return ARGUMENT_REGISTERS.some((register) => flow.inRegister(index, register).some(isIt));
  if (!writesMemory) return false;
  const lane = local.offset - frame.slotOf(index);
  return Number.isNaN(lane) ? flow.addressOf(index).some(isIt) : lane >= 0 && lane < width;
}
