// A node for each word of memory that the code uses: a cell. It holds all that can be stored there, so once a pointer to
// it is out of sight, it is unknown and all that it leads to is out of sight too.
//
// The vptr of an object that has storage of its own is the exception. Code out of sight is taken to put nothing there
// but what this module's code is seen to build, through some pointer that may be that one.
import { WORD } from '../../elf/constants.js';
import type { Image } from '../../facts/pointers/image.js';
import { IntList } from '../../support/int-list.js';
import { type Kind, NO_KIND } from '../../facts/pointers/kinds.js';
import { Fact, type Node, Trait } from '../../facts/pointers/model.js';
import type { Range } from '../../support/collections.js';
import { Link, NO_NODE } from './graph.js';
import { Column, Pairs } from './pairs.js';
import { CODE, type Place, type Places, type Region, STATIC, Storage } from './places.js';
import type { PointerSolver } from './solver.js';

/** What code out of sight may do to some cells. */
export enum Access {
  Read = 1,
  Write = 2,
  Any = 3,
}

/** Static data is listed page by page. */
const PAGE_BITS = 10;
const FURTHEST = 2 ** 31 - 1;

/** A region, or a page of static data. */
type Area = number;

enum Exposure {
  Previous,
  Start,
  End,
  Access,
  Count,
}

export class Cells {
  /** The vptrs that are stored through pointers out of sight. */
  readonly strayVptrs: Node;
  private readonly cells = new Column();
  /** By place, the access that its cell has been given, and whether it has escaped. */
  private readonly granted = new Column();
  private readonly escapes = new Column();
  private readonly areas = new Pairs();
  private readonly lastPlaces = new Column();
  private readonly previousPlaces = new Column();
  private readonly lastExposures = new Column();
  private readonly exposures = new IntList();
  /** By end and access, the lowest start of the ranges of static data that have been exposed. */
  private readonly tails = new Pairs();
  private readonly tailStarts = new Column();
  private readonly successors = new Column();
  private readonly mergedVptrs = new Column();

  constructor(
    private readonly solver: PointerSolver,
    private readonly places: Places,
    private readonly image: Image,
  ) {
    this.exposures.extend(Exposure.Count);
    this.strayVptrs = solver.graph.addNodes(1);
  }

  /** For a place that has cells. */
  cellAt(place: Place): Node {
    return this.cells.get(place) || this.addCell(place);
  }

  /** What is stored over the vptr of an object of a kind's family, where it is not known which object that is. */
  successorsOf(kind: Kind): Node {
    return this.ofFamily(this.successors, kind);
  }

  /** What the first words hold of the objects of a kind's family that were too many to keep apart. */
  mergedVptrsOf(kind: Kind): Node {
    return this.ofFamily(this.mergedVptrs, kind);
  }

  /** The kind whose vptr a place is made to hold; `NO_KIND` if it may hold anything. */
  residentOf(place: Place): Kind {
    const { places, image } = this;
    const offset = places.offsetOf(place);
    if (places.regionOf(place) !== STATIC) return image.kinds.baseAt(places.kindOf(place), offset);
    const initial = image.initialAt(offset);
    return initial?.fact === Fact.Vptr ? initial.operand : NO_KIND;
  }

  /** Code out of sight gets a pointer, and so all that the pointer leads to. */
  escape(place: Place): void {
    if (this.escapes.get(place)) return;
    this.escapes.set(place, 1);
    const { places } = this;
    const { dispatch } = this.solver;
    const region = places.regionOf(place);
    if (places.hasCells(place)) this.exposeAround(place, Access.Any, false);
    else if (region !== CODE) dispatch.release(places.kindOf(place));
    if (region === STATIC) for (const kind of this.image.kindsAfter(places.offsetOf(place))) dispatch.release(kind);
  }

  /**
   * For a pointer that may go anywhere in its object, or with an index, in an array on either side. Nothing shows where
   * a local starts, and a cast from a later base or from a list's link leads back.
   */
  exposeAround(place: Place, access: Access, isIndexed: boolean): void {
    const { places } = this;
    const region = places.regionOf(place);
    if (region === STATIC) this.exposeStatic(this.image.reachOf(places.offsetOf(place) & -WORD, isIndexed), access);
    else if (places.hasCells(place)) this.exposeArea(this.areaOf(region, 0), -FURTHEST, FURTHEST, access);
  }

  /** Whether code out of sight may read a word. */
  isExposed(place: Place): boolean {
    this.cellAt(place);
    return (this.granted.get(place) & Access.Read) !== 0;
  }

  exposeBytes(place: Place, size: number, access: Access): void {
    const { places } = this;
    const [region, start] = [places.regionOf(place), places.offsetOf(place)];
    const end = Math.min(start + size, FURTHEST);
    if (region === STATIC) this.exposeStatic({ start, end }, access);
    else if (places.hasCells(place)) this.exposeArea(this.areaOf(region, 0), start, end, access);
  }

