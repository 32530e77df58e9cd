import { NumberList } from '../support/number-list.js';
import { SortedAddresses } from '../support/sorted-addresses.js';
import type { Part } from './functions.js';
import type { PartFacts } from './references.js';

/** What a scan has shown of a part, as bits. */
export enum Trait {
  Undecodable = 1,
  IndirectBranch = 2,
  MayLeave = 4,
  Fragment = 8,
  Whole = 16,
}

/** A module's parts in address order, and the traits of each. */
export class PartTable {
  parts: readonly Part[] = [];
  /** Of the few parts that have any, in the order in which they were added. */
  readonly tableCandidates = new Map<Part, readonly number[]>();
  private starts = new SortedAddresses(new NumberList());
  private traits = new Uint8Array(0);

  /** The new parts are disjoint from the old, and are scanned in the order given. */
  add(added: readonly Part[], scan: (part: Part) => PartFacts): void {
    if (added.length === 0) return;
    const { parts: old, traits } = this;
    this.parts = old.concat(added).sort((a, b) => a.start - b.start);
    const starts = new NumberList(this.parts.length);
    for (const { start } of this.parts) starts.push(start);
    this.starts = new SortedAddresses(starts);
    this.traits = new Uint8Array(this.parts.length);
    old.forEach((part, position) => this.note(part, traits[position]));
    for (const part of added) {
      const { isDecodable, hasIndirectBranch, mayLeave, tableCandidates } = scan(part);
      if (!isDecodable) this.note(part, Trait.Undecodable);
      if (hasIndirectBranch) this.note(part, Trait.IndirectBranch);
      if (mayLeave) this.note(part, Trait.MayLeave);
      if (tableCandidates) this.tableCandidates.set(part, tableCandidates);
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

  has(part: Part, trait: Trait): boolean {
    return (this.traits[this.positionOf(part)] & trait) !== 0;
  }

  note(part: Part, trait: Trait): void {
    this.traits[this.positionOf(part)] |= trait;
  }
}
