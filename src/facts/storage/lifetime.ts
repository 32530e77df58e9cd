// What a function builds in an object's storage, and whether that can have changed by the time of a use.
import { findCallShapes } from '../../calls/shapes.js';
import { WORD } from '../../elf/constants.js';
import { getOrCreate } from '../../support/collections.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { Op } from '../../x86/decode/forms.js';
import { alwaysPasses, alwaysPassesFrom } from '../../x86/flow/paths.js';
import { haveSameOrigin, originOf, type Value } from '../../x86/flow/values.js';
import { Register } from '../../x86/registers.js';
import type { Context } from '../context.js';
import { ANYTHING, CONFLICT } from '../knowledge.js';
import { type Construction, isHandover, type Reuse, type Source } from '../summary.js';
import { Accesses, type FirstWordStore, POINTER_REGISTERS } from './accesses.js';

const LONGEST_WALK = 200;
/** How many of the constructions before a use are looked at. */
const MOST_CONSTRUCTIONS = 8;
const MOST_SUMS = 16;

export class Lifetimes {
  readonly accesses: Accesses;
  private readonly reuses = new Map<string, Reuse | undefined>();

  constructor(
    private readonly context: Context,
    private readonly fn: AnalysedFunction,
  ) {
    this.accesses = new Accesses(context, fn);
  }

  /**
   * For a local or a call's result, if the function itself constructs an object there. Only if it `needsHistory` is it
   * told of a construction that has certainly lapsed to nothing, or of a C handle.
   */
  sourceOf(object: Value, use: number, needsHistory: boolean): Source | undefined {
    const { body, graph } = this.fn;
    const isOwnAllocation = object.kind === 'result' && object.offset === 0 && this.isOwnAllocation(object);
    if (!isOwnAllocation && !needsHistory && !this.context.builders.refersToVtable(body.routine)) return undefined;
    const stores = this.accesses.storesTo(object);
    if (needsHistory && !stores.some(({ vptr }) => vptr) && stores.some((store) => this.storesTable(store)))
      return { kind: 'known', knowledge: CONFLICT };
    const origin = object.kind === 'frame' ? -1 : object.at;
    const mayBeConstructor = (each: Construction): boolean =>
      !isHandover(each) || (!!each.callee && each.register === Register.Rdi);
    const calls = isOwnAllocation || (needsHistory && origin < 0) ? this.accesses.callsWith(object) : [];
    const earlier = [
      ...stores.map(({ at, vptr }) => [at, vptr] as const),
      ...calls.filter(([, each]) => mayBeConstructor(each)),
    ]
      .filter(([at, construction]) => construction && (origin < 0 ? at < use : at !== use))
      .sort(([a], [b]) => a - b) as [number, Construction][];
    // The first make a new object what it is. A stack slot serves one object after another.
    const dominating = (
      isOwnAllocation ? earlier.slice(0, MOST_CONSTRUCTIONS) : earlier.slice(-MOST_CONSTRUCTIONS)
    ).filter(
      ([at]) => alwaysPasses(graph, origin, [at], use) || (isOwnAllocation && alwaysPassesFrom(graph, origin, at, use)),
    );
    if (dominating.length === 0) return undefined;
    const [last, construction] = dominating.at(-1)!;
    return {
      kind: 'built',
      address: body.addresses[origin < 0 ? last : origin],
      constructions: dominating.map(([, each]) => each),
      isOwnAllocation,
      isUndisturbed: !isHandover(construction) && this.isUndisturbed(object, last, use),
    };
  }

  /** Whether nothing that could reach an object's storage runs between instruction `since`, or -1 for the entry, and `use`. */
  isUndisturbed(object: Value, since: number, use: number): boolean {
    const { graph, body } = this.fn;
    const reached = new Set([use]);
    for (const index of reached) {
      if (index === since) continue;
      if ((index !== use && this.mayReach(index, object)) || reached.size > LONGEST_WALK) return false;
      if (graph.isLabel[index] && graph.mayBeEntered(index) && (since >= 0 || index !== body.entry)) return false;
      for (const source of graph.predecessorsOf(index)) {
        // In a loop, the use itself may have run before.
        if (source === use && this.mayReach(use, object)) return false;
        reached.add(source);
      }
    }
    return true;
  }

  /** Whether, between two instructions, a function that is none of the object's virtual methods may be given it. */
  mayBeHandedOn(object: Value, since: number, use: number): boolean {
    const { graph, body, flow } = this.fn;
    const isVirtual = (call: number): boolean => findCallShapes(this.fn).some(({ branch }) => branch === call);
    const isGiven = (call: number): boolean =>
      POINTER_REGISTERS.some((register) => flow.overlap(flow.inRegister(call, register), [object]));
    const reached = new Set(graph.predecessorsOf(use));
    for (const index of reached) {
      if (index === since) continue;
      if (body.forms[index].op === Op.Call && isGiven(index) && !isVirtual(index)) return true;
      for (const source of graph.predecessorsOf(index)) reached.add(source);
    }
    return false;
  }

  isOwnStorage(object: Value): boolean {
    return object.kind === 'frame' || (object.kind === 'result' && this.isOwnAllocation(object));
  }

