// `signature` and `method` evidence: what a function's own names, and the vtables that list it, say about the objects
// in its argument registers and its result. It holds if
// - the register is known. A name shows no hidden result pointer, `this` or VTT, nor the size of a class that is passed
//   by value: every reading that the code does not rule out is tried, and the check admits them all;
// - the function still takes what its name says, and stands for no other (see `Folding`);
// - a pointer that is declared as a class points to one.
import type { Hierarchy } from '../../classes/hierarchy.js';
import type { CxxClass, PlacedPoint } from '../../classes/model.js';
import { getOrCreate } from '../../support/collections.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import type { Callee, CodeIndex } from '../../x86/code-index.js';
import { hasOtherConvention } from '../../x86/flow/conventions.js';
import { ARGUMENT_REGISTERS, has, Register } from '../../x86/registers.js';
import type { Value } from '../../x86/flow/values.js';
import type { Folding } from '../folding/folding.js';
import {
  joinOf,
  declaredAs,
  type Knowledge,
  withRelatives,
  polymorphic,
  servedBy,
  withCTables,
  withoutClass,
} from '../knowledge.js';
import { LocalClasses } from './local-classes.js';
import { hasResultSlot, type ResultSlot } from './result-slot.js';
import { facetOf, resultTypeOf } from './results.js';
import { Scopes } from './scopes.js';
import {
  cannotHoldAddress,
  parseSignature,
  pointeeOf,
  registerCounts,
  type Signature,
} from '../../support/signatures.js';

/** What one reading of a signature puts in a register: the class pointed to, or something that could be anything. */
type Occupant = string | typeof ANYTHING;
const ANYTHING = Symbol('anything');
/** A quick test, which spares most names the demangler. */
const STANDARD_METHOD = /^_ZNK?(St|9__gnu_cxx)/;

export class Parameters {
  private readonly resultSlots = new Map<number, ResultSlot>();
  private readonly signatures = new Map<string, Signature | undefined>();
  private readonly scopes: Scopes;
  private readonly localClasses: LocalClasses;

  constructor(
    code: CodeIndex,
    private readonly hierarchy: Hierarchy,
    private readonly folding: Folding,
  ) {
    this.scopes = new Scopes(code.module, hierarchy);
    this.localClasses = new LocalClasses(code.module);
  }

  signatureOf(symbol: string): Signature | undefined {
    return getOrCreate(this.signatures, symbol, () => parseSignature(symbol));
  }

  /** Folded functions leave all their names on one body, and any of them may be the one that was called. */
  fromNames(fn: AnalysedFunction, argument: Value): Knowledge | undefined {
    const signatures = this.folding.namesOf(fn.body.routine.entry).map(({ name }) => this.signatureOf(name));
    if (
      !signatures.every((each) => each && this.mayNameObject(each)) ||
      this.folding.mayHideMethod(fn.body.routine.entry)
    )
      return undefined;
    const readings = signatures.map((signature) =>
      signature && !signature.isClone ? this.fromSignature(fn, signature, argument) : undefined,
    );
    const known = joinOf(readings);
    return known && !fn.derived(isUnconventional) ? known : undefined;
  }

  /** For an object at `offset` from what a callee returns, or from the pointer that so many loads then fetch. */
  fromResult({ address, name, isLinked }: Callee, loads: number, offset: number): Knowledge | undefined {
    const { folding } = this;
    const isItsOwn =
      address !== undefined && folding.isSurelyUnfolded(address) && !folding.mayHaveAbsorbedTwin(address);
    const names = isLinked ? [name ?? ''] : isItsOwn ? folding.namesOf(address).map((symbol) => symbol.name) : [];
    const readings = names.map((symbol) => {
      const facet = loads === 0 && offset === 0 ? facetOf(symbol) : undefined;
      if (facet) return declaredAs('signature', [this.hierarchy.table.named(facet)]);
      const signature = STANDARD_METHOD.test(symbol) ? this.signatureOf(symbol) : undefined;
      let type = signature && resultTypeOf(signature);
      for (let step = 0; step <= loads; step++) type &&= pointeeOf(type);
      return type && this.localClasses.isSeenFrom(address, type) ? this.fromClassName(type, offset) : undefined;
    });
    return joinOf(readings);
  }

