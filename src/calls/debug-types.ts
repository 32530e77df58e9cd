// Types a value from DWARF: by how it was fetched (a field of a typed object, a call's result, a global), or failing
// that by a variable that holds it. Each origin of a value is typed by itself, because merged code keeps the variables
// of only one of the paths that lead into it.
import type { Hierarchy } from '../classes/hierarchy.js';
import type { CxxClass } from '../classes/model.js';
import { sizeOf } from '../dwarf/debug-info.js';
import type { ClassType, DebugFunction, DebugInfo, DebugType, Variable } from '../dwarf/types.js';
import { WORD } from '../elf/constants.js';
import { append, getOrCreate } from '../support/collections.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { Op } from '../x86/forms.js';
import { Register } from '../x86/registers.js';
import { haveSameOrigin, isNull, type Value } from '../x86/values.js';
import { declaredAs, type Knowledge, polymorphic } from './knowledge.js';
import {
  dereference,
  holdsUntyped,
  isInUnion,
  moved,
  objectAt,
  type Place,
  placeOf,
  returnTypeOfSlot,
  virtualBaseAt,
} from './places.js';
import type { CallShape } from './shapes.js';

const DEEPEST_PATH = 8;
/** How many instructions after a value's origin a variable may take to receive it. */
const LONGEST_HANDOVER = 6;

/** Matches DWARF's classes to those of the hierarchy. */
export class ClassMatcher {
  private readonly byMangledName = new Map<string, CxxClass[]>();

  constructor(private readonly hierarchy: Hierarchy) {
    for (const type of hierarchy.recovered) append(this.byMangledName, type.mangledName, type);
  }

  /** Several if the class is local and has namesakes; none if it cannot be named with certainty. */
  match(type: ClassType): readonly CxxClass[] {
    if (type.mangledName === undefined) return [];
    const known = this.byMangledName.get(type.mangledName);
    return known ?? (type.isMangledNameExact && !type.isLocal ? [this.hierarchy.table.named(type.mangledName)] : []);
  }

  isDynamic(type: ClassType): boolean {
    return type.isPolymorphic ?? this.match(type).some((each) => this.hierarchy.isDynamic(each));
  }
}

export class DebugTypes {
  private readonly variables = new Map<number, Variable[]>();
  private readonly parameters = new Map<Register, Variable[]>();
  private readonly answers = new Map<string, Place[]>();

  constructor(
    private readonly debug: DebugInfo,
    private readonly matcher: ClassMatcher,
    private readonly fn: AnalysedFunction,
    private readonly described: DebugFunction,
    private readonly shapes: readonly CallShape[],
  ) {}

  /** What is known of an object that the instructions `uses` see; 'plain' if its first word is an ordinary pointer. */
  of(object: Value, uses: readonly number[]): Knowledge | 'plain' | undefined {
    const found = this.objectsOf(object, uses, DEEPEST_PATH);
    const classes = found.filter((each) => each !== 'pointer');
    if (classes.length === 0) return found.length > 0 ? 'plain' : undefined;
    if (this.isUntyped(object)) return undefined;
    const matches = classes.map((type) => this.matcher.match(type));
    return matches.every((each) => each.length > 0) ? declaredAs('dwarf', matches.flat()) : polymorphic('dwarf');
  }

  /**
   * A `void *` may be cast to one class on one path and to another on the next. If the two calls compile alike they are
   * merged, and only one path's variable is left to describe both.
   */
  private isUntyped(value: Value): boolean {
    if (
      this.byOrigin(value, [Math.max(value.at, 0)], DEEPEST_PATH).some((place) =>
        isInUnion(moved(place, value.offset, false)),
      )
    )
      return true;
    if (value.kind === 'argument')
      return this.parametersIn(value.register).some(({ type, pieceOffset }) =>
        holdsUntyped(placeOf(type, pieceOffset)),
      );
    if (value.kind === 'sum')
      return this.fn.flow
        .termsOf(value)
        .flat()
        .some((term) => term.kind !== 'sum' && this.isUntyped(term));
    if (value.kind === 'result') {
      const returned = this.directCallee(value.at)?.returnType;
      return !!returned && holdsUntyped(placeOf(returned)) && !this.fn.body.calleeOf(value.at)?.name?.startsWith('_Zn');
    }
    const sources = value.kind === 'load' && value.offset === 0 ? this.fn.flow.sourceOf(value) : [];
    return sources.some((source) =>
      this.byOrigin(source, [value.at], DEEPEST_PATH).some((place) => holdsUntyped(moved(place, source.offset, false))),
    );
  }

