// What each kind of edge does with what it hears.
import { WORD } from '../../elf/constants.js';
import { type Kind, NO_KIND, SOME_OBJECT } from '../../facts/pointers/kinds.js';
import { type Node, Trait } from '../../facts/pointers/model.js';
import { Link } from './graph.js';
import { Access } from './cells.js';
import { type Place, STATIC, Storage } from './places.js';
import type { PointerSolver } from './solver.js';

export class Rules {
  constructor(private readonly solver: PointerSolver) {}

  /** For the traits that an edge's source has gained. */
  passTraits(link: Link, target: number, amount: number, fresh: Trait): void {
    if (link === Link.Copy || link === Link.Index || link === Link.Narrow) return this.solver.mark(target, fresh);
    if (link === Link.Load || link === Link.ReadArray)
      return this.solver.mark(target, fresh & (Trait.Unknown | Trait.Stated));
    if ((link === Link.Dispatch || link === Link.Invoke) && fresh & (Trait.Unknown | Trait.Open | Trait.Indexed))
      return this.solver.dispatch.callBlindly(target);
    if (link === Link.Declare) this.solver.mark(target, fresh & ~Trait.Unknown);
    if (!(fresh & Trait.Unknown)) return;
    switch (link) {
      case Link.Store:
      case Link.Replace:
      case Link.Clone:
      case Link.WriteArray:
        return this.solver.link(target, Link.Escape, 0);
      case Link.CopyTables:
        return this.solver.mark(target, amount);
      case Link.Overwrite:
        return this.solver.mark(target, Trait.Unknown);
      case Link.Build:
      case Link.Restore:
        return this.buildBlindly(target, link);
      case Link.Declare:
        this.solver.mark(target, Trait.Stated);
        return this.solver.point(target, this.solver.places.objectOf(amount));
    }
  }

  /** For a place that it has gained. `traits` are all that it has. */
  passPlace(source: Node, link: Link, target: number, amount: number, place: Place, traits: Trait): void {
    const { places, memory } = this.solver;
    switch (link) {
      case Link.Copy:
        if (amount % WORD === 0)
          return this.solver.point(target, amount === 0 ? place : places.shifted(place, amount), source);
        this.solver.mark(target, Trait.Indexed);
        return this.solver.point(target, place, source);
      case Link.Index:
        if (amount > 1 && places.storageOf(place) === Storage.Heap) places.makeArray(places.regionOf(place), amount);
        else this.solver.mark(target, Trait.Indexed);
        return this.solver.point(target, place, source);
      case Link.Load:
      case Link.Store:
      case Link.Replace:
      case Link.Clone:
      case Link.StoreByte:
      case Link.Build:
      case Link.Restore:
        if (traits & Trait.Indexed && link === Link.Build) this.buildSomewhereIn(place, target);
        if (traits & Trait.Indexed) return this.solver.spans.add(place, link, target, true);
        if (link !== Link.StoreByte) this.allowForOverlap(places.shifted(place, amount), link);
        if (link === Link.Load) return this.load(places.shifted(place, amount), target, traits);
        if (link === Link.Build || link === Link.Restore)
          return this.build(places.shifted(place, amount), link, target);
        return this.store(source, link, places.shifted(place, amount), target, traits);
      case Link.ReadArray:
      case Link.WriteArray:
        return this.solver.spans.add(place, link, target, (traits & Trait.Indexed) !== 0);
      case Link.Escape:
        if (traits & Trait.Indexed) memory.exposeAround(place, Access.Any, true);
        return memory.escape(places.shifted(place, amount));
      case Link.Construct:
        return this.construct(places.shifted(place, amount));
      case Link.Scribble:
        return this.scribble(places.shifted(place, amount), target);
      case Link.Dispatch:
        return this.solver.dispatch.callThrough(target, place, amount);
      case Link.Invoke:
        return this.solver.dispatch.callAt(target, place);
      case Link.Declare:
        return this.solver.point(target, place, source);
      case Link.CopyStatic:
        return this.isStaticTable(place) ? this.solver.point(target, place, source) : undefined;
      case Link.CopyTables:
        return this.mayBeTable(place) ? this.solver.point(target, place, source) : undefined;
      case Link.Overwrite:
        return places.hasCells(place) ? this.solver.mark(target, Trait.Unknown) : undefined;
      case Link.Narrow:
        if (!this.isOfOtherKind(place, amount)) this.solver.point(target, place, source);
    }
  }

  /** One that looks like a vtable passes every check anyway. */
  private isStaticTable(place: Place): boolean {
    const { places, image } = this.solver;
    return places.regionOf(place) === STATIC && image.lookalikeSlotsAt(places.offsetOf(place)) === 0;
  }

  private mayBeTable(place: Place): boolean {
    const { places } = this.solver;
    return places.regionOf(place) === STATIC ? this.isStaticTable(place) : places.hasCells(place);
  }

  private isOfOtherKind(place: Place, kind: Kind): boolean {
    const { places, kinds } = this.solver;
    if (places.storageOf(place) !== Storage.Instances || places.offsetOf(place) !== 0) return false;
    return !kinds.descendsFrom(places.kindOf(place), kind);
  }

