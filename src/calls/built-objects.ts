import type { Hierarchy } from '../classes/hierarchy.js';
import type { PlacedPoint } from '../classes/model.js';
import type { AnalysedFunction, FunctionCache } from '../x86/analysed-function.js';
import { Op } from '../x86/forms.js';
import { alwaysPasses } from '../x86/paths.js';
import { ARGUMENT_REGISTERS, Register } from '../x86/registers.js';
import { constantValue, type Value } from '../x86/values.js';
import { type Construction, type Constructions, isAllocator, overwritesVptr } from './constructions.js';
import type { Folding } from './folding.js';
import { anyOf, CONFLICT, type Knowledge, polymorphic, servedBy, widened, withoutClass } from './knowledge.js';
import type { Parameters } from './parameters.js';

const LONGEST_WALK = 500;
const MOST_USERS = 32;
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

  /** For what a call returned. Unless it is fresh memory, the object may have been another before it was built. */
  ofResult(fn: AnalysedFunction, object: Value, use: number): Knowledge | undefined {
    const built = this.constructions.of(fn, object);
    if (built.length === 0) return undefined;
    const places = built.map(({ at }) => at);
    const isFresh = isAllocator(fn.body.calleeOf(object.at)) || alwaysPasses(fn.graph, object.at, places, use);
    return isFresh ? shownBy(built) : withoutClass(shownBy(built));
  }

  /** Stack slots are reused, so only what last initialised the slot counts, on each path to the use. */
  ofLocal(fn: AnalysedFunction, object: Value, use: number): Knowledge | undefined {
    const { graph } = fn;
    const built = this.constructions.of(fn, object);
    if (built.length === 0) return this.constructions.isGivenTable(fn, object) ? CONFLICT : undefined;
    const found: (Knowledge | undefined)[] = [];
    const reached = new Set([use]);
    for (const index of reached) {
      const here = index === use ? [] : built.filter(({ at }) => at === index);
      if (here.length > 0) found.push(this.leftBy(fn, here, object));
      else if (index !== use && mayInitialise(fn, index, object)) found.push(undefined);
      else if (graph.isEntrance(index) || reached.size > LONGEST_WALK) return undefined;
      else for (const source of graph.predecessorsOf(index)) reached.add(source);
    }
    return anyOf(found) ?? (this.constructions.isGivenTable(fn, object) ? CONFLICT : undefined);
  }

  /** What one instruction leaves in a stack slot. A destructor stores vptrs too, but frees the slot for anything. */
  private leftBy(fn: AnalysedFunction, built: readonly Construction[], local: Value): Knowledge | undefined {
    const [{ at }] = built;
    const entry = fn.body.calleeOf(at)?.address;
    if (entry === undefined) return shownBy(built);
    const isDestructor = this.folding.namesOf(entry).some(({ name }) => DESTRUCTOR.test(name));
    if (isDestructor || this.hierarchy.listingsOf(entry).length > 0) return undefined;
    return this.constructions.isRebuiltBy(fn, at, local) ? withoutClass(shownBy(built)) : shownBy(built);
  }

  ofStatic(address: number): Knowledge | undefined {
    const point = this.hierarchy.pointAt(this.functions.code.module.memory.addressAt(address) ?? NaN);
    if (point?.isCertain) return servedBy('constructor', [point]);
    if (this.functions.code.module.memory.addressAt(address) !== undefined) return point ? undefined : CONFLICT;
    const { stores, addressTaken } = this.functions.code.references;
    for (const at of [...stores.get(address), ...addressTaken.get(address)].slice(0, MOST_USERS)) {
      const [user] = this.functions.around(at) ?? [];
      const object = user && constantValue(address);
      const built =
        object && (this.ofAny(user, object) ?? (this.constructions.isGivenTable(user, object) ? CONFLICT : undefined));
      if (built) return built;
    }
    return undefined;
  }

  /** That an object is built somewhere in a function shows that it is polymorphic, but not what it is elsewhere. */
  ofAny(fn: AnalysedFunction, object: Value): Knowledge | undefined {
    return withoutClass(shownBy(this.constructions.of(fn, object)));
  }

  /** Whether a function builds something in the place of an object that it did not make. */
  mayHaveSuccessor(fn: AnalysedFunction, object: Value): boolean {
    const isOwn = object.kind === 'frame' || (object.kind === 'result' && isAllocator(fn.body.calleeOf(object.at)));
    return !isOwn && this.constructions.of(fn, object).length > 0;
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

/** Whether an instruction writes a local object's first word, or hands its address to a function. */
function mayInitialise({ body, frame, flow }: AnalysedFunction, index: number, local: Value): boolean {
  const { op, writesMemory, width } = body.forms[index];
  const isIt = ({ kind, offset }: Value): boolean => kind === 'frame' && offset === local.offset;
  if (op === Op.Call) return ARGUMENT_REGISTERS.some((register) => flow.inRegister(index, register).some(isIt));
  if (!writesMemory) return false;
  const lane = local.offset - frame.slotOf(index);
  return Number.isNaN(lane) ? flow.addressOf(index).some(isIt) : lane >= 0 && lane < width;
}
