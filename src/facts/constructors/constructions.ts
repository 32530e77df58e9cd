// Where vptrs are stored: directly, or by calling a constructor.
import type { Hierarchy } from '../../classes/hierarchy.js';
import type { CxxClass, PlacedPoint } from '../../classes/model.js';
import { standardOwnerOf } from '../../classes/standard-classes.js';
import { WORD } from '../../elf/constants.js';
import { getOrCreate, trimmed } from '../../support/collections.js';
import type { AnalysedFunction, FunctionCache } from '../../x86/analysed-function.js';
import { type Callee, isAllocator, type Routine } from '../../x86/code-index.js';
import { MEMORY, Op } from '../../x86/decode/forms.js';
import { isGeneral, isVector, Register } from '../../x86/registers.js';
import { Role } from '../../x86/decode/roles.js';
import { argumentValue, shifted, type Value } from '../../x86/flow/values.js';
import { anyOf, type Knowledge, servedBy, withoutClass } from '../knowledge.js';
import { laneOf } from './first-word.js';
import { parseSignature } from '../../support/signatures.js';

interface StoredVtable {
  /** Undefined for a vtable of another module. */
  readonly point: PlacedPoint | undefined;
  /** Set if that is the primary vtable of a class of the standard library. */
  readonly standardClass?: CxxClass;
}

export interface Construction {
  readonly at: number;
  readonly objects: readonly Value[];
  readonly vtable: StoredVtable;
}

/** A group's start may lie this many words of virtual-base offsets before its header. */
const MOST_WORDS_BEFORE_HEADER = 8;
const LARGEST_STUB = 32;
/** What a constructor's symbol must hold, for a quick first test. */
const CONSTRUCTOR = /^_ZN.*C[12][EI]/;

export class Constructions {
  /** The functions that mention a vtable. No other can store a constant vptr. */
  private readonly mentioners = new Set<Routine | undefined>();
  /** Those, and the functions that call them or another module's constructor. */
  private builders: ReadonlySet<Routine | undefined> | undefined;
  private stubs: ReadonlySet<number> | undefined;
  private readonly suspectCalls = new Map<Routine, readonly number[]>();
  private readonly rebuilders = new Map<string, boolean>();
  private readonly byRoutine = new Map<Routine, readonly Construction[]>();
  private readonly builtByCall = new Map<number, readonly [offset: number, StoredVtable][]>();

  constructor(
    private readonly functions: FunctionCache,
    private readonly hierarchy: Hierarchy,
  ) {
    const { code } = functions;
    const { addressTaken, importsTaken } = code.references;
    const note = (instructions: readonly number[]): void => {
      for (const address of instructions) this.mentioners.add(code.routineAt(address));
    };
    for (const { address } of hierarchy.points) {
      for (let words = 0; words <= 2 + MOST_WORDS_BEFORE_HEADER; words++)
        note(addressTaken.get(address - words * WORD));
    }
    // A vptr may also be fetched from a constant pool or a VTT.
    for (const { address } of hierarchy.points)
      for (const location of code.pointers.get(address)) note(code.references.read.get(location));
    for (const index of importsTaken.keys)
      if (code.module.dynamicSymbols[index].name.startsWith('_ZTV')) note(importsTaken.get(index));
    for (const { start, symbol } of code.module.memory.copiedObjects) {
      if (symbol.name.startsWith('_ZTV')) note(addressTaken.get(start + 2 * WORD));
    }
  }

  /** Those that give `object` a vptr. */
  of(fn: AnalysedFunction, object: Value): Construction[] {
    return this.allIn(fn).filter(({ objects }) => fn.flow.overlap([object], objects));
  }

  /** Whether a function builds something in the place of an object that it did not make. */
  mayHaveSuccessor(fn: AnalysedFunction, object: Value): boolean {
    const isOwn = object.kind === 'frame' || (object.kind === 'result' && isAllocator(fn.body.calleeOf(object.at)));
    return !isOwn && this.of(fn, object).length > 0;
  }