  /** The function's own parameters that arrive in a register. Unoptimised code describes only their later homes. */
  private parametersIn(register: Register): Variable[] {
    const { body, flow } = this.fn;
    const isHome = (variable: Variable): boolean => {
      const at = body.forms.findIndex(({ op }, index) => index > body.entry && op >= Op.Call);
      const slot = at < 0 ? NaN : this.slotOf(variable, at);
      return (
        !Number.isNaN(slot) &&
        flow
          .inSlot(at, slot)
          .some((value) => value.kind === 'argument' && value.register === register && value.offset === 0)
      );
    };
    return getOrCreate(this.parameters, register, () => {
      const own = this.variablesAt(body.entry).filter(({ inlineDepth, inScope }) => inlineDepth === 0 && inScope);
      const direct = own.filter(({ location }) => location.kind === 'register' && location.register === register);
      // The parameters come first; a local that starts as a copy of one comes later.
      return (direct.length > 0 ? direct : own.filter(isHome)).slice(0, 1);
    });
  }

  private objectsOf(object: Value, uses: readonly number[], depth: number): (ClassType | 'pointer')[] {
    const read = (place: Place): ClassType | 'pointer' | undefined =>
      objectAt(place, (type) => this.matcher.isDynamic(type));
    return this.resolve(object, uses, depth, read) ?? [];
  }

  /** Applies `read` to what a value points at, preferring the way that it was fetched to the variables that hold it. */
  private resolve<T>(
    value: Value,
    uses: readonly number[],
    depth: number,
    read: (place: Place) => T | undefined,
  ): T[] | undefined {
    const isIndexed = value.stride !== 0;
    const fetched = this.byOrigin(value, uses, depth).map((place) => read(moved(place, value.offset, isIndexed)));
    if (fetched.length > 0 && !fetched.includes(undefined)) return fetched as T[];
    for (const index of [...uses, ...this.handoverPoints(value)]) {
      const held = this.byVariables(value, index).flatMap((place) => read(place) ?? []);
      if (held.length > 0) return held;
    }
    return undefined;
  }

