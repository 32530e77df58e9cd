import type { DebugInfo } from '../dwarf/types.js';
import type { Module } from '../elf/module.js';
import { append, getOrCreate, unique, upperBound } from '../support/collections.js';
import { demangleType } from '../support/demangle.js';
import type { CodeIndex } from '../x86/code-index.js';
import { DebugClasses } from './debug-classes.js';
import { confirmVtables } from './untyped/relatives.js';
import type { CxxClass, PlacedPoint } from './model.js';
import { EMPTY_BASE, STANDARD_BASES, STANDARD_STREAMS } from './standard-classes.js';
import { checkAcyclic, placePoints } from './subobjects.js';
import { ClassTable } from './typeinfo.js';
import { formFamilies } from './untyped/families.js';
import { findAddressPoints } from './vtables.js';

/** One slot of one vtable. */
export interface Listing {
  readonly point: PlacedPoint;
  readonly slot: number;
}

/** A module's classes and vtables, and the questions that call sites ask of them. */
export class Hierarchy {
  /** The table may later gain classes that only debug information names; these are the ones that it started with. */
  readonly recovered: readonly CxxClass[];
  private readonly pointsByAddress = new Map<number, PlacedPoint>();
  private readonly pointsByClass = new Map<CxxClass, PlacedPoint[]>();
  private readonly listings = new Map<number | string, Listing[]>();
  private readonly names = new Map<CxxClass, string>();
  private readonly ancestors = new Map<CxxClass, ReadonlySet<CxxClass>>();
  private readonly slotLimits = new Map<CxxClass, number>();
  private readonly highest = new Map<CxxClass, Map<number, readonly CxxClass[] | undefined>>();
  private readonly vtableOwners = new Set<CxxClass>();
  private recoveredSet: ReadonlySet<CxxClass> | undefined;
  private hasUntypedVtables: boolean | undefined;
  private untypedByName: Map<string, PlacedPoint[][]> | undefined;
  private byName: Map<string, CxxClass[]> | undefined;

  constructor(
    readonly table: ClassTable,
    /** Sorted by address. */
    readonly points: readonly PlacedPoint[],
    importedVtables: readonly string[],
    families: readonly CxxClass[],
    private readonly module: Module,
  ) {
    for (const point of points) {
      this.pointsByAddress.set(point.address, point);
      if (point.owner && point.isCertain) this.vtableOwners.add(point.owner);
      for (const type of point.classes) append(this.pointsByClass, type, point);
      point.slots.slice(0, point.certainSlotCount).forEach((word, slot) => {
        if (word.kind === 'address') append(this.listings, word.value, { point, slot });
        else if (word.kind === 'import') append(this.listings, word.symbol.name, { point, slot });
      });
    }
    for (const name of importedVtables) this.vtableOwners.add(table.named(name));
    for (const name of STANDARD_BASES.keys()) table.named(name);
    for (const { mangledName } of [...table.all])
      if (STANDARD_STREAMS.has(mangledName)) table.named(STANDARD_STREAMS.get(mangledName)!);
    this.recovered = [...table.all, ...families];
  }

  /** False for a class that only debug information names. */
  isRecovered(type: CxxClass): boolean {
    return (this.recoveredSet ??= new Set(this.recovered)).has(type);
  }

  pointAt(address: number): PlacedPoint | undefined {
    return this.pointsByAddress.get(address);
  }

  /** A class's valid set within this module: the address points, its own and its descendants', that serve it. */
  pointsOf(type: CxxClass): readonly PlacedPoint[] {
    return this.pointsByClass.get(type) ?? [];
  }

  /** The vtable slots that hold a function, given by its address or, if imported, its name. */
  listingsOf(target: number | string): readonly Listing[] {
    return this.listings.get(target) ?? [];
  }

  /** The addresses that certainly stand in a vtable's slots. */
  certainMethods(): number[] {
    const isCertain = (target: number | string): target is number =>
      typeof target === 'number' && this.listingsOf(target).some(({ point }) => point.isCertain);
    return [...this.listings.keys()].filter(isCertain);
  }