  /** Whether something is built in an object's place without showing what, as when a callee leaves it to a constructor. */
  isRebuiltOutOfSight(fn: AnalysedFunction, object: Value): boolean {
    if (this.hidesVptrInVector(fn, object)) return true;
    const { body } = fn;
    const calls = getOrCreate(this.suspectCalls, body.routine, () =>
      fn.branches.filter((call) => {
        const callee = body.forms[call].op === Op.ConditionalJump ? undefined : body.calleeOf(call);
        return callee ? this.mayRebuild(callee) : isComputedCall(fn, call);
      }),
    );
    return calls.some((call) => this.isRebuiltBy(fn, call, object));
  }

  isRebuiltBy({ body, flow }: AnalysedFunction, call: number, object: Value): boolean {
    const address = body.calleeOf(call)?.address;
    // What is passed may be an object around it.
    const offsetsIn = (register: Register): number[] =>
      flow
        .inRegister(call, register)
        .filter(
          (passed) =>
            passed.offset <= object.offset && flow.overlap([shifted(object, passed.offset - object.offset)], [passed]),
        )
        .map((passed) => object.offset - passed.offset);
    const isWhole = (offset: number): boolean => offset === 0 || offset === object.offset;
    if (address === undefined) return offsetsIn(Register.Rdi).some(isWhole);
    return [Register.Rdi, Register.Rsi].some((register) =>
      offsetsIn(register).some(
        (offset) =>
          this.rebuildsArgument(address, register, offset) ||
          (isWhole(offset) && this.rebuildsArgument(address, register, 0)),
      ),
    );
  }

  /** Whether a function also builds through a pointer from memory, which may lead back to what it was given. */
  buildsThroughAlias(entry: number): boolean {
    const fn = this.functions.startingAt(entry);
    if (!fn) return true;
    const isAlias = ({ kind }: Value): boolean => kind === 'load';
    const callsConstructor = (call: number): boolean => {
      const callee = fn.body.calleeOf(call);
      return !!callee && this.isHiddenConstructor(callee) && fn.flow.inRegister(call, Register.Rdi).every(isAlias);
    };
    return this.allIn(fn).some(({ objects }) => objects.every(isAlias)) || fn.branches.some(callsConstructor);
  }

  /** Whether a function that mentions a vtable fills an object's first word from a vector that cannot be followed. */
  private hidesVptrInVector(fn: AnalysedFunction, object: Value): boolean {
    if (!this.mentioners.has(fn.body.routine)) return false;
    return fn.wideStores.some((store) => {
      const { op, second } = fn.body.forms[store];
      const lane = isVector(second) ? laneOf(fn, store, object) : undefined;
      if (lane === undefined) return false;
      return (
        op !== Op.Move || lane > WORD || fn.flow.ofOperand(store, second, lane).some(({ kind }) => kind === 'unknown')
      );
    });
  }

  private allIn(fn: AnalysedFunction): readonly Construction[] {
    const { routine } = fn.body;
    return this.isBuilder(routine) ? getOrCreate(this.byRoutine, routine, () => trimmed(this.find(fn, true))) : [];
  }

  private mayRebuild(callee: Callee): boolean {
    if (callee.address === undefined) return isImportedConstructor(callee);
    return this.isBuilder(this.functions.code.routineAt(callee.address));
  }

  private isBuilder(routine: Routine | undefined): boolean {
    return (this.builders ??= this.findBuilders()).has(routine);
  }

  private findBuilders(): Set<Routine | undefined> {
    const { code } = this.functions;
    const { calls: direct, jumps, importsCalled } = code.references;
    const hidden = [...direct.keys, ...jumps.keys].filter((target) => this.isHiddenConstructor(code.calleeAt(target)));
    const throughGot = importsCalled.keys
      .filter((index) => isConstructorName(code.module.dynamicSymbols[index].name))
      .flatMap((index) => importsCalled.get(index));
    const entries = [...this.mentioners].flatMap((routine) => routine?.entry ?? []);
    const calls = [...entries, ...hidden].flatMap((entry) => code.callersOf(entry)).concat(throughGot);
    return new Set([...this.mentioners, ...calls.map((call) => code.routineAt(call))]);
  }