  /** Where a value's origin points, before its offset is added. Empty if unknown. */
  private byOrigin(value: Value, uses: readonly number[], depth: number): Place[] {
    const { kind, at, lane, offset } = value;
    if (depth === 0) return [];
    if (kind === 'constant') {
      const global = this.debug.globalAt(offset);
      return global ? [placeOf(global.type, global.offset - offset)] : [];
    }
    if (kind === 'import') return asPlaces(this.debug.globalNamed(value.symbol!.name));
    if (kind === 'argument')
      return this.parametersIn(value.register).flatMap(
        ({ type, pieceOffset }) => dereference(placeOf(type, pieceOffset)) ?? [],
      );
    if (kind === 'frame') return this.localsAt(offset, uses[0]);
    if (kind !== 'load' && kind !== 'result' && kind !== 'sum') return [];
    return getOrCreate(this.answers, `${kind} ${at} ${lane}`, () => {
      // A list's next pointer depends on itself; the other origins of the same variable decide.
      this.answers.set(`${kind} ${at} ${lane}`, []);
      if (kind === 'sum') return this.ofSum(value, depth - 1);
      return kind === 'load' ? this.ofLoad(value, depth - 1) : this.ofResult(value, depth - 1);
    });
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
    return this.variablesAt(load.at).flatMap((variable) => {
      const { location, type, pieceOffset } = variable;
      const pointee =
        location.kind === 'register' && location.register === base && dereference(placeOf(type, pieceOffset));
      return (pointee && dereference(moved(pointee, body.displacement(load.at) + load.lane, false))) || [];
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
    if (!callee) return undefined;
    if (callee.isLinked) return this.debug.functionNamed(callee.name ?? '');
    const names = callee.address === undefined ? [] : body.code.module.symbolsAt(callee.address);
    // A clone may return something else than its origin does, and GCC may have dropped a private twin's name.
    if (names.some(({ name }) => name.includes('.isra'))) return undefined;
    const recorded = this.described.callTargetAt(body.endOf(call));
    if (recorded || names.length !== 1) return recorded;
    return this.debug.functionsAt(callee.address!).at(0) ?? this.debug.functionNamed(names[0].name);
  }

  /** An array's element, or a virtual base. */
  private ofSum(sum: Value, depth: number): Place[] {
    const terms = this.fn.flow.termsOf(sum).map((values) => values.filter((value) => !isNull(value) && !value.isStale));
    for (const [pointers, distances] of [terms, [...terms].reverse()]) {
      if (pointers.length !== 1) continue;
      const entry = this.vtableEntryIn(distances);
      const places = this.resolve(pointers[0], [sum.at], depth, (place) => {
        if (entry === undefined)
          return place.isElement || place.type.kind === 'pointer' ? moved(place, 0, true) : undefined;
        const derived = objectAt(place, (type) => this.matcher.isDynamic(type));
        const base = derived && derived !== 'pointer' ? virtualBaseAt(derived, entry) : undefined;
        return base && placeOf(base);
      });
      if (places) return places;
    }
    return [];
  }

  /** If the values were read from before a vtable's address point, how far before. */
  private vtableEntryIn(values: readonly Value[]): number | undefined {
    const sources = values.length === 1 && values[0].kind === 'load' ? this.fn.flow.sourceOf(values[0]) : [];
    const isEntry = sources.length === 1 && sources[0].kind === 'load' && sources[0].offset < -2 * WORD;
    return isEntry ? sources[0].offset : undefined;
  }

  /** The variable in the frame that covers a slot. Variables of different scopes may share it. */
  private localsAt(slot: number, index: number): Place[] {
    return this.variablesAt(index).flatMap((variable) => {
      const start = variable.location.kind === 'memory' && variable.inScope ? this.slotOf(variable, index) : NaN;
      const size = variable.pieceSize ?? sizeOf(variable.type) ?? 0;
      return slot >= start && slot < start + size && this.isDeclaredBy(variable, index)
        ? [placeOf(variable.type, variable.pieceOffset - start)]
        : [];
    });
  }

  /** Where a value points, by each variable that holds it, and nothing else, just before an instruction. */
  private byVariables(value: Value, index: number): Place[] {
    if (value.kind === 'constant' || (value.kind === 'unknown' && value.at === index)) return [];
    return this.variablesAt(index).flatMap((variable) => {
      const pointee = dereference(placeOf(variable.type, variable.pieceOffset));
      const held = pointee ? this.valuesOf(variable, index).filter((each) => !isNull(each) && !each.isStale) : [];
      if (!pointee || held.length !== 1 || !haveSameOrigin(held[0], value) || held[0].stride !== value.stride)
        return [];
      const distance = value.offset - held[0].offset;
      // A pointer to one field says nothing of the fields beside it.
      const isWithin = distance === 0 || (pointee.type.kind === 'class' && value.kind !== 'frame');
      return isWithin ? [moved(pointee, distance, false)] : [];
    });
  }

  private valuesOf(variable: Variable, index: number): readonly Value[] {
    const { flow, body } = this.fn;
    const { location } = variable;
    const plus = (values: readonly Value[], by: number): Value[] =>
      values.map((each) => ({ ...each, offset: each.offset + by }));
    switch (location.kind) {
      case 'register':
        return flow.inRegister(index, location.register);
      case 'entry-value':
        return plus(flow.inRegister(body.entry, location.register), location.offset);
      case 'value':
        return location.base === 'frame' ? [] : plus(flow.inRegister(index, location.base), location.offset);
      case 'memory': {
        const slot = variable.inScope ? this.slotOf(variable, index) : NaN;
        return Number.isNaN(slot) || !this.isDeclaredBy(variable, index) ? [] : flow.inSlot(index, slot);
      }
    }
  }

  /** A variable's scope starts with its block, but until its declaration its slot may serve a temporary. */
  private isDeclaredBy({ line, inlineDepth }: Variable, index: number): boolean {
    const address = this.fn.body.addresses[index];
    const current = this.described.inlinedCallLineAt(address, inlineDepth) ?? this.debug.lineAt(address)?.line;
    return line === undefined || (current ?? 0) >= line;
  }

  private slotOf({ location }: Variable, index: number): number {
    if (location.kind !== 'memory') return NaN;
    const { frameBase } = this.described;
    const { stackPointer, framePointer } = this.fn.frame;
    // The canonical frame address lies just above the return address.
    if (location.base === 'frame' && frameBase?.kind === 'cfa') return WORD + location.offset;
    const register =
      location.base !== 'frame' ? location.base : frameBase?.kind === 'register' ? frameBase.register : NaN;
    const base =
      register === Register.Rsp ? stackPointer[index] : register === Register.Rbp ? framePointer[index] : NaN;
    return base + location.offset;
  }

  /** The instructions straight after a value's origin, where only this path has been. */
  private handoverPoints(value: Value): number[] {
    const { body, graph } = this.fn;
    if (value.kind === 'argument' || value.kind === 'constant' || value.kind === 'frame') {
      return value.kind === 'argument' ? [body.entry] : [];
    }
    const points: number[] = [];
    for (let index = value.at; points.length < LONGEST_HANDOVER && graph.fallsThrough[index]; index++) {
      if (graph.isLabel[index + 1] || (index > value.at && body.forms[index].op === Op.ConditionalJump)) break;
      points.push(index + 1);
    }
    return points;
  }

  private variablesAt(index: number): Variable[] {
    return getOrCreate(this.variables, index, () => this.described.variablesAt(this.fn.body.addresses[index]));
  }
}

function asPlaces(type: DebugType | undefined): Place[] {
  return type ? [placeOf(type)] : [];
}

/** A small class that wraps a pointer comes back in rax just as the pointer would. */
function returnedPlaces(types: readonly (DebugType | undefined)[]): Place[] {
  const places = types.map((type) =>
    type && (type.kind === 'pointer' || isIterator(type)) ? dereference(placeOf(type)) : undefined,
  );
  return places.includes(undefined) ? [] : distinct(places as Place[]);
}

/** Other classes, such as smart pointers, are returned through memory, and then rax holds their own address. */
function isIterator(type: DebugType): boolean {
  return type.kind === 'class' && /^(__gnu_cxx::__normal_iterator|std::__\w+::__wrap_iter)</.test(type.name);
}

function distinct(places: readonly Place[]): Place[] {
  return places.filter(
    (place, position) =>
      places.findIndex(({ type, offset }) => type === place.type && offset === place.offset) === position,
  );
}