  /** True if the class has a vptr, or is an empty base that shares its address with one: RTTI cannot tell which. */
  isDynamic(type: CxxClass): boolean {
    return this.pointsOf(type).some((point) => point.isCertain) || this.certainlyHasVptr(type);
  }

  /** The dynamic classes that this module describes, derives from or has vtables for. */
  ownClasses(): CxxClass[] {
    const isOwn = (type: CxxClass): boolean => this.pointsByClass.has(type) || type.nameAddress !== undefined;
    return this.recovered.filter(
      (type) =>
        type.mangledName !== '' &&
        !type.family &&
        isOwn(type) &&
        (this.pointsByClass.has(type) || this.isDynamic(type)),
    );
  }

  nameOf(type: CxxClass): string {
    return getOrCreate(this.names, type, () => type.family?.name ?? demangleType(type.mangledName));
  }

  /** The classes that a demangled name may mean: several if it is in an anonymous namespace. */
  classesNamed(name: string): readonly CxxClass[] {
    if (!this.byName) {
      this.byName = new Map();
      for (const type of this.recovered) append(this.byName, this.nameOf(type), type);
    }
    return this.byName.get(name) ?? [];
  }

  /** Without RTTI, only a symbol shows that a class has a vtable. Each of these is the address points within one. */
  untypedVtablesOf(className: string): readonly (readonly PlacedPoint[])[] {
    if (!this.untypedByName) {
      this.untypedByName = new Map();
      const typed = new Set(this.recovered.flatMap((type) => (type.nameAddress ? type.mangledName : [])));
      const before = (limit: number): number => upperBound(this.points, limit, ({ address }) => address);
      for (const { name, address, size } of this.module.definedSymbols()) {
        const type = name.startsWith('_ZTV') ? name.slice('_ZTV'.length) : undefined;
        if (type && !typed.has(type))
          append(this.untypedByName, demangleType(type), this.points.slice(before(address), before(address + size)));
      }
    }
    return this.untypedByName.get(className) ?? [];
  }

  /** The class itself and all its known bases. */
  ancestorsOf(type: CxxClass): ReadonlySet<CxxClass> {
    return getOrCreate(this.ancestors, type, () => {
      const found = new Set([type]);
      for (const each of found) for (const base of each.bases ?? []) found.add(base.type);
      return found;
    });
  }

  knowsAncestry(type: CxxClass): boolean {
    return [...this.ancestorsOf(type)].every(({ bases }) => bases);
  }

  /** False if a check for the class could tell nothing apart, as its vtables have no RTTI. */
  canBeChecked(type: CxxClass): boolean {
    this.hasUntypedVtables ??= this.points.some((point) => point.isCertain && !point.owner);
    return (
      type.mangledName !== '' &&
      (this.pointsByClass.has(type) ||
        type.nameAddress !== undefined ||
        STANDARD_BASES.has(type.mangledName) ||
        !this.hasUntypedVtables)
    );
  }

  /** Whether every vptr of `type` is also one of `base`. */
  isAlwaysPrimaryBase(base: CxxClass, type: CxxClass): boolean {
    const primaries = (type.bases ?? []).filter((link) => !link.isVirtual && link.offset === 0);
    return primaries.some((link) => link.type === base || this.isAlwaysPrimaryBase(base, link.type));
  }

  /** The outermost base that lies at a fixed offset in a class; at offset 0, the class itself. */
  subobjectAt(type: CxxClass, offset: number): CxxClass | undefined {
    if (offset === 0) return type;
    const inside = (type.bases ?? []).filter((base) => !base.isVirtual && base.offset <= offset);
    const nearest = Math.max(...inside.map((base) => base.offset));
    return inside
      .filter((base) => base.offset === nearest)
      .map((base) => this.subobjectAt(base.type, offset - nearest))
      .find((found) => found && this.isDynamic(found));
  }

