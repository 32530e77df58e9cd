// The places other than calls that trust a vptr. Each gets a check for a vtable that need have no slot.
import type { Hierarchy } from '../../classes/hierarchy.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import type { CodeIndex, Routine } from '../../x86/code-index.js';
import { Op } from '../../x86/decode/forms.js';
import { findHeaderReads, type HeaderRead, mayReadHeader } from './header-reads.js';

export class ReadFinder {
  /** A vtable that can be written, and has neither RTTI nor a slot, cannot be told from a forged one. */
  private readonly hasFacelessVtables: boolean;

  constructor(
    private readonly code: CodeIndex,
    private readonly hierarchy: Hierarchy,
  ) {
    this.hasFacelessVtables = hierarchy.points.some(
      ({ address, owner }) => owner?.nameAddress === undefined && !code.module.memory.mayHoldConstants(address - 1),
    );
  }

  mayFindIn(routine: Routine): boolean {
    return !this.hasFacelessVtables && mayReadHeader(this.code, routine);
  }

  findIn(fn: AnalysedFunction): HeaderRead[] {
    if (this.hasFacelessVtables || !fn.body.routine.readsBelowPointer) return [];
    return findHeaderReads(fn).filter((read) => !this.opensMethod(fn, read));
  }

  /** A thunk reads the vptr that its caller has just checked, and its `this` is not of the class that it is named for. */
  private opensMethod({ body, flow }: AnalysedFunction, { kind, use }: HeaderRead): boolean {
    const { entry } = body.routine;
    const isThunk = body.code.module.symbolsAt(entry).some(({ name }) => /^_ZT[vc]/.test(name));
    const isOnlyListed = this.hierarchy.listingsOf(entry).length > 0 && body.code.callersOf(entry).length === 0;
    return (
      kind === 'base-offset' &&
      (isThunk || isOnlyListed) &&
      use.at >= body.entry &&
      body.forms.slice(body.entry, use.at).every(({ op }) => op < Op.Call) &&
      use.vptrs.every((vptr) => flow.sourceOf(vptr).every((object) => object.kind === 'argument'))
    );
  }
}