  /** One whose stores are not followed: another module's, or a stub, as GCC makes at -Os, that jumps to the real one. */
  private isHiddenConstructor(callee: Callee): boolean {
    if (callee.address === undefined) return isImportedConstructor(callee);
    return (this.stubs ??= this.findStubs()).has(callee.address);
  }

  private findStubs(): Set<number> {
    const { code } = this.functions;
    const isStubOf = (entry: number, jump: number): boolean => {
      const fn = this.stubAt(code.partAt(jump)?.start);
      return (
        !!fn &&
        fn.flow.overlap([argumentValue(Register.Rdi)], fn.flow.inRegister(fn.branches[0], Register.Rdi)) &&
        this.builtBy(entry).length > 0
      );
    };
    const entries = [...this.mentioners].flatMap((routine) => routine?.entry ?? []);
    const jumps = entries.flatMap((entry) => code.references.jumps.get(entry).filter((jump) => isStubOf(entry, jump)));
    return new Set(jumps.map((jump) => code.partAt(jump)!.start));
  }

  /** Only a vptr that it stores itself, last of all, into the object in rdi is in sight. */
  private rebuildsArgument(entry: number, register: Register, offset: number): boolean {
    return getOrCreate(this.rebuilders, `${entry} ${register} ${offset}`, () => {
      const fn = this.functions.startingAt(entry);
      if (!fn) return false;
      const argument = shifted(argumentValue(register), offset);
      const last = this.of(fn, argument).at(-1);
      const isBuiltElsewhere = (call: number): boolean => {
        const callee = call > (last?.at ?? -1) ? fn.body.calleeOf(call) : undefined;
        return (
          !!callee &&
          this.isHiddenConstructor(callee) &&
          fn.flow.overlap([argument], this.placesOf(fn, fn.flow.inRegister(call, Register.Rdi), 0))
        );
      };
      return (
        fn.branches.some(isBuiltElsewhere) ||
        this.hidesVptrInVector(fn, argument) ||
        (!!last && (register !== Register.Rdi || fn.body.forms[last.at].op !== Op.Move))
      );
    });
  }

  private find(fn: AnalysedFunction, followsCalls: boolean): readonly Construction[] {
    const { body, flow } = fn;
    const found: Construction[] = [];
    const mentionsVtable = this.mentioners.has(body.routine);
    for (const at of body.indexesWith((mentionsVtable ? Role.Stores : 0) | (followsCalls ? Role.Branches : 0))) {
      const { op, first, second, width } = body.forms[at];
      if (mentionsVtable && op === Op.Move && first === MEMORY && width >= WORD && !flow.isSpill(at)) {
        for (const lane of width > WORD ? [0, WORD] : [0]) {
          for (const vtable of flow.ofOperand(at, second, lane).flatMap((value) => this.vtablesIn(fn, value))) {
            found.push({ at, vtable, objects: this.placesOf(fn, flow.addressOf(at), lane) });
          }
        }
      } else if (followsCalls && (op === Op.Call || op === Op.Jump)) {
        for (const [offset, vtable] of this.builtBy(body.calleeOf(at)?.address)) {
          found.push({ at, vtable, objects: this.placesOf(fn, flow.inRegister(at, Register.Rdi), offset) });
        }
      }
    }
    return found;
  }

  /** Unoptimised code calls placement `new`, whose result is one more name for the storage that it was given. */
  placesOf({ body, flow }: AnalysedFunction, objects: readonly Value[], offset: number): Value[] {
    return objects.flatMap((object) => {
      const isPlaced = object.kind === 'result' && this.isPlacementNew(body.calleeOf(object.at)?.address);
      const storage = isPlaced ? flow.inRegister(object.at, Register.Rsi) : [];
      return [shifted(object, offset), ...storage.map((each) => shifted(each, object.offset + offset))];
    });
  }

