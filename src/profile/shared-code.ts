// Compilers and linkers merge code that is the same for unrelated classes, as in the arms of a `std::variant`. A run that
// met one of those classes says nothing of the others.
import type { VirtualCall } from '../calls/model.js';
import type { Hierarchy } from '../classes/hierarchy.js';
import { Interfaces } from '../classes/interfaces.js';
import { isFunction } from '../elf/symbols.js';
import { unique } from '../support/collections.js';
import { demangle } from '../support/demangle.js';
import type { CodeIndex } from '../x86/code-index.js';
import type { Sighting } from './records.js';

export class SharedCode {
  private readonly interfaces: Interfaces;

  constructor(
    private readonly code: CodeIndex,
    private readonly hierarchy: Hierarchy,
  ) {
    this.interfaces = new Interfaces(code, hierarchy);
  }

  mayInclude({ entry }: VirtualCall, slot: number, seen: readonly Sighting[]): boolean {
    return this.isFolded(entry) || seen.some((sighting) => this.callsDestructor(sighting, slot));
  }

  /** A destructor has no arguments and mostly the same slot, so its call is the same code for any class. */
  private callsDestructor({ address, classes }: Sighting, slot: number): boolean {
    const { hierarchy } = this;
    // Only a subclass in this module shows the slots of another module's class.
    const point =
      address === undefined
        ? classes.flatMap((name) => hierarchy.pointsOf(hierarchy.table.named(name)).at(0) ?? []).at(0)
        : hierarchy.pointAt(address);
    return !!point && this.interfaces.isDestructor(point, slot);
  }

  /** The variants of one constructor or destructor are spelt alike, and so is an alias without its suffix. */
  private isFolded(entry: number): boolean {
    const symbols = this.code.module.symbolsAt(entry).filter(isFunction);
    return symbols.length > 1 && unique(symbols.map(({ name }) => demangle(name.split('.')[0]))).length > 1;
  }
}
