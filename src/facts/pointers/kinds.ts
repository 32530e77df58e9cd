// The kinds of polymorphic object that the inference tells apart, as a forest: whatever can be called on a kind's
// parent can be called on it, through the same vptr. With RTTI a kind is a class, and its parent the primary base.
// Without, it is one vtable, and its class that vtable's family.
import type { Hierarchy } from '../../classes/hierarchy.js';
import type { CxxClass, PlacedPoint } from '../../classes/model.js';
import { STANDARD_STREAMS } from '../../classes/standard-classes.js';
import { WORD } from '../../elf/constants.js';
import { append } from '../../support/collections.js';

export type Kind = number;
/** A polymorphic object of which no more is known. */
export const SOME_OBJECT: Kind = 0;
export const NO_KIND: Kind = -1;

export class Kinds {
  private readonly parents: Kind[] = [NO_KIND];
  private readonly classes: (CxxClass | undefined)[] = [undefined];
  private readonly byClass = new Map<CxxClass, Kind>();
  private readonly byName = new Map<string, Kind>();
  private readonly byPoint = new Map<PlacedPoint, Kind>();
  private readonly children = new Map<Kind, Kind[]>();
  private readonly points = new Map<Kind, PlacedPoint[]>();
  private readonly imported = new Set<Kind>();

  constructor(private readonly hierarchy: Hierarchy) {
    for (const type of hierarchy.recovered) {
      this.byClass.set(type, this.add(NO_KIND, type));
      if (!type.isLocal) this.byName.set(type.mangledName, this.byClass.get(type)!);
    }
    for (const [type, kind] of this.byClass) this.parents[kind] = this.ofClass(hierarchy.primaryBaseOf(type));
    const certain = hierarchy.points.filter(({ isCertain, slots }) => isCertain && slots.length > 0);
    for (const point of certain)
      this.byPoint.set(point, point.owner ? this.mostDerivedAt(point) : this.add(NO_KIND, point.classes.at(0)));
    this.parents.forEach((parent, kind) => append(this.children, parent, kind));
    for (const [point, kind] of this.byPoint) append(this.points, kind, point);
  }

  get count(): number {
    return this.parents.length;
  }

  childrenOf(kind: Kind): readonly Kind[] {
    return this.children.get(kind) ?? [];
  }

  rootOf(kind: Kind): Kind {
    while (this.parents[kind] !== NO_KIND) kind = this.parents[kind];
    return kind;
  }

  /** `NO_KIND` if they have no ancestor in common. */
  commonAncestor(one: Kind, other: Kind): Kind {
    for (; one !== NO_KIND; one = this.parents[one]) if (this.descendsFrom(other, one)) return one;
    return NO_KIND;
  }

  descendsFrom(kind: Kind, ancestor: Kind): boolean {
    while (kind !== NO_KIND && kind !== ancestor) kind = this.parents[kind];
    return kind === ancestor;
  }

  classOf(kind: Kind): CxxClass | undefined {
    return this.classes[kind];
  }

  /** The address points of exactly this kind. */
  pointsOf(kind: Kind): readonly PlacedPoint[] {
    return this.points.get(kind) ?? [];
  }

  /** The kinds of the vtables that follow one of a kind's own in its group. */
  secondariesOf(kind: Kind): Kind[] {
    return this.pointsOf(kind)
      .flatMap(({ offset, group }) => (offset === 0 ? group.slice(1) : []))
      .map(({ address }) => this.ofPoint(this.hierarchy.pointAt(address)))
      .filter((other) => other !== NO_KIND);
  }

  ofClass(type: CxxClass | undefined): Kind {
    return (type && this.byClass.get(type)) ?? NO_KIND;
  }

  /** `NO_KIND` if the point may be a C function table. */
  ofPoint(point: PlacedPoint | undefined): Kind {
    return (point && this.byPoint.get(point)) ?? NO_KIND;
  }

  /** For an address within another module's symbol. `NO_KIND` if that is no vtable. */
  ofImport(symbol: string, addend: number): Kind {
    if (!symbol.startsWith('_ZTV') || addend < 2 * WORD) return NO_KIND;
    const name = symbol.slice('_ZTV'.length);
    // A stream's primary vtable starts with the offset of its virtual base.
    const isPrimary = addend === (STANDARD_STREAMS.has(name) ? 3 : 2) * WORD;
    const kind = (isPrimary ? this.byName.get(name) : undefined) ?? SOME_OBJECT;
    this.imported.add(kind);
    return kind;
  }

  /** Whether the code stores another module's vtable for a kind. */
  hasVtableElsewhere(kind: Kind): boolean {
    return this.imported.has(kind);
  }

  /** Whether one of a kind's classes may be defined in another module. */
  mayHaveForeignBase(kind: Kind): boolean {
    const type = this.classes[kind];
    if (!type || type.family) return true;
    return (
      !this.hierarchy.knowsAncestry(type) ||
      [...this.hierarchy.ancestorsOf(type)].some(({ nameAddress }) => !nameAddress)
    );
  }

  /** The kind of the base that lies at an offset in every object of a kind, if one does. */
  baseAt(kind: Kind, offset: number): Kind {
    if (offset === 0 || kind === NO_KIND) return kind;
    const type = this.classes[kind];
    return type && offset > 0 ? this.ofClass(this.hierarchy.subobjectAt(type, offset)) : NO_KIND;
  }

  private add(parent: Kind, type?: CxxClass): Kind {
    this.classes.push(type);
    return this.parents.push(parent) - 1;
  }

  private mostDerivedAt({ classes }: PlacedPoint): Kind {
    const derived = classes.filter((type) => !classes.some(({ bases }) => bases?.some((base) => base.type === type)));
    return derived.length === 1 ? this.ofClass(derived[0]) : SOME_OBJECT;
  }
}
