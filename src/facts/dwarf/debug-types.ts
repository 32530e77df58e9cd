// Types a value by how it was fetched (a field of a typed object, a call's result, a global), or
// failing that by a variable that holds it. It holds if
// - each origin of the value is typed by itself, as merged code keeps the variables of only one path into it;
// - the value came from no `void *`, number or union, whose users each cast it to a class of their own;
// - an address means one thing only. A compiler moves constants between a base, an index and a displacement, so an
//   indexed address must step by whole elements of an array that has no rival nearby, and a virtual base counts from
//   its own object;
// - the two ways agree, where both give a class.
import { sizeOf } from '../../dwarf/debug-info.js';
import type { ClassType, DebugFunction, DebugInfo, DebugType } from '../../dwarf/types.js';
import { WORD } from '../../elf/constants.js';
import { getOrCreate, unique } from '../../support/collections.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { fewestRegistersOf } from '../../x86/flow/conventions.js';
import { Register } from '../../x86/registers.js';
import { haveSameOrigin, isNull, shifted, type Value } from '../../x86/flow/values.js';
import type { ClassMatcher } from './class-matcher.js';
import { DebugVariables } from './debug-variables.js';
import { isAllocator } from '../../x86/code-index.js';
import type { CrossChecks } from '../cross-checks.js';
import type { Folding } from '../folding/folding.js';
import { CONFLICT, declaredAs, type Knowledge, polymorphic } from '../knowledge.js';
import {
  dereference,
  dereferenceCursor,
  holdsUntyped,
  inVariable,
  isInUnion,
  isRawStorage,
  mayBeInArray,
  mayMeanNeighbour,
  moved,
  objectAt,
  type Place,
  placeOf,
  returnTypeOfSlot,
  virtualBaseAt,
} from './places.js';
import type { CallShape } from '../../calls/shapes.js';

const DEEPEST_PATH = 8;
/** How many words before an array's start a displacement may point, as for `items[letter - 'A']`. */
const FURTHEST_ARRAY = 128;
const COVARIANT_THUNK = '_ZTc';

type Reader<T> = (place: Place) => T | undefined;

export class DebugTypes {
  private readonly variables: DebugVariables;
  private readonly answers = new Map<string, Place[]>();

  constructor(
    private readonly debug: DebugInfo,
    private readonly matcher: ClassMatcher,
    private readonly crossChecks: CrossChecks,
    private readonly folding: Folding,
    private readonly fn: AnalysedFunction,
    private readonly described: DebugFunction,
    private readonly shapes: readonly CallShape[],
    /** Set for a thunk, of which only the method is `described`. */
    private readonly receiver?: Place,
  ) {
    this.variables = new DebugVariables(debug, fn, described);
  }

  /** Whether an object that the instructions `uses` see is certainly a C handle. */
  isHandle(object: Value, uses: readonly number[]): boolean {
    const { described, fn } = this;
    // Link-time optimisation may inline C++ into C.
    const isOfCxx = (index: number): boolean =>
      described.inlinedAt(fn.body.addresses[index]).some(({ linkageName }) => linkageName?.startsWith('_Z'));
    if (described.language === 'c') return !uses.some(isOfCxx);
    // Of merged calls, a variable describes only one.
    return this.isPlain(object, uses) && !this.restsOnVariable(object, uses) && !this.isUntyped(object);
  }

  /** Whether its first word is described as an ordinary pointer. That may be so of only one of several merged paths. */
  isPlain(object: Value, uses: readonly number[]): boolean {
    const found = this.objectsOf(object, uses, DEEPEST_PATH);
    return found.length > 0 && found.every((each) => each === 'pointer');
  }

  /** What is known of such an object. */
  of(object: Value, uses: readonly number[]): Knowledge | undefined {
    const classes = this.objectsOf(object, uses, DEEPEST_PATH).filter((each) => each !== 'pointer');
    if (classes.length === 0 || this.isUntyped(object)) return undefined;
    // The `this` of a member's inlined method outlives that member.
    if (uses.some((index) => this.variables.pointeesOf(object, index).some(isInUnion))) return undefined;
    // One load may fetch from either of two fields, of which one holds a C handle.
    if (this.asFetched(object, uses, DEEPEST_PATH, (place) => this.objectAt(place))?.includes('pointer'))
      return undefined;
    const knowledge = this.declaredAs(classes);
    const held = this.asHeld(object, uses, (place) => this.objectAt(place)) ?? [];
    // The pointer has been cast to a C handle.
    if (held.includes('pointer')) return CONFLICT;
    const isAtOdds = held.length > 0 && this.crossChecks.areAtOdds(knowledge, this.declaredAs(held as ClassType[]));
    return isAtOdds ? polymorphic('dwarf') : knowledge;
  }

