// Joins indirect calls to the functions that they may reach. All the overriders of a slot share its parameters and results.
// A call through an unknown vptr can reach only the methods of a kind that has been released: one whose vptr, or some
// object that holds it, is out of sight.
import { WORD } from '../../elf/constants.js';
import type { Image } from '../../facts/pointers/image.js';
import { type Kind, SOME_OBJECT } from '../../facts/pointers/kinds.js';
import { type Node, PARAMETER_COUNT, Trait } from '../../facts/pointers/model.js';
import { Link } from './graph.js';
import { Column, Pairs } from './pairs.js';
import { CODE, type Place } from './places.js';
import type { PointerSolver } from './solver.js';

/** The first of a run of nodes, for a function, a slot or a call. The parameters come first. */
export type Interface = Node;

export enum Port {
  /** Two of them. */
  Result = 6,
  /** In a function, unknown once it may be called from out of sight. */
  Gate = 8,
  Count,
}

/** A slot, and which parameter is `this`: the first, the second, or -1 if that is not known. */
export const selectorOf = (slot: number, receiver: number): number => 4 * slot + receiver + 1;

export class Dispatch {
  private readonly selections = new Pairs();
  private readonly slots = new Column();
  private readonly released = new Column();
  private readonly blindCalls = new Set<Interface>();

  constructor(
    private readonly solver: PointerSolver,
    private readonly image: Image,
    private readonly interfaceOf: (number: number) => Interface,
  ) {}

  /** For a vptr, or any other table. */
  callThrough(caller: Interface, table: Place, selector: number): void {
    const { places, memory } = this.solver;
    if (places.isVptr(table)) this.join(caller, this.slotOf(places.kindOf(table), selector));
    else if (!places.hasCells(table)) this.callBlindly(caller);
    else this.solver.link(memory.cellAt(places.shifted(table, (selector >> 2) * WORD)), Link.Invoke, caller);
  }

  callAt(caller: Interface, target: Place): void {
    const { places } = this.solver;
    const number = places.regionOf(target) === CODE ? this.image.calleeAt(places.offsetOf(target)) : undefined;
    if (number === undefined) this.callBlindly(caller);
    else this.join(caller, this.interfaceOf(number));
  }

  callBlindly(caller: Interface): void {
    const { solver } = this;
    if (this.blindCalls.has(caller)) return;
    this.blindCalls.add(caller);
    for (let position = 0; position < PARAMETER_COUNT; position++) solver.link(caller + position, Link.Escape, 0);
    for (const position of [0, 1]) solver.mark(caller + Port.Result + position, Trait.Unknown);
  }

  release(kind: Kind): void {
    const { kinds } = this.image;
    if (this.released.get(kind)) return;
    this.released.set(kind, 1);
    for (const method of this.image.methodsOf(kind))
      if (method !== undefined) this.solver.mark(this.interfaceOf(method) + Port.Gate, Trait.Unknown);
    for (const child of kinds.childrenOf(kind)) this.release(child);
    // The other vptrs of an object lie at fixed distances from its first.
    for (const other of kinds.secondariesOf(kind)) this.release(other);
  }

  private slotOf(kind: Kind, selector: number): Interface {
    const { kinds } = this.image;
    const key = this.selections.numberOf(kind, selector);
    if (this.slots.get(key) !== 0) return this.slots.get(key);
    const slot = this.solver.graph.addNodes(Port.Gate);
    this.slots.set(key, slot);
    if (kind === SOME_OBJECT || kinds.hasVtableElsewhere(kind)) this.callBlindly(slot);
    for (const method of kind === SOME_OBJECT ? [] : this.image.methodsOf(kind, selector >> 2)) {
      if (method === undefined) this.callBlindly(slot);
      else this.join(slot, this.interfaceOf(method));
    }
    for (const child of kinds.childrenOf(kind))
      this.join(slot, this.slotOf(child, selector), (selector & 3) - 1, child);
    return slot;
  }

  /** Of the objects in the parameter `receiver`, only those pass that may be of a kind. */
  private join(caller: Interface, callee: Interface, receiver = -1, kind = SOME_OBJECT): void {
    const { solver } = this;
    for (let position = 0; position < PARAMETER_COUNT; position++) {
      if (position === receiver) solver.link(caller + position, Link.Narrow, callee + position, kind);
      else solver.link(caller + position, Link.Copy, callee + position);
    }
    for (const port of [Port.Result, Port.Result + 1]) solver.link(callee + port, Link.Copy, caller + port);
  }
}
