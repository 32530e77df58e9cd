// Carries places and traits along the edges until nothing changes. A node changes a bounded number of times, and each
// edge hears of each change once, so the work grows linearly with the graph.
import type { Image, Meaning } from '../../facts/pointers/image.js';
import { IntList } from '../../support/int-list.js';
import { type Kinds, SOME_OBJECT } from '../../facts/pointers/kinds.js';
import { Fact, type Node, Trait } from '../../facts/pointers/model.js';
import { Dispatch, type Interface } from './dispatch.js';
import { type Edge, Graph, Link, NO_NODE } from './graph.js';
import { Access, Cells } from './cells.js';
import { CODE, EMPTY, type Place, Places, type PlaceSet, type Region, STATIC, Storage, TOO_MANY } from './places.js';
import { Rules } from './rules.js';
import { Spans } from './spans.js';

/** These traits change what an edge does with a place. */
const RETOLD = Trait.Indexed | Trait.Merged;

export class PointerSolver {
  readonly graph = new Graph();
  readonly places: Places;
  readonly memory: Cells;
  readonly dispatch: Dispatch;
  readonly spans: Spans;
  readonly kinds: Kinds;
  /** The allocations whose cells are yet to be folded. */
  private readonly arrays: Region[] = [];
  private readonly rules = new Rules(this);
  private readonly mergedRegions = new Set<Place>();
  private readonly anyVptr: Place;
  private queue = new IntList();
  /** Edges that were added to a node that had been told something: the source, the edge, and what it must hear. */
  private late = new IntList();

  constructor(
    readonly image: Image,
    interfaceOf: (number: number) => Interface,
  ) {
    this.kinds = image.kinds;
    this.places = new Places(image.kinds, (region) => this.arrays.push(region));
    this.anyVptr = this.places.vtableOf(SOME_OBJECT);
    this.memory = new Cells(this, this.places, image);
    this.spans = new Spans(this);
    this.dispatch = new Dispatch(this, image, interfaceOf);
  }

  link(source: Node, link: Link, target: number, amount = 0): void {
    const { graph, late } = this;
    const edge = graph.addEdge(source, link, target, amount);
    if (graph.toldPlacesOf(source) === EMPTY && graph.toldTraitsOf(source) === 0) return;
    const start = late.extend(4);
    late.items[start] = source;
    late.items[start + 1] = edge;
    late.items[start + 2] = graph.toldPlacesOf(source);
    late.items[start + 3] = graph.toldTraitsOf(source);
  }

  mark(node: Node, traits: Trait): void {
    if ((traits & ~this.graph.traitsOf(node)) === 0) return;
    this.graph.addTraits(node, traits);
    this.enqueue(node);
  }

  point(node: Node, place: Place, cause = NO_NODE): void {
    const { graph, places } = this;
    const before = graph.placesOf(node);
    if (before === TOO_MANY) return this.memory.escape(place);
    if (places.isVptr(place) && places.has(before, this.anyVptr)) return this.memory.escape(place);
    const isMerged = (graph.traitsOf(node) & Trait.Merged) !== 0;
    let after = places.with(before, isMerged ? this.merged(place) : place);
    if (after === TOO_MANY) after = this.makeRoom(node, [...places.membersOf(before), place]);
    if (after === before) return;
    if (before === EMPTY) graph.setCause(node, cause);
    graph.setPlaces(node, after);
    this.enqueue(node);
  }

  assign(node: Node, { fact, operand }: Meaning): void {
    if (fact === Fact.Mark) this.mark(node, operand);
    else if (fact === Fact.Vptr) this.point(node, this.places.vtableOf(operand));
    else this.point(node, this.places.at(fact === Fact.Static ? STATIC : CODE, operand));
  }

  /** Keeps only the kinds of some places. If that is not enough, the node loses sight of them all. */
  private makeRoom(node: Node, members: readonly Place[]): PlaceSet {
    const { places } = this;
    if (members.every((each) => places.isVptr(each))) {
      for (const each of members) this.memory.escape(each);
      return places.with(EMPTY, this.anyVptr);
    }
    const set = members.reduce(
      (rest, each) => (rest === TOO_MANY ? rest : places.with(rest, this.merged(each))),
      EMPTY,
    );
    for (const each of set === TOO_MANY ? members : []) {
      // So many places in one region may be the first few of a walk through it, in either direction.
      const isWalk =
        members.filter((other) => places.regionOf(other) === places.regionOf(each)).length > members.length / 2;
      if (isWalk) this.memory.exposeAround(each, Access.Any, true);
      this.memory.escape(each);
    }
    this.graph.addTraits(node, set === TOO_MANY ? Trait.Unknown : Trait.Merged);
    return set;
  }

  /** A place that stands for this one and many like it. */
  private merged(place: Place): Place {
    const { places, memory } = this;
    const storage = places.storageOf(place);
    if (storage !== Storage.Instances) return place;
    const kind = places.kindOf(place);
    const start = places.at(places.regionOf(place), 0);
    if (!this.mergedRegions.has(start)) this.link(memory.cellAt(start), Link.Copy, memory.mergedVptrsOf(kind));
    this.mergedRegions.add(start);
    memory.escape(place);
    return places.objectOf(kind, places.offsetOf(place));
  }

  private enqueue(node: Node): void {
    if (this.graph.markQueued(node)) this.queue.push(node);
  }

  solve(): void {
    do this.settle();
    while (this.spans.apply());
  }

  private settle(): void {
    let [spareQueue, spareLate] = [new IntList(), new IntList()];
    while (this.queue.length + this.late.length + this.arrays.length > 0) {
      const { queue, late } = this;
      [this.queue, this.late] = [spareQueue, spareLate];
      for (const region of this.arrays.splice(0)) this.memory.foldArray(region);
      for (let at = 0; at < late.length; at += 4) {
        const { items } = late;
        this.tell(items[at], items[at + 1], this.places.membersOf(items[at + 2]), items[at + 3], 0);
      }
      for (let at = 0; at < queue.length; at++) this.tellAll(queue.items[at]);
      queue.length = late.length = 0;
      [spareQueue, spareLate] = [queue, late];
    }
  }

  private tellAll(node: Node): void {
    const { graph, places } = this;
    const [toldPlaces, toldTraits, traits] = [graph.toldPlacesOf(node), graph.toldTraitsOf(node), graph.traitsOf(node)];
    let fresh = places.membersOf(graph.placesOf(node));
    if (!(traits & ~toldTraits & RETOLD) && toldPlaces !== EMPTY)
      fresh = fresh.filter((place) => !places.has(toldPlaces, place));
    graph.markTold(node);
    for (let edge = graph.lastEdgeOf(node); edge !== 0; edge = graph.edgeBefore(edge))
      this.tell(node, edge, fresh, traits, toldTraits);
  }

  private tell(source: Node, edge: Edge, fresh: readonly Place[], traits: Trait, toldTraits: Trait): void {
    const { graph } = this;
    const [link, target, amount] = [graph.linkOf(edge), graph.targetOf(edge), graph.amountOf(edge)];
    if (traits !== toldTraits) this.rules.passTraits(link, target, amount, traits & ~toldTraits);
    for (const place of fresh) this.rules.passPlace(source, link, target, amount, place, traits);
  }
}