  /**
   * For the object of a call, if its class is only declared. That is written for an interface whose vtable is elsewhere,
   * but also for an opaque handle, which is cast before it is used. So it gives no class, and shows a virtual call only
   * if the unit knows no function table that the call could go through.
   */
  ofDeclared(object: Value, uses: readonly number[], call: number): Knowledge | undefined {
    // A thunk's own unit is not known.
    if (this.receiver || !this.onlyDeclared(object, uses)) return undefined;
    return this.described.mayKnowTable(fewestRegistersOf(this.fn.graph, call)) ? undefined : polymorphic('dwarf');
  }

  /** The class that such an object has, if it is no opaque handle. Only what arrives can show that. */
  presumedOf(object: Value, uses: readonly number[]): Knowledge | undefined {
    const matches = this.onlyDeclared(object, uses)?.map((type) => this.matcher.presume(type));
    return matches?.every((each) => each.length > 0) ? declaredAs('dwarf', matches.flat()) : undefined;
  }

  private onlyDeclared(object: Value, uses: readonly number[]): ClassType[] | undefined {
    const found = this.resolve(object, uses, DEEPEST_PATH, ({ type, offset, stride }) =>
      type.kind === 'class' && !type.isDefined && offset === 0 && stride === 0 ? type : undefined,
    );
    return found && !this.isUntyped(object) && !this.isPlain(object, uses) ? found : undefined;
  }

  private declaredAs(classes: readonly ClassType[]): Knowledge {
    const matches = classes.map((type) => this.matcher.match(leastDerivedLike(type)));
    return matches.every((each) => each.length > 0) ? declaredAs('dwarf', matches.flat()) : polymorphic('dwarf');
  }

  /** Whether an object's class rests on a variable, which may describe what is later built in its place. */
  restsOnVariable(object: Value, uses: readonly number[]): boolean {
    return !this.asFetched(object, uses, DEEPEST_PATH, (place) => this.objectAt(place));
  }

  /** Whether an object lies in a variable that is declared as mere bytes or numbers, or in a block that a `void *` holds. */
  isInBuffer(object: Value, use: number): boolean {
    if (object.kind !== 'frame' && object.kind !== 'constant') return this.variables.isHeldUntyped(object, use);
    return this.variablesAround(object, use).some((place) => isRawStorage(moved(place, object.offset)));
  }

  /**
   * A `void *` may be cast to one class on one path and to another on the next. If the two calls compile alike they are
   * merged, and only one path's variable is left to describe both. The members of a union fare the same.
   */
  private isUntyped(value: Value): boolean {
    const { body, flow } = this.fn;
    const placesOf = (pointer: Value): Place[] =>
      this.byOrigin(pointer, [Math.max(value.at, 0)], DEEPEST_PATH).map((place) => moved(place, pointer.offset));
    if (placesOf(value).some(isInUnion)) return true;
    switch (value.kind) {
      case 'argument':
        return this.variables
          .parametersIn(value.register)
          .some(({ type, pieceOffset }) => holdsUntyped(placeOf(type, pieceOffset)));
      case 'sum':
        return flow.termsOf(value).some((terms) => terms.some((term) => term.kind !== 'sum' && this.isUntyped(term)));
      case 'load':
        return flow.sourceOf(value).flatMap(placesOf).some(holdsUntyped);
      case 'result': {
        const returned = isAllocator(body.calleeOf(value.at)) ? undefined : this.directCallee(value.at)?.returnType;
        return !!returned && holdsUntyped(placeOf(returned));
      }
      default:
        return false;
    }
  }

  private objectsOf(object: Value, uses: readonly number[], depth: number): (ClassType | 'pointer')[] {
    return this.resolve(object, uses, depth, (place) => this.objectAt(place)) ?? [];
  }

  private objectAt(place: Place): ClassType | 'pointer' | undefined {
    return objectAt(place, (type) => this.matcher.isDynamic(type));
  }

  /** Applies `read` to what a value points at, preferring the way that it was fetched to the variables that hold it. */
  private resolve<T>(value: Value, uses: readonly number[], depth: number, read: Reader<T>): T[] | undefined {
    return this.asFetched(value, uses, depth, read) ?? this.asHeld(value, uses, read);
  }

  private asHeld<T>(value: Value, uses: readonly number[], read: Reader<T>): T[] | undefined {
    for (const index of [...uses, ...this.variables.handoverPoints(value)]) {
      const held = this.variables.pointeesOf(value, index).flatMap((place) => read(place) ?? []);
      if (held.length > 0) return held;
    }
    return undefined;
  }