  /** For `this` in a virtual function, or another base of the same object. */
  fromVtables(fn: AnalysedFunction, argument: Value): Knowledge | undefined {
    const listings = this.hierarchy.listingsOf(fn.body.routine.entry);
    if (listings.length === 0 || (argument.register !== Register.Rdi && argument.register !== Register.Rsi))
      return undefined;
    if (fn.derived(isUnconventional)) return undefined;
    const resultSlot = this.resultSlotOf(fn);
    if (resultSlot === 'perhaps' || argument.register !== (resultSlot === 'yes' ? Register.Rsi : Register.Rdi)) {
      return undefined;
    }
    const points = listings.map(({ point }) =>
      point.group.find(({ offset }) => offset === point.offset + argument.offset),
    );
    if (points.includes(undefined)) return undefined;
    const ownSlot = argument.offset === 0 ? listings.reduce((lowest, { slot }) => Math.min(lowest, slot), Infinity) : 0;
    const placed = points.map((point) => this.hierarchy.pointAt(point!.address)!);
    const served = servedBy('method', placed, ownSlot);
    // Without RTTI, only their order says which vtables belong to one object.
    return argument.offset === 0 || placed.every(({ owner }) => owner) ? served : withoutClass(served);
  }

  /** For an object at `offset` within a class of a given name. */
  fromClassName(name: string, offset: number): Knowledge | undefined {
    const { hierarchy } = this;
    const subobjects = hierarchy.classesNamed(name).map((type) => hierarchy.subobjectAt(type, offset));
    if (subobjects.length > 0 && subobjects.every((type) => type && hierarchy.isDynamic(type))) {
      return declaredAs('signature', subobjects as CxxClass[]);
    }
    const vtables = offset === 0 ? hierarchy.untypedVtablesOf(name) : [];
    return joinOf(vtables.map(ofUntypedClass));
  }

  /** A quick test, which spares most functions the search for a result slot. */
  private mayNameObject({ scope, parameters }: Signature): boolean {
    const { hierarchy } = this;
    const isPolymorphic = (name = ''): boolean =>
      hierarchy.classesNamed(name).length + hierarchy.untypedVtablesOf(name).length > 0;
    return isPolymorphic(scope) || parameters.some((parameter) => isPolymorphic(pointeeOf(parameter)));
  }

  private fromSignature(fn: AnalysedFunction, signature: Signature, argument: Value): Knowledge | undefined {
    const occupants = [...this.occupantsOf(fn, signature, ARGUMENT_REGISTERS.indexOf(argument.register))];
    const readings = occupants.map((name) => {
      if (name === ANYTHING || !this.localClasses.isSeenFrom(fn.body.routine.entry, name)) return undefined;
      const known = this.fromClassName(name, argument.offset);
      // A name does not show whether the function casts a parameter to a C handle.
      return signature.parameters.some((each) => pointeeOf(each) === name) ? withCTables(known) : known;
    });
    return joinOf(readings);
  }