  /** Compilers copy a record's words from odd offsets too, and some records are packed. */
  private allowForOverlap(place: Place, link: Link): void {
    const { places, memory } = this.solver;
    const excess = places.offsetOf(place) & (WORD - 1);
    if (excess !== 0)
      memory.exposeBytes(places.shifted(place, -excess), 2 * WORD, link === Link.Load ? Access.Read : Access.Any);
  }

  /** Unless it is that of a base, it puts another object in the place of the one that was there. */
  private construct(place: Place): void {
    const { places, memory, kinds } = this.solver;
    const resident = places.hasCells(place) ? memory.residentOf(place) : NO_KIND;
    if (resident !== NO_KIND && !kinds.mayHaveForeignBase(resident))
      this.solver.mark(memory.cellAt(place), Trait.Unknown | Trait.Replaced);
  }

  private load(place: Place, target: Node, traits: Trait): void {
    const { places, memory } = this.solver;
    if (places.hasCells(place)) return this.solver.link(memory.cellAt(place), Link.Copy, target);
    const kind = places.storageOf(place) === Storage.Objects ? memory.residentOf(place) : NO_KIND;
    if (kind === NO_KIND) return this.solver.mark(target, Trait.Unknown);
    this.solver.mark(target, Trait.Open);
    this.solver.point(target, places.vtableOf(kind));
    this.solver.link(memory.successorsOf(kind), Link.Copy, target);
    if (traits & Trait.Merged && places.offsetOf(place) === 0)
      this.solver.link(memory.mergedVptrsOf(kind), Link.Copy, target);
  }

  private store(source: Node, link: Link, place: Place, value: Node, traits: Trait): void {
    const { places, memory } = this.solver;
    const resident = places.storageOf(place) === Storage.Vtables ? NO_KIND : memory.residentOf(place);
    const replacement = link === Link.Replace && !(traits & Trait.Stated) ? Trait.Unknown | Trait.Replaced : Trait.None;
    if (resident !== NO_KIND) {
      // To overwrite a live object's vptr is the attack. A correct program has put the storage to another use, and goes
      // on with the pointer that it stored through. Only a static table, or one that comes with a record as in a variant,
      // is taken to reach the older pointers too.
      this.solver.link(
        value,
        link === Link.Replace || link === Link.Clone ? Link.CopyTables : Link.CopyStatic,
        places.hasCells(place) ? memory.cellAt(place) : memory.successorsOf(resident),
        replacement,
      );
      // A declared object's constructor may be passed the vptrs that it stores.
      if (!(traits & Trait.Stated)) this.solver.link(value, Link.Overwrite, source);
    } else if (places.hasCells(place)) {
      // An object may have been built here too. Locals share their slots, so there a record says nothing.
      if (replacement && places.storageOf(place) !== Storage.Frame)
        this.solver.link(value, Link.CopyTables, memory.cellAt(place), replacement);
      return this.solver.link(value, Link.Copy, memory.cellAt(place));
    }
    this.solver.link(value, Link.Escape, 0);
  }

  private build(place: Place, link: Link, kind: Kind): void {
    const { places, memory, kinds } = this.solver;
    const resident = memory.residentOf(place);
    if (resident !== NO_KIND && link === Link.Restore && kind === SOME_OBJECT) return;
    // While an object is built or destroyed it has the vptrs of its ancestors.
    const isOwn = resident !== NO_KIND && kinds.descendsFrom(resident, kind);
    if (!places.hasCells(place)) {
      this.solver.dispatch.release(kind);
      if (resident !== NO_KIND && !isOwn && !kinds.descendsFrom(kind, resident))
        this.solver.point(memory.successorsOf(resident), places.vtableOf(kind));
      return;
    }
    this.solver.point(memory.cellAt(place), places.vtableOf(kind));
    // Calls take it for its first kind, and so would not bring it to the methods of the second.
    if (resident !== NO_KIND && !isOwn && places.offsetOf(place) === 0) memory.escape(place);
  }

  /** The index may be 0, or lead to any object that lives further on. */
  private buildSomewhereIn(place: Place, kind: Kind): void {
    const { memory, places } = this.solver;
    if (places.storageOf(place) === Storage.Heap && memory.residentOf(place) === NO_KIND) return;
    this.build(place, Link.Build, kind);
    this.buildBlindly(kind, Link.Build);
    memory.exposeAround(place, Access.Any, true);
  }

  /** The library may call the methods of a class that is derived from one of its own. */
  private scribble(place: Place, size: number): void {
    const { places, memory } = this.solver;
    const kind = places.kindOf(place);
    if (kind === NO_KIND) memory.exposeBytes(place, size, Access.Any);
    else if (this.solver.kinds.pointsOf(kind).length > 0) memory.escape(place);
    else memory.exposeBytes(place, size, Access.Write);
  }

  private buildBlindly(kind: Kind, link: Link): void {
    this.solver.dispatch.release(kind);
    if (link === Link.Build) this.solver.point(this.solver.memory.strayVptrs, this.solver.places.vtableOf(kind));
  }
}
