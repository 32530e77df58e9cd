// The nodes, which are the values and the words of memory of a whole module, and the edges that leave each of them.
import { IntList } from '../../support/int-list.js';
import type { Node, Trait } from '../../facts/pointers/model.js';
import type { PlaceSet } from './places.js';

export type Edge = number;

export const NO_NODE: Node = 0;

/** What an edge does with whatever its source points to. `target` is a node, unless something else is said. */
export enum Link {
  /** `target` may point `amount` bytes further on. */
  Copy,
  /** `target` may point any multiple of `amount` bytes away. */
  Index,
  Load,
  Store,
  /** The same for the facts of these names. */
  Replace,
  Clone,
  /** The same for one byte of `target`. */
  StoreByte,
  /** `target` is a kind, whose vptr is stored `amount` bytes on. */
  Build,
  /** The same where that makes no new object of its own accord, as in a destructor. */
  Restore,
  /** Another module's constructor runs `amount` bytes on. */
  Construct,
  /** `target` gets, or gives, the words of an array. */
  ReadArray,
  WriteArray,
  /** Code out of sight gets the address `amount` bytes on. */
  Escape,
  /** `target` is a number of bytes. */
  Scribble,
  /** `target` is the interface of a call through it, and `amount` its selector. */
  Dispatch,
  /** `target` is the interface of a call to it. */
  Invoke,
  /** `target` is the same pointer, where it is declared to be of kind `amount`. */
  Declare,
  /** `target` is the same pointer, unless that is seen to lead to no object of kind `amount`. */
  Narrow,
  /** `target` gets only its places in static data. */
  CopyStatic,
  /** `target` gets only its places that may be C tables, and the traits `amount` if it is unknown. */
  CopyTables,
  /** It is stored over the vptr of what `target` points to. */
  Overwrite,
}

/** What a node is, for telling the chain of facts behind an answer. */
export enum Role {
  None,
  Built,
  Declared,
  Parameter,
  Result,
  Loaded,
}

enum NodeField {
  Places,
  /** The places that its edges have heard of. */
  Told,
  /** Its traits, those that its edges have heard of, its role, and whether it is queued: a byte each. */
  State,
  LastEdge,
  Cause,
  Address,
  Count,
}

enum EdgeField {
  /** The previous edge from the same node, and the link in the low bits. */
  Head,
  Target,
  Amount,
  Count,
}

const LINK_BITS = 5;
const BYTE = 0xff;
const QUEUED = 1 << 24;

/** Node 0 and edge 0 stand for none. */
export class Graph {
  private readonly nodes = new IntList();
  private readonly edges = new IntList();

  constructor() {
    this.addNodes(1);
    this.edges.extend(EdgeField.Count);
  }

  get nodeCount(): number {
    return this.nodes.length / NodeField.Count;
  }

  /** Returns the first. */
  addNodes(count: number): Node {
    return this.nodes.extend(count * NodeField.Count) / NodeField.Count;
  }

  addEdge(source: Node, link: Link, target: number, amount: number): Edge {
    const start = this.edges.extend(EdgeField.Count);
    this.edges.items[start + EdgeField.Head] = (this.lastEdgeOf(source) << LINK_BITS) | link;
    this.edges.items[start + EdgeField.Target] = target;
    this.edges.items[start + EdgeField.Amount] = amount;
    return this.set(source, NodeField.LastEdge, start / EdgeField.Count);
  }

  lastEdgeOf(node: Node): Edge {
    return this.get(node, NodeField.LastEdge);
  }

  edgeBefore(edge: Edge): Edge {
    return this.edges.items[edge * EdgeField.Count + EdgeField.Head] >>> LINK_BITS;
  }

  linkOf(edge: Edge): Link {
    return this.edges.items[edge * EdgeField.Count + EdgeField.Head] & ((1 << LINK_BITS) - 1);
  }

  targetOf(edge: Edge): number {
    return this.edges.items[edge * EdgeField.Count + EdgeField.Target];
  }

  amountOf(edge: Edge): number {
    return this.edges.items[edge * EdgeField.Count + EdgeField.Amount];
  }

  placesOf(node: Node): PlaceSet {
    return this.get(node, NodeField.Places);
  }

  setPlaces(node: Node, places: PlaceSet): void {
    this.set(node, NodeField.Places, places);
  }

  traitsOf(node: Node): Trait {
    return this.get(node, NodeField.State) & BYTE;
  }

  addTraits(node: Node, traits: Trait): void {
    this.set(node, NodeField.State, this.get(node, NodeField.State) | traits);
  }

  toldPlacesOf(node: Node): PlaceSet {
    return this.get(node, NodeField.Told);
  }

  toldTraitsOf(node: Node): Trait {
    return (this.get(node, NodeField.State) >> 8) & BYTE;
  }

  /** Notes that a node's edges are about to hear all that it holds. */
  markTold(node: Node): void {
    this.set(node, NodeField.Told, this.placesOf(node));
    this.set(node, NodeField.State, (this.get(node, NodeField.State) & ~QUEUED) | (this.traitsOf(node) << 8));
  }

  /** Returns false if it was marked already. */
  markQueued(node: Node): boolean {
    const state = this.get(node, NodeField.State);
    return this.set(node, NodeField.State, state | QUEUED) !== state;
  }

  describe(node: Node, role: Role, address: number): void {
    this.set(node, NodeField.State, (this.get(node, NodeField.State) & ~(BYTE << 16)) | (role << 16));
    this.set(node, NodeField.Address, address);
  }

  roleOf(node: Node): Role {
    return (this.get(node, NodeField.State) >> 16) & BYTE;
  }

  addressOf(node: Node): number {
    return this.get(node, NodeField.Address);
  }

  /** The node from which it first got a place. */
  causeOf(node: Node): Node {
    return this.get(node, NodeField.Cause);
  }

  setCause(node: Node, cause: Node): void {
    this.set(node, NodeField.Cause, cause);
  }

  private get(node: Node, field: NodeField): number {
    return this.nodes.items[node * NodeField.Count + field];
  }

  private set(node: Node, field: NodeField, value: number): number {
    return (this.nodes.items[node * NodeField.Count + field] = value);
  }
}