  /** Undefined if the function leaves the storage alone. */
  reuseOf(object: Value): Reuse | undefined {
    return getOrCreate(this.reuses, `${originOf(object)} ${object.offset}`, () => {
      const isOwnObject = this.isUnderConstruction(object);
      const stores = this.accesses.storesTo(object);
      const reuse: Reuse = {
        constructions: this.constructionsIn(object, isOwnObject),
        ofWholes: this.wholesAround(object).flatMap((whole) => this.constructionsIn(whole, false)),
        isOverwritten: isOwnObject || stores.some(({ vptr }) => !vptr),
        mayBecomeHandle: !isOwnObject && stores.some((store) => this.mayMakeHandle(store, object)),
      };
      return reuse.isOverwritten || reuse.constructions.length + reuse.ofWholes.length > 0 ? reuse : undefined;
    });
  }

  /** A constructor hands its object to those of its bases, which is no reuse. */
  private constructionsIn(object: Value, isOwnObject: boolean): Construction[] {
    const { accesses } = this;
    const stored = accesses.storesTo(object).flatMap((store) => store.vptr ?? accesses.hiddenVptrIn(store) ?? []);
    if (isOwnObject) return stored.filter((each) => each !== ANYTHING);
    return [...stored, ...accesses.callsWith(object).map(([, construction]) => construction)];
  }

  private isUnderConstruction({ kind, register }: Value): boolean {
    if (kind !== 'argument' || register !== Register.Rdi) return false;
    const { folding, parameters } = this.context;
    const names = folding.namesOf(this.fn.body.routine.entry);
    return names.some(({ name }) => parameters.signatureOf(name)?.isConstructorOrDestructor);
  }

  /** A `new` expression asks for a constant size. */
  private isOwnAllocation({ at }: Value): boolean {
    const { body, flow } = this.fn;
    const isConstant = ({ kind, stride }: Value): boolean => kind === 'constant' && stride === 0;
    // Under `-fno-plt` a compiler may keep the function's address in a register.
    const operand = body.indirectOperand(at);
    const [target, ...others] = operand === undefined ? [] : flow.ofOperand(at, operand);
    const callee =
      target?.symbol && others.length === 0
        ? body.code.linkedCallee({ kind: 'import', symbol: target.symbol, addend: 0 })
        : body.calleeOf(at);
    return this.context.allocators.isNew(callee) && flow.inRegister(at, Register.Rdi).every(isConstant);
  }

  private mayReach(index: number, object: Value): boolean {
    const { body, flow } = this.fn;
    const { op, writesMemory, width, mnemonic } = body.forms[index];
    if (!writesMemory) return op === Op.Call || mnemonic === 'syscall';
    const isElsewhere = (place: Value): boolean =>
      haveSameOrigin(place, object)
        ? place.stride === 0 && (place.offset >= object.offset + WORD || place.offset + width <= object.offset)
        : place.kind === 'frame' && (object.kind === 'argument' || object.kind === 'result');
    return op !== Op.Move || !(flow.isSpill(index) || flow.addressOf(index).every(isElsewhere));
  }

  /** Whether a store makes the first word point to something that is no vtable. */
  private storesTable({ values }: FirstWordStore): boolean {
    const { code, hierarchy } = this.context;
    const isData = (address: number): boolean =>
      code.module.memory.pointerTo(address).kind === 'address' &&
      !!code.module.file.loadAt(address) &&
      address !== 0 &&
      !hierarchy.pointAt(address)?.isCertain &&
      !code.module.memory.isCode(address);
    return values.some(
      ({ kind, offset }) => kind === 'result' || kind === 'frame' || (kind === 'constant' && isData(offset)),
    );
  }

  /**
   * To overwrite a vptr is the attack, so only a constant table counts, or a record that is copied there, as into a
   * variant. A parameter may be raw storage, so there anything but a vptr counts.
   */
  private mayMakeHandle({ at, values, vptr }: FirstWordStore, object: Value): boolean {
    const { body, flow } = this.fn;
    const { memory } = body.code.module;
    const isImport = ({ kind, offset }: Value): boolean =>
      kind === 'import' || (kind === 'constant' && memory.pointerTo(offset).kind === 'import');
    const mayBeInVtt = (place: Value): boolean =>
      isImport(place) || (place.kind === 'constant' && memory.isReadOnly(place.offset));
    const mayBeTable = (value: Value): boolean => {
      if (isImport(value) || value.kind === 'unknown' || value.kind === 'sum') return false;
      if (value.kind === 'constant' && (value.offset === 0 || this.context.hierarchy.pointAt(value.offset)))
        return false;
      if (value.kind === 'constant' && memory.isReadOnly(value.offset)) return true;
      if (value.kind !== 'load') return object.kind === 'argument';
      return (object.kind === 'argument' || body.forms[at].width > WORD) && !flow.sourceOf(value).some(mayBeInVtt);
    };
    return !vptr && values.some(mayBeTable);
  }

  /** A virtual base is found by adding an offset to the object around it, which may be a virtual base in its turn. */
  private wholesAround(object: Value): Value[] {
    const { flow } = this.fn;
    const wholes = object.kind === 'sum' ? flow.termsOf(object).flat() : [];
    const seen = new Set([object.at]);
    for (const whole of wholes) {
      if (whole.kind !== 'sum' || seen.has(whole.at) || seen.size > MOST_SUMS) continue;
      seen.add(whole.at);
      wholes.push(...flow.termsOf(whole).flat());
    }
    return wholes;
  }
}