  private asFetched<T>(value: Value, uses: readonly number[], depth: number, read: Reader<T>): T[] | undefined {
    const fetched = this.byOrigin(value, uses, depth).map((place) => read(moved(place, value.offset, value.stride)));
    return fetched.length > 0 && !fetched.includes(undefined) ? (fetched as T[]) : undefined;
  }

  /** Where a value's origin points, before its offset is added. Empty if unknown. */
  private byOrigin(value: Value, uses: readonly number[], depth: number): Place[] {
    const { kind, at, lane } = value;
    if (depth === 0) return [];
    if (kind === 'constant' || kind === 'frame') return this.variablesAround(value, uses[0]);
    if (kind === 'import') return asPlaces(this.debug.globalNamed(value.symbol!.name));
    if (kind === 'argument' && this.receiver) return value.register === Register.Rdi ? [this.receiver] : [];
    if (kind === 'argument')
      return this.variables
        .parametersIn(value.register)
        .flatMap(({ type, pieceOffset }) => dereference(placeOf(type, pieceOffset)) ?? []);
    if (kind !== 'load' && kind !== 'result' && kind !== 'sum') return [];
    return getOrCreate(this.answers, `${kind} ${at} ${lane}`, () => {
      // A list's next pointer depends on itself; the other origins of the same variable decide.
      this.answers.set(`${kind} ${at} ${lane}`, []);
      if (kind === 'sum') return this.ofSum(value, depth - 1);
      return kind === 'load' ? this.ofLoad(value, depth - 1) : this.ofResult(value, depth - 1);
    });
  }

  /** For an address in the frame or in static storage. With an index, it may lie before the array that is meant. */
  private variablesAround({ kind, offset, stride }: Value, index: number): Place[] {
    const placesAt = (address: number): Place[] => {
      if (kind === 'frame') return this.variables.localsAt(address, index);
      const global = this.debug.globalAt(address);
      return global ? [inVariable(global.type, global.offset - address)] : [];
    };
    const places = placesAt(offset);
    if (stride === 0 || places.length === 0) return places;
    const following = Array.from({ length: FURTHEST_ARRAY }, (_, words) =>
      placesAt(offset + (words + 1) * WORD),
    ).flat();
    return places.some((place) => following.some(({ type }) => mayMeanNeighbour(place, type))) ? [] : places;
  }

  private ofLoad(load: Value, depth: number): Place[] {
    const sources = this.fn.flow.sourceOf(load).filter((source) => !isNull(source) && !source.isStale);
    const others = sources.filter((source) => !haveSameOrigin(source, load));
    const targets = others.map((source) => this.resolve(source, [load.at], depth, dereference));
    if (targets.length > 0 && !targets.includes(undefined)) return distinct((targets as Place[][]).flat());
    return this.throughMergedPointer(load);
  }

  /** A loop's cursor has many origins, which need not all be typed; within the loop, the variable says enough. */
  private throughMergedPointer(load: Value): Place[] {
    const { body, graph } = this.fn;
    const base = body.forms[load.at].memory?.base;
    const isInLoop = this.fn.flow.sourceOf(load).some((source) => source.at >= load.at || source.stride !== 0);
    if (!isInLoop || body.forms[load.at].memory?.index !== Register.None || graph.hasWildJump) return [];
    return this.variables.at(load.at).flatMap((variable) => {
      const { location, type, pieceOffset } = variable;
      const pointee =
        location.kind === 'register' && location.register === base && dereferenceCursor(placeOf(type, pieceOffset));
      return (pointee && dereference(moved(pointee, body.displacement(load.at) + load.lane))) || [];
    });
  }

  private ofResult({ at }: Value, depth: number): Place[] {
    const { body, flow } = this.fn;
    const shape = this.shapes.find(({ branch }) => branch === at);
    if (!shape) return returnedPlaces([this.directCallee(at)?.returnType]);
    if (shape.uses.some((use) => use.throughMemberPointer || body.forms[use.slotLoad].memory?.index !== Register.None))
      return [];
    const receivers = flow.inRegister(at, shape.thisRegister).filter((value) => !isNull(value) && !value.isStale);
    const classes = receivers.map((receiver) => this.objectsOf(receiver, [at], depth));
    if (classes.some((each) => each.length === 0)) return [];
    return returnedPlaces(
      classes
        .flat()
        .flatMap((type) =>
          shape.uses.map(({ slot }) => (type === 'pointer' ? undefined : returnTypeOfSlot(type, slot))),
        ),
    );
  }