  /** Known by what it does, as it may have no name: it only returns its second argument. */
  private isPlacementNew(entry: number | undefined): boolean {
    const fn = this.stubAt(entry);
    if (!fn || fn.body.forms[fn.branches[0]].op !== Op.Return) return false;
    return fn.flow.overlap([argumentValue(Register.Rsi)], fn.flow.inRegister(fn.branches[0], Register.Rax));
  }

  /** The function at an address, if it is tiny and has a single branch. */
  private stubAt(entry: number | undefined): AnalysedFunction | undefined {
    const part = entry === undefined ? undefined : this.functions.code.partAt(entry);
    const fn = part && part.end - part.start <= LARGEST_STUB ? this.functions.startingAt(entry) : undefined;
    return fn?.branches.length === 1 ? fn : undefined;
  }

  private vtablesIn(fn: AnalysedFunction, value: Value): StoredVtable[] {
    const word = value.kind === 'constant' ? fn.body.code.module.memory.pointerTo(value.offset) : value;
    if (word.kind === 'import') {
      if (!word.symbol?.name.startsWith('_ZTV')) return [];
      const owner = standardOwnerOf(word.symbol.name, 'addend' in word ? word.addend : word.offset);
      return [{ point: undefined, ...(owner && { standardClass: this.hierarchy.table.named(owner) }) }];
    }
    const point = value.kind === 'constant' ? this.hierarchy.pointAt(value.offset) : undefined;
    return point ? [{ point }] : [];
  }

  /** The vptrs that a function stores into the object that it gets in rdi, in order. */
  private builtBy(entry: number | undefined): readonly [number, StoredVtable][] {
    if (entry === undefined || !this.mentioners.has(this.functions.code.routineAt(entry))) return [];
    const known = this.builtByCall.get(entry);
    if (known) return known;
    const fn = this.functions.startingAt(entry);
    // A constructor's own stores come last and say the most, so those of its bases need not be sought.
    const built = (fn ? this.find(fn, false) : []).flatMap(({ objects, vtable }) =>
      objects
        .filter(({ kind, register, stride }) => kind === 'argument' && register === Register.Rdi && stride === 0)
        .map(({ offset }): [number, StoredVtable] => [offset, vtable]),
    );
    this.builtByCall.set(entry, built);
    return built;
  }
}

/** A loop that builds an array seems to run on into whatever follows it, so it shows nothing of any one place. */
export function shownBy(built: readonly Construction[]): Knowledge | undefined {
  const isInLoop = ({ objects }: Construction): boolean => objects.some(({ stride }) => stride !== 0);
  if (built.every(isInLoop)) return undefined;
  return built.some(isInLoop) ? withoutClass(fromConstructions(built)) : fromConstructions(built);
}

export function fromConstructions(built: readonly Construction[]): Knowledge | undefined {
  const points = built.flatMap(({ vtable }) => vtable.point ?? []);
  const foreign = built.flatMap(({ vtable: { point, standardClass } }): Knowledge[] =>
    point ? [] : [{ evidence: 'constructor', claims: standardClass && [{ type: standardClass, hasSlot: 0 }] }],
  );
  return anyOf(points.length > 0 ? [servedBy('constructor', points), ...foreign] : foreign);
}

/** The large code model works out each callee's address in a register, which hides what the callee does. */
function isComputedCall({ body, flow }: AnalysedFunction, call: number): boolean {
  const { op, first } = body.forms[call];
  if (op !== Op.Call || !isGeneral(first)) return false;
  const isRelativeSlot = ({ at }: Value): boolean => body.forms[at]?.op === Op.MoveSigned;
  return flow
    .inRegister(call, first)
    .every((value) =>
      value.kind === 'sum' ? !flow.termsOf(value).flat().some(isRelativeSlot) : value.kind === 'constant',
    );
}

export function isImportedConstructor({ address, name = '' }: Callee): boolean {
  return address === undefined && isConstructorName(name);
}

function isConstructorName(name: string): boolean {
  return CONSTRUCTOR.test(name) && !!parseSignature(name)?.isConstructorOrDestructor;
}