  /** Tries every reading: with and without room for a result, `this` and a VTT, and each size of a by-value class. */
  private occupantsOf(fn: AnalysedFunction, signature: Signature, position: number): Set<Occupant> {
    const occupants = new Set<Occupant>();
    const resultSlot = signature.isConstructorOrDestructor ? 'no' : this.resultSlotFor(fn, signature);
    if (resultSlot !== 'no' && position === 0) occupants.add(ANYTHING);
    let starts = { no: [0], perhaps: [0, 1], yes: [1] }[resultSlot];
    const isMember = this.isMember(fn, signature);
    if (isMember !== false && starts.includes(position) && (isMember || !this.scopes.seemsNamespace(signature.scope)))
      occupants.add(signature.scope);
    if (isMember !== false) starts = [...(isMember ? [] : starts), ...starts.map((start) => start + 1)];
    if (signature.isConstructorOrDestructor && this.mayTakeVtt(signature.scope)) starts.push(2);
    if (signature.isUnified) starts.push(2, 3);
    for (const parameter of signature.parameters) {
      const counts = registerCounts(parameter);
      const covers = starts.some((start) => position >= start && position < start + Math.max(...counts));
      if (covers && !cannotHoldAddress(parameter)) occupants.add(pointeeOf(parameter) ?? ANYTHING);
      starts = [...new Set(starts.flatMap((start) => counts.map((count) => start + count)))];
    }
    return occupants;
  }

  /** Undefined if the function may be a static member, or lie in a namespace that cannot be told from a class. */
  private isMember(fn: AnalysedFunction, signature: Signature): boolean | undefined {
    const { scope } = signature;
    if (signature.isMember || this.hierarchy.listingsOf(fn.body.routine.entry).length > 0) return scope !== '';
    if (/^$|\(anonymous namespace\)$|^std(::__\w+)?$/.test(scope)) return false;
    const beyond = ARGUMENT_REGISTERS.at(
      mostRegistersOf(signature.parameters) + Number(this.resultSlotOf(fn) !== 'no'),
    );
    if (beyond !== undefined && readsArgument(fn, beyond)) return true;
    return this.scopes.isNamespace(scope) ? false : undefined;
  }

  /** Only room for a result explains a function that reads more registers than `this` and its parameters can take. */
  private resultSlotFor(fn: AnalysedFunction, { parameters }: Signature): ResultSlot {
    const resultSlot = this.resultSlotOf(fn);
    const beyond = resultSlot === 'perhaps' ? ARGUMENT_REGISTERS.at(mostRegistersOf(parameters) + 1) : undefined;
    return beyond !== undefined && readsArgument(fn, beyond) ? 'yes' : resultSlot;
  }

  private mayTakeVtt(scope: string): boolean {
    const types = this.hierarchy.classesNamed(scope);
    const ancestors = types.flatMap((type) => [...this.hierarchy.ancestorsOf(type)]);
    return types.length === 0 || ancestors.some(({ bases }) => !bases || bases.some((base) => base.isVirtual));
  }

  private resultSlotOf(fn: AnalysedFunction): ResultSlot {
    return getOrCreate(this.resultSlots, fn.body.routine.entry, () => hasResultSlot(fn));
  }
}

/** For an object of a class without RTTI, by the points within its vtable's symbol. Null words may pass for a header. */
function ofUntypedClass(points: readonly PlacedPoint[]): Knowledge {
  const primaries = points.filter(({ offset, owner }) => offset === 0 && !owner);
  const lastSlot = primaries.length === 1 ? primaries[0].slots.length - 1 : 0;
  return withRelatives(servedBy('signature', primaries, lastSlot)) ?? polymorphic('signature');
}

function mostRegistersOf(parameters: readonly string[]): number {
  if (parameters.includes('...')) return ARGUMENT_REGISTERS.length;
  return parameters.reduce((sum, each) => sum + Math.max(...registerCounts(each)), 0);
}

const isUnconventional = ({ graph }: AnalysedFunction): boolean => hasOtherConvention(graph);

function readsArgument({ body, flow }: AnalysedFunction, register: Register): boolean {
  const isIt = (value: Value): boolean => value.kind === 'argument' && value.register === register;
  // Only whole-register uses count: a push may be mere padding, and a narrow write reads what it merges with.
  return body.forms.some(
    (form, index) =>
      has(form.mayRead, register) &&
      (form.second === register || form.memory?.base === register) &&
      form.first !== form.second &&
      flow.inRegister(index, register).every(isIt),
  );
}