  /** Joins the cells of an allocation that have become one place. */
  foldArray(region: Region): void {
    const { places, solver } = this;
    const area = this.areaOf(region, 0);
    for (let place = this.lastPlaces.get(area); place !== 0; place = this.previousPlaces.get(place)) {
      const [cell, first] = [this.cells.get(place), this.cellAt(places.shifted(place, 0))];
      this.applyExposures(place, area);
      if (cell === first) continue;
      solver.link(cell, Link.Copy, first);
      solver.link(first, Link.Copy, cell);
    }
  }

  private ofFamily(nodes: Column, kind: Kind): Node {
    const root = this.image.kinds.rootOf(kind);
    if (nodes.get(root) === NO_NODE) nodes.set(root, this.solver.graph.addNodes(1));
    return nodes.get(root);
  }

  private addCell(place: Place): Node {
    const { places, solver } = this;
    const [region, offset] = [places.regionOf(place), places.offsetOf(place)];
    const cell = solver.graph.addNodes(1);
    const area = this.areaOf(region, offset);
    this.cells.set(place, cell);
    this.previousPlaces.set(place, this.lastPlaces.get(area));
    this.lastPlaces.set(area, place);
    const initial = region === STATIC ? this.image.initialAt(offset) : undefined;
    if (initial) solver.assign(cell, initial);
    // The caller's part of the stack holds arguments. A word across two others holds parts of them.
    const isArgument = offset >= 0 && places.storageOf(place) === Storage.Frame;
    if (isArgument || offset % WORD !== 0) solver.mark(cell, Trait.Unknown);
    this.applyExposures(place, area);
    return cell;
  }

  private areaOf(region: Region, offset: number): Area {
    return this.areas.numberOf(region, region === STATIC ? offset >> PAGE_BITS : 0);
  }

  private exposeStatic({ start, end }: Range, access: Access): void {
    const tail = this.tails.numberOf(Math.min(end, FURTHEST), access);
    const freshEnd = Math.min(this.tailStarts.get(tail) || end, FURTHEST);
    if (start >= freshEnd) return;
    this.tailStarts.set(tail, start);
    for (let page = start >> PAGE_BITS; page <= (freshEnd - 1) >> PAGE_BITS; page++) {
      const part = { start: Math.max(start, page << PAGE_BITS), end: Math.min(freshEnd, (page + 1) * 2 ** PAGE_BITS) };
      // The pointers that the file puts there lead further.
      if (this.exposeArea(this.areaOf(STATIC, part.start), part.start, part.end, access) && access & Access.Read)
        for (const location of this.image.dataPointersIn(part)) this.cellAt(this.places.at(STATIC, location));
    }
  }

  /** Returns false if nothing is new. */
  private exposeArea(area: Area, start: number, end: number, access: Access): boolean {
    const { exposures } = this;
    let record = 0;
    for (let each = this.lastExposures.get(area); each !== 0; each = exposures.items[each + Exposure.Previous]) {
      const {
        [each + Exposure.Start]: from,
        [each + Exposure.End]: to,
        [each + Exposure.Access]: old,
      } = exposures.items;
      if (from <= start && to >= end && (access & ~old) === 0) return false;
      if (old === access && from <= end && to >= start) record = each;
    }
    if (record === 0) {
      record = exposures.extend(Exposure.Count);
      exposures.items.set([this.lastExposures.get(area), start, end, access], record);
      this.lastExposures.set(area, record);
    }
    exposures.items[record + Exposure.Start] = Math.min(start, exposures.items[record + Exposure.Start]);
    exposures.items[record + Exposure.End] = Math.max(end, exposures.items[record + Exposure.End]);
    for (let place = this.lastPlaces.get(area); place !== 0; place = this.previousPlaces.get(place))
      this.applyExposure(place, record);
    return true;
  }

  private applyExposures(place: Place, area: Area): void {
    for (let each = this.lastExposures.get(area); each !== 0; each = this.exposures.items[each + Exposure.Previous])
      this.applyExposure(place, each);
  }

  private applyExposure(place: Place, record: number): void {
    const { places } = this;
    const { items } = this.exposures;
    const offset = places.offsetOf(place);
    const isWithin = offset >= items[record + Exposure.Start] && offset < items[record + Exposure.End];
    if (isWithin || places.strideOf(places.regionOf(place)) !== 0) this.grant(place, items[record + Exposure.Access]);
  }

  private grant(place: Place, access: Access): void {
    const { places, solver } = this;
    const fresh = access & ~this.granted.get(place);
    if (fresh === 0) return;
    this.granted.set(place, this.granted.get(place) | access);
    const cell = this.cells.get(place);
    if (fresh & Access.Read) solver.link(cell, Link.Escape, 0);
    if (!(this.granted.get(place) & Access.Write)) return;
    if (places.regionOf(place) === STATIC && this.image.isConstant(places.offsetOf(place))) return;
    const resident = this.residentOf(place);
    if (resident === NO_KIND) return solver.mark(cell, Trait.Unknown);
    if (this.granted.get(place) !== Access.Any) return;
    // Each stream escapes to its library, and none is mere room for other objects.
    if (!this.image.kinds.hasVtableElsewhere(resident)) solver.link(this.strayVptrs, Link.Copy, cell);
    solver.link(this.successorsOf(resident), Link.Copy, cell);
  }
}
