// `constructor` evidence, where the code stores a vptr in the object. It holds if, on every path to the use, that store
// is the last thing that can have filled the place:
// - in fresh memory, an object is built on every path;
// - in the frame, no call comes between, as a callee may reach the slot through a record around it;
// - in borrowed memory, no call in between is given the address, and even so the class is not kept.
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { Op } from '../../x86/decode/forms.js';
import { alwaysLeadsTo, alwaysPasses } from '../../x86/flow/paths.js';
import { argumentValue, haveSameOrigin, type Value } from '../../x86/flow/values.js';
import { ARGUMENT_REGISTERS, Register } from '../../x86/registers.js';
import { isAllocator } from '../../x86/code-index.js';
import type { Context } from '../context.js';
import { allOf, CONFLICT, type Knowledge, servedBy, via, withoutClass } from '../knowledge.js';
import type { Facts, Origin, Source, Use } from '../model.js';
import { type Construction, shownBy } from './constructions.js';
import { becomesHandle, isGivenTable, isResultGivenTable } from './handles.js';
import { ofStaticObject } from './static-objects.js';

const LONGEST_WALK = 500;
const DESTRUCTOR = /^_ZN.*D[012]Ev/;

export class Constructors implements Source {
  constructor(private readonly context: Context) {}

  /** On some paths the compiler may have known the vptr. */
  ofUse({ vptr }: Use, facts: Facts): void {
    for (const { kind, offset } of vptr?.otherVptrs ?? []) {
      const point = kind === 'constant' ? this.context.hierarchy.pointAt(offset) : undefined;
      facts.arrivals.push(point && servedBy('constructor', [point]));
    }
  }

  ofOrigin({ use: { fn, vptr }, object, at }: Origin, facts: Facts): void {
    if (facts.isExplained || object.stride !== 0) return;
    const { addresses } = fn.body;
    if (object.kind === 'frame') facts.arrivals.push(via('built', addresses[at], this.ofLocal(fn, object, at)));
    else if (object.kind === 'constant')
      facts.arrivals.push(via('built', addresses[at], ofStaticObject(this.context, object.offset)));
    else if (object.kind === 'result') {
      const built = via('built', addresses[object.at], this.ofResult(fn, object, at));
      if (built) facts.arrivals.push(built);
      else if (!vptr && isResultGivenTable(this.context, fn, object, at)) facts.arrivals.push(CONFLICT);
    } else if (object.kind === 'argument' || (object.kind === 'load' && vptr))
      facts.show(withoutClass(this.lastBuilt(fn, object, at, (index) => mayInitialise(fn, index, object))));
  }

  /** The address of fresh memory may be handed on before the object is built there. */
  private ofResult(fn: AnalysedFunction, object: Value, use: number): Knowledge | undefined {
    const built = this.context.constructions.of(fn, object);
    if (built.length === 0) return undefined;
    const places = built.map(({ at }) => at);
    const isBuiltLater = (): boolean =>
      isAllocator(fn.body.calleeOf(object.at)) && alwaysLeadsTo(fn.graph, object.at, places);
    return alwaysPasses(fn.graph, object.at, places, use) || isBuiltLater() ? shownBy(built) : undefined;
  }

  private ofLocal(fn: AnalysedFunction, object: Value, use: number): Knowledge | undefined {
    const built = this.lastBuilt(fn, object, use, (index) => mayInitialise(fn, index, object));
    if (!built) return isGivenTable(this.context, fn, object) ? CONFLICT : undefined;
    // The local may be a member of a union in what a callee gets, or has kept a pointer to.
    return this.lastBuilt(fn, object, use, (index) => fn.body.forms[index].op === Op.Call);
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
    const built = this.context.constructions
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
    const { folding, functions, hierarchy, constructions } = this.context;
    const [{ at }] = built;
    const entry = fn.body.calleeOf(at)?.address;
    if (entry === undefined) return shownBy(built);
    const isDestructor = folding.namesOf(entry).some(({ name }) => DESTRUCTOR.test(name));
    if (isDestructor || hierarchy.listingsOf(entry).length > 0 || constructions.buildsThroughAlias(entry))
      return undefined;
    // One that is inlined may be followed by whatever takes the place.
    const callee = functions.startingAt(entry);
    if (callee && becomesHandle(this.context, callee, argumentValue(Register.Rdi))) return undefined;
    return constructions.isRebuiltBy(fn, at, local) ? withoutClass(shownBy(built)) : shownBy(built);
  }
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
