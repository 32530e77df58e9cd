// `constructor` evidence, where the code stores a vptr in the object. It holds if, on every path to the use, that store
// is the last thing that can have filled the place:
// - in fresh memory, an object is built on every path;
// - in the frame, no call comes between, as a callee may reach the slot through a record around it;
// - in borrowed memory, no call in between is given the address, and even so the class is not kept;
// - in static storage, the file itself holds the vptr, or no function that names the place gives it a C table.
import type { Hierarchy } from '../../classes/hierarchy.js';
import type { PlacedPoint } from '../../classes/model.js';
import { unique } from '../../support/collections.js';
import type { AnalysedFunction, FunctionCache } from '../../x86/analysed-function.js';
import { Op } from '../../x86/decode/forms.js';
import { alwaysLeadsTo, alwaysPasses } from '../../x86/flow/paths.js';
import { ARGUMENT_REGISTERS, Register } from '../../x86/registers.js';
import { constantValue, haveSameOrigin, type Value } from '../../x86/flow/values.js';
import { type Construction, type Constructions, isAllocator, overwritesVptr } from './constructions.js';
import type { Folding } from '../folding/folding.js';
import { allOf, anyOf, CONFLICT, type Knowledge, polymorphic, servedBy, widened, withoutClass } from '../knowledge.js';
import type { Parameters } from '../signatures/parameters.js';

const LONGEST_WALK = 500;
const MOST_USERS = 32;
const MOST_SUMS = 16;
const DESTRUCTOR = /^_ZN.*D[012]Ev/;

/** What the vptrs that the code stores say about the objects that get them. */
export class BuiltObjects {
  constructor(
    private readonly functions: FunctionCache,
    private readonly hierarchy: Hierarchy,
    private readonly constructions: Constructions,
    private readonly folding: Folding,
    private readonly parameters: Parameters,
  ) {}

  /** For what a call returned. The address of fresh memory may be handed on before the object is built there. */
  ofResult(fn: AnalysedFunction, object: Value, use: number): Knowledge | undefined {
    const built = this.constructions.of(fn, object);
    if (built.length === 0) return undefined;
    const places = built.map(({ at }) => at);
    const isBuiltLater = (): boolean =>
      isAllocator(fn.body.calleeOf(object.at)) && alwaysLeadsTo(fn.graph, object.at, places);
    return alwaysPasses(fn.graph, object.at, places, use) || isBuiltLater() ? shownBy(built) : undefined;
  }

  ofLocal(fn: AnalysedFunction, object: Value, use: number): Knowledge | undefined {
    const built = this.lastBuilt(fn, object, use, (index) => mayInitialise(fn, index, object));
    if (!built) return this.constructions.isGivenTable(fn, object) ? CONFLICT : undefined;
    // The local may be a member of a union in what a callee gets, or has kept a pointer to.
    return this.lastBuilt(fn, object, use, (index) => fn.body.forms[index].op === Op.Call);
  }

  /** For memory that came from elsewhere, which other pointers may lead to. */
  ofBorrowed(fn: AnalysedFunction, object: Value, use: number): Knowledge | undefined {
    return withoutClass(this.lastBuilt(fn, object, use, (index) => mayInitialise(fn, index, object)));
  }

  /** Storage is reused, so only what last initialised it counts, on each path to the use. */
  private lastBuilt(
    fn: AnalysedFunction,
    object: Value,
    use: number,
    mayReplace: (index: number) => boolean,
  ): Knowledge | undefined {
    const { graph } = fn;
    const isIt = (place: Value): boolean => haveSameOrigin(place, object);
    const built = this.constructions
      .of(fn, object)
      .filter(({ objects }) => object.kind !== 'load' || objects.some(isIt));
    if (built.length === 0) return undefined;
    const found: (Knowledge | undefined)[] = [];
    const reached = new Set([use]);
    for (const index of reached) {
      const here = index === use ? [] : built.filter(({ at }) => at === index);
      if (here.length > 0) found.push(this.leftBy(fn, here, object));
      else if (index !== use && mayReplace(index)) return undefined;
      else if (graph.isEntrance(index) || reached.size > LONGEST_WALK) return undefined;
      else for (const source of graph.predecessorsOf(index)) reached.add(source);
    }
    return allOf(found);
  }

  /** What one instruction leaves in a place. A destructor stores vptrs too, but frees the place for anything. */
  private leftBy(fn: AnalysedFunction, built: readonly Construction[], local: Value): Knowledge | undefined {
    const [{ at }] = built;
    const entry = fn.body.calleeOf(at)?.address;
    if (entry === undefined) return shownBy(built);
    const isDestructor = this.folding.namesOf(entry).some(({ name }) => DESTRUCTOR.test(name));
    if (isDestructor || this.hierarchy.listingsOf(entry).length > 0 || this.constructions.buildsThroughAlias(entry))
      return undefined;
    return this.constructions.isRebuiltBy(fn, at, local) ? withoutClass(shownBy(built)) : shownBy(built);
  }