  /**
   * The widest classes that a call through `slot` can have been written for, given one class that the object has.
   * Undefined if they may lie in ancestry that only another module knows.
   */
  highestWithSlot(type: CxxClass, slot: number): readonly CxxClass[] | undefined {
    const bySlot = getOrCreate(this.highest, type, () => new Map<number, readonly CxxClass[] | undefined>());
    return getOrCreate(bySlot, slot, () => this.climb(type, slot));
  }

  /** The one base that shares every vptr of a class, if it is known which. */
  primaryBaseOf(type: CxxClass): CxxClass | undefined {
    const atStart = basesAtStart(type);
    const candidates = atStart.length > 1 ? atStart.filter((base) => this.certainlyHasVptr(base)) : atStart;
    return candidates.length === 1 ? candidates[0] : undefined;
  }

  private climb(type: CxxClass, slot: number): CxxClass[] | undefined {
    if (type.family) return slot >= type.family.completeFrom ? [type] : undefined;
    const stream = STANDARD_STREAMS.get(type.mangledName);
    if (!type.bases) return stream === undefined ? undefined : [this.table.named(stream)];
    const atStart = basesAtStart(type);
    const primary = atStart.filter((base) => this.certainlyHasVptr(base));
    const virtual = primary.length > 0 ? [] : this.possibleVirtualPrimaries(type);
    const above = [...(primary.length > 0 ? primary : atStart), ...virtual]
      .filter((base) => this.slotLimit(base) > slot)
      .map((base) => this.highestWithSlot(base, slot));
    if (above.includes(undefined)) return undefined;
    // In a larger object a virtual primary base may move away, and then its set leaves the class out.
    const itself = above.length === 0 || virtual.length > 0 ? [type] : [];
    return unique([...(above as CxxClass[][]).flat(), ...itself]);
  }

  /** A nearly empty virtual base, even an indirect one, shares the vptr of a class that has no other primary base. */
  private possibleVirtualPrimaries(type: CxxClass): CxxClass[] {
    // Only a complete object's vtable shows it for sure, and construction vtables look the same.
    const isShown = this.pointsOf(type).some((point) => point.owner === type);
    return [...this.ancestorsOf(type)]
      .flatMap((ancestor) => ancestor.bases ?? [])
      .filter((base) => base.isVirtual && (!isShown || this.sharesAnyPoint(type, base.type)))
      .map((base) => base.type);
  }

  private sharesAnyPoint(type: CxxClass, other: CxxClass): boolean {
    return this.pointsOf(type).some((point) => point.classes.includes(other));
  }

  /** No class has more slots than the shortest vtable that serves it. */
  private slotLimit(type: CxxClass): number {
    return getOrCreate(this.slotLimits, type, () =>
      this.pointsOf(type).reduce((limit, point) => Math.min(limit, point.slotLimit), Infinity),
    );
  }

  certainlyHasVptr(type: CxxClass): boolean {
    for (const ancestor of this.ancestorsOf(type)) {
      if (this.vtableOwners.has(ancestor) || STANDARD_BASES.has(ancestor.mangledName)) return true;
    }
    return false;
  }
}

function basesAtStart({ bases = [] }: CxxClass): CxxClass[] {
  return bases
    .filter((base) => !base.isVirtual && base.offset === 0 && !EMPTY_BASE.test(base.type.mangledName))
    .map((base) => base.type);
}

export function recoverHierarchy(code: CodeIndex, debug?: DebugInfo): Hierarchy {
  const { module } = code;
  const table = new ClassTable(module, code.pointerLocations);
  checkAcyclic(table.all);
  const found = findAddressPoints(code, table, debug && new DebugClasses(debug, table, module));
  confirmVtables(code, found);
  const points = placePoints(module.memory, found);
  const copied = new Set(module.memory.copiedObjects.map(({ symbol }) => symbol));
  const importedVtables = module.dynamicSymbols
    .filter((symbol) => symbol.name.startsWith('_ZTV') && (symbol.sectionIndex === 0 || copied.has(symbol)))
    .map(({ name }) => name.slice(4))
    .filter((name) => !name.startsWith('N10__cxxabiv1'));
  return new Hierarchy(table, points, importedVtables, formFamilies(code, points), module);
}