  /** Folded functions may return different types, so only the caller's own record, or a sole name, will do. */
  private directCallee(call: number): DebugFunction | undefined {
    const { body } = this.fn;
    const callee = body.calleeOf(call);
    // A covariant thunk is described as the function that it leads to, but returns a base of what that does.
    if (!callee || callee.name?.startsWith(COVARIANT_THUNK)) return undefined;
    if (callee.isLinked) return this.debug.functionNamed(callee.name ?? '');
    const names = callee.address === undefined ? [] : body.code.module.symbolsAt(callee.address);
    // A clone may return something else than its origin does, and GCC may have dropped a private twin's name.
    if (names.some(({ name }) => name.includes('.isra') || name.startsWith(COVARIANT_THUNK))) return undefined;
    // Where GCC itself has merged two functions, its record of a call names the survivor.
    const isMerged = !this.folding.mayBeClang && unique(names.map(({ name }) => name.split('.')[0])).length > 1;
    if (isMerged) return undefined;
    const recorded = this.described.callTargetAt(body.endOf(call));
    if (recorded || names.length !== 1 || this.folding.mayHideTwin(callee.address!)) return recorded;
    return this.debug.functionsAt(callee.address!).at(0) ?? this.debug.functionNamed(names[0].name);
  }

  /** An array's element, or a virtual base. */
  private ofSum(sum: Value, depth: number): Place[] {
    const terms = this.fn.flow.termsOf(sum).map((values) => values.filter((value) => !isNull(value) && !value.isStale));
    for (const [pointers, distances] of [terms, [...terms].reverse()]) {
      const places = pointers.length === 1 ? this.steppingFrom(pointers[0], distances, sum, depth) : undefined;
      if (places) return places;
    }
    return [];
  }

  private steppingFrom(pointer: Value, distances: readonly Value[], sum: Value, depth: number): Place[] | undefined {
    const { at } = sum;
    const sourcesOf = (values: readonly Value[]): Value[] =>
      values
        .flatMap((value) => (value.kind === 'load' ? this.fn.flow.sourceOf(value) : []))
        .filter(({ isStale }) => !isStale);
    const entries = sourcesOf(distances).filter(({ kind, offset }) => kind === 'load' && offset < -2 * WORD);
    if (entries.length === 0) {
      return this.resolve(pointer, [at], depth, (place) =>
        isWholeStep(place, distances) ? moved(place, 0, this.fn.flow.strideOf(sum)) : undefined,
      );
    }
    // The distance counts from the object whose vtable holds it. The way there may be left to a later displacement.
    const [object, ...others] = sourcesOf(entries);
    if (distances.length > 1 || entries.length > 1 || !object || others.length > 0) return undefined;
    const shift = pointer.offset - object.offset;
    if (!this.fn.flow.areAlike(shifted(object, shift), pointer)) return undefined;
    return this.resolve(object, [at], depth, (place) => {
      const derived = this.objectAt(place);
      const base = derived && derived !== 'pointer' ? virtualBaseAt(derived, entries[0].offset) : undefined;
      return base && placeOf(base, shift + distances[0].offset);
    });
  }
}

/** A subclass that adds no data and overrides nothing may be no more than a way to its base's protected methods. */
function leastDerivedLike(type: ClassType): ClassType {
  const [base, ...others] = type.bases;
  const addsNothing = type.isDefined && type.fields.length === 0 && type.virtualMethods.length === 0;
  return addsNothing && base?.offset === 0 && others.length === 0 ? leastDerivedLike(base.type) : type;
}

/** Whether adding the distances leads to the same part of another element. A field's offset may hide in them. */
function isWholeStep(place: Place, distances: readonly Value[]): boolean {
  const size = sizeOf(place.type) ?? Infinity;
  return mayBeInArray(place) && distances.every(({ offset }) => offset % size === 0);
}

function asPlaces(type: DebugType | undefined): Place[] {
  return type ? [inVariable(type)] : [];
}

/** A small class that wraps a pointer comes back in rax just as the pointer would. */
function returnedPlaces(types: readonly (DebugType | undefined)[]): Place[] {
  const places = types.map((type) =>
    type && (type.kind === 'pointer' || isWrappedWord(type)) ? dereference(placeOf(type)) : undefined,
  );
  return places.includes(undefined) ? [] : distinct(places as Place[]);
}

/** Other classes, such as smart pointers, are returned through memory, and then rax holds their own address. */
function isWrappedWord(type: DebugType): boolean {
  return type.kind === 'class' && type.size === WORD && type.isTrivialForCalls;
}

function distinct(places: readonly Place[]): Place[] {
  return places.filter(
    (place, position) =>
      places.findIndex(({ type, offset }) => type === place.type && offset === place.offset) === position,
  );
}