  ofStatic(address: number): Knowledge | undefined {
    const point = this.hierarchy.pointAt(this.functions.code.module.memory.addressAt(address) ?? NaN);
    if (point?.isCertain) return servedBy('constructor', [point]);
    if (this.functions.code.module.memory.addressAt(address) !== undefined) return point ? undefined : CONFLICT;
    const { stores, addressTaken } = this.functions.code.references;
    const object = constantValue(address);
    const mentions = [...stores.get(address), ...addressTaken.get(address)].slice(0, MOST_USERS);
    const users = unique(mentions.flatMap((at) => this.functions.around(at)?.[0] ?? []));
    const built = users.map((user) => shownBy(this.constructions.of(user, object)));
    const isGivenTable = users.some(
      (user, position) => !built[position] && this.constructions.isGivenTable(user, object),
    );
    return isGivenTable ? CONFLICT : withoutClass(anyOf(built));
  }

  /** Whether a function builds something in the place of an object that it did not make. */
  mayHaveSuccessor(fn: AnalysedFunction, object: Value): boolean {
    const isOwn = object.kind === 'frame' || (object.kind === 'result' && isAllocator(fn.body.calleeOf(object.at)));
    return !isOwn && this.constructions.of(fn, object).length > 0;
  }

  /** While an object is built or destroyed it holds the vptrs of its bases, and another may be built in its place. */
  allowingForRebuilding(fn: AnalysedFunction, object: Value, knowledge: Knowledge | undefined): Knowledge | undefined {
    if (!knowledge?.claims || (object.kind === 'frame' && knowledge.evidence === 'constructor')) return knowledge;
    const isFirstArgument = object.kind === 'argument' && object.register === Register.Rdi;
    const isOwnObject = isFirstArgument && this.isConstructorOrDestructor(fn);
    if (!isOwnObject && this.constructions.isRebuiltOutOfSight(fn, object)) return withoutClass(knowledge);
    const isRebuilt = (whole: Value): boolean =>
      this.constructions.of(fn, whole).length > 0 || this.constructions.isRebuiltOutOfSight(fn, whole);
    if (wholesAround(fn, object).some(isRebuilt)) return withoutClass(knowledge);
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
}

/** A virtual base is found by adding an offset to the object around it, which may be a virtual base in its turn. */
function wholesAround({ flow }: AnalysedFunction, object: Value): Value[] {
  const wholes = object.kind === 'sum' ? flow.termsOf(object).flat() : [];
  const seen = new Set([object.at]);
  for (const whole of wholes) {
    if (whole.kind !== 'sum' || seen.has(whole.at) || seen.size > MOST_SUMS) continue;
    seen.add(whole.at);
    wholes.push(...flow.termsOf(whole).flat());
  }
  return wholes;
}

/** A loop that builds an array seems to run on into whatever follows it, so it shows nothing of any one place. */
function shownBy(built: readonly Construction[]): Knowledge | undefined {
  const isInLoop = ({ objects }: Construction): boolean => objects.some(({ stride }) => stride !== 0);
  if (built.every(isInLoop)) return undefined;
  return built.some(isInLoop) ? withoutClass(fromConstructions(built)) : fromConstructions(built);
}

function fromConstructions(built: readonly Construction[]): Knowledge | undefined {
  const points = built.map(({ point }) => point);
  return points.includes(undefined) ? polymorphic('constructor') : servedBy('constructor', points as PlacedPoint[]);
}

/** Whether an instruction writes an object's first word, or hands its address to a function. */
function mayInitialise({ body, frame, flow }: AnalysedFunction, index: number, object: Value): boolean {
  const { op, writesMemory, width } = body.forms[index];
  const isIt = (place: Value): boolean => haveSameOrigin(place, object) && place.offset === object.offset;
  if (op === Op.Call) return ARGUMENT_REGISTERS.some((register) => flow.inRegister(index, register).some(isIt));
  if (!writesMemory) return false;
  const lane = object.kind === 'frame' ? object.offset - frame.slotOf(index) : NaN;
  const covers = (place: Value): boolean =>
    haveSameOrigin(place, object) && object.offset >= place.offset && object.offset < place.offset + width;
  return Number.isNaN(lane) ? flow.addressOf(index).some(covers) : lane >= 0 && lane < width;
}
