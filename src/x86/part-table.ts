import { NumberList } from '../support/number-list.js';
import { SortedAddresses } from '../support/sorted-addresses.js';
import type { Part } from './functions.js';
import type { PartFacts } from './references.js';

/** What a scan has shown of a part, as bits. */
export enum Trait {
  /** It holds data, or an instruction of unknown length. */
  Undecodable = 1,
  IndirectBranch = 2,
  /** It has an indirect branch that is no switch, and so may be a virtual call. */
  IndirectCall = 4,
  /** It reads a word below a pointer, where a vtable has its header. */
  ReadsBelowPointer = 8,
  /** Control may leave it other than by a call or an exception. */
  MayLeave = 16,
  Fragment = 32,
  Whole = 64,
}

export interface SharedParts {
  readonly discovered: readonly Part[];
  readonly traits: Uint8Array;
  readonly tableCandidates: ReadonlyMap<number, readonly number[]>;
}

/** A module's parts in address order, and the traits of each. */
export class PartTable {
  parts: readonly Part[] = [];
  /** Of the few parts that have any, in the order in which they were added. */
  readonly tableCandidates = new Map<Part, readonly number[]>();
  private starts = new SortedAddresses(new NumberList());
  private traits = new Uint8Array(0);

  share(): SharedParts {
    const tableCandidates = new Map([...this.tableCandidates].map(([{ start }, tables]) => [start, tables]));
    return { discovered: this.parts.filter(({ foundAs }) => foundAs), traits: this.traits, tableCandidates };
  }

  /** Takes the place of a scan, given the parts that the module itself describes. */
  adopt(described: readonly Part[], { discovered, traits, tableCandidates }: SharedParts): void {
    this.place(described.concat(discovered));
    this.traits.set(traits);
    for (const [start, tables] of tableCandidates) this.tableCandidates.set(this.parts[this.positionAt(start)], tables);
  }

  /** The new parts are disjoint from the old, and are scanned in the order given. */
  add(added: readonly Part[], scan: (part: Part) => PartFacts): void {
    if (added.length === 0) return;
    const { parts: old, traits } = this;
    this.place(old.concat(added));
    old.forEach((part, position) => this.note(part, traits[position]));
    for (const part of added) {
      const facts = scan(part);
      this.note(part, facts.traits);
      if (facts.tableCandidates) this.tableCandidates.set(part, facts.tableCandidates);
    }
  }

  /** Of the part that holds `address`, or -1. */
  positionAt(address: number): number {
    const position = this.starts.countUpTo(address) - 1;
    return position >= 0 && address < this.parts[position].end ? position : -1;
  }

  positionOf(part: Part): number {
    return this.starts.positionOf(part.start);
  }

  traitsOf(part: Part): Trait {
    return this.traits[this.positionOf(part)];
  }

  has(part: Part, trait: Trait): boolean {
    return (this.traitsOf(part) & trait) !== 0;
  }

  note(part: Part, trait: Trait): void {
    this.traits[this.positionOf(part)] |= trait;
  }

  private place(parts: Part[]): void {
    this.parts = parts.sort((a, b) => a.start - b.start);
    const starts = new NumberList(parts.length);
    for (const { start } of parts) starts.push(start);
    this.starts = new SortedAddresses(starts);
    this.traits = new Uint8Array(parts.length);
  }
}
