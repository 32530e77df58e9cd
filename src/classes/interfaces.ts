// Two idioms give a call an object that is not of its static type: a COM-style interface that C implements, and a cast
// to a subclass that only opens access to its base. This says which classes may be either.
import type { Word } from '../elf/memory.js';
import { getOrCreate } from '../support/collections.js';
import { parseSignature } from '../support/signatures.js';
import type { CodeIndex } from '../x86/code-index.js';
import type { Hierarchy } from './hierarchy.js';
import type { CxxClass, PlacedPoint } from './model.js';
import { STANDARD_BASES } from './standard-classes.js';
import { CompilerMade } from './untyped/compiler-made.js';

const STAND_IN = /^__cxa_(pure|deleted)_virtual$/;
const DESTRUCTOR = /^_Z.*D[012]Ev(\.|$)/;
const STANDARD_CLASS = /^N?S[a-z]/;
/** How many of a class's vtables are searched for its destructors. */
const MOST_VTABLES_SEARCHED = 4;

export class Interfaces {
  /** By class, the lowest slot that shows it to be no interface. */
  private readonly cxxFrom = new Map<CxxClass, number>();
  private readonly leastDerived = new Map<CxxClass, CxxClass>();
  private compilerMade: CompilerMade | undefined;

  constructor(
    private readonly code: CodeIndex,
    private readonly hierarchy: Hierarchy,
  ) {}

  /** False if the class has a virtual method with a body, or a virtual destructor, whose slots no other language knows. */
  mayBeInterface(type: CxxClass, slot: number): boolean {
    return slot < getOrCreate(this.cxxFrom, type, () => this.firstCxxSlot(type));
  }

  /** The highest base whose objects a class may stand for, as it adds and overrides nothing. Clang's CFI does the same. */
  leastDerivedLike(type: CxxClass): CxxClass {
    return getOrCreate(this.leastDerived, type, () => {
      const [base, ...others] = type.bases ?? [];
      const isSole = base && others.length === 0 && !base.isVirtual && base.offset === 0;
      return isSole && this.hierarchy.isDynamic(base.type) && this.addsNothing(type, base.type)
        ? this.leastDerivedLike(base.type)
        : type;
    });
  }

  isDestructor(point: PlacedPoint, slot: number): boolean {
    return [slot, slot - 1].includes(this.destructorSlotOf(point));
  }

  private firstCxxSlot(type: CxxClass): number {
    const { hierarchy } = this;
    // A typeinfo is imported only if the class has a key function.
    const isDefinedElsewhere = (each: CxxClass): boolean =>
      each.nameAddress === undefined && !each.bases && hierarchy.isRecovered(each) && !each.family;
    // A family is made of implementations, and says nothing of the interface above them.
    const hasBody = (each: CxxClass): boolean =>
      !each.family && !!this.ownVtableOf(each)?.slots.some((word) => !this.isEmptySlot(word));
    const isCxx = (each: CxxClass): boolean =>
      STANDARD_BASES.has(each.mangledName) ||
      STANDARD_CLASS.test(each.mangledName) ||
      isDefinedElsewhere(each) ||
      hasBody(each);
    if ([...hierarchy.ancestorsOf(type)].some(isCxx)) return 0;
    // An implementation may add a destructor of its own, but only behind the interface's slots.
    const points = hierarchy.pointsOf(type).filter(({ offset }) => offset === 0);
    if (!type.family || !this.code.module.mayHaveFoldedCode())
      return Math.min(...points.slice(0, MOST_VTABLES_SEARCHED).map((point) => this.destructorSlotOf(point)));
    // ICF may have made one family of several hierarchies, so each member speaks only for itself.
    return points.reduce((last, point) => (last < Infinity ? Math.max(last, this.destructorSlotOf(point)) : last), 0);
  }

  private addsNothing(type: CxxClass, base: CxxClass): boolean {
    const { hierarchy } = this;
    const own = this.ownVtableOf(type);
    const inherited = this.ownVtableOf(base);
    if (!own) return false;
    if (hierarchy.pointsOf(base).some(({ slotLimit }) => slotLimit < own.certainSlotCount)) return false;
    const destructor = this.destructorSlotOf(own);
    const name = hierarchy.nameOf(type);
    const isOverrider = (word: Word, slot: number): boolean => {
      if (slot === destructor || slot === destructor + 1 || word.kind === 'number') return false;
      if (inherited) return slot >= inherited.slots.length || targetOf(word) !== targetOf(inherited.slots[slot]);
      const scopes = this.namesOf(word).map((symbol) => parseSignature(symbol)?.scope);
      return scopes.length > 0 && scopes.every((scope) => scope === name);
    };
    return !own.slots.slice(0, own.certainSlotCount).some(isOverrider);
  }

  private ownVtableOf(type: CxxClass): PlacedPoint | undefined {
    return this.hierarchy.pointsOf(type).find(({ owner, offset }) => owner === type && offset === 0);
  }

  /** The first of the two, or Infinity. */
  private destructorSlotOf(point: PlacedPoint): number {
    const named = point.slots.findIndex(
      (word) => this.namesOf(word).length > 0 && this.namesOf(word).some((name) => DESTRUCTOR.test(name)),
    );
    if (named >= 0) return named;
    this.compilerMade ??= new CompilerMade(this.code, [], this.hierarchy.points);
    return this.compilerMade.destructorSlotOf(point);
  }

  private isEmptySlot(word: Word): boolean {
    return word.kind === 'number' || this.namesOf(word).some((name) => STAND_IN.test(name));
  }

  private namesOf(word: Word): string[] {
    if (word.kind === 'import') return [word.symbol.name];
    if (word.kind !== 'address') return [];
    const names = this.code.module.symbolsAt(word.value).map(({ name }) => name);
    return names.length > 0 ? names : [this.code.calleeAt(word.value).name ?? []].flat();
  }
}

function targetOf(word: Word): number | string | undefined {
  return word.kind === 'import' ? word.symbol.name : word.kind === 'unknown' ? word.resolver : word.value;
}
