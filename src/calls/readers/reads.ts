// The places other than calls that trust a vptr. Each gets a check for a vtable that need have no slot.
import type { Hierarchy } from '../../classes/hierarchy.js';
import type { CxxClass } from '../../classes/model.js';
import type { AnalysedFunction, FunctionCache } from '../../x86/analysed-function.js';
import type { Routine } from '../../x86/code-index.js';
import { Op } from '../../x86/decode/forms.js';
import { Register } from '../../x86/registers.js';
import { type Demand, type Evidence, NO_SLOT, type VirtualCall } from '../model.js';
import type { SlotUse } from '../shapes.js';
import type { CastFinder } from './casts.js';
import { findHeaderReads, type HeaderRead, mayReadHeader } from './header-reads.js';

/** That an object has a vptr, by something other than the shape of the read. Its classes may be unknown. */
export interface Account {
  readonly evidence: Evidence;
  readonly classes: readonly CxxClass[];
}

export class ReadFinder {
  /** A vtable that can be written, and has neither RTTI nor a slot, cannot be told from a forged one. */
  private readonly hasFacelessVtables: boolean;

  constructor(
    private readonly functions: FunctionCache,
    private readonly hierarchy: Hierarchy,
    private readonly casts: CastFinder,
  ) {
    const { memory } = functions.code.module;
    this.hasFacelessVtables = hierarchy.points.some(
      ({ address, owner }) => owner?.nameAddress === undefined && !memory.mayHoldConstants(address - 1),
    );
  }

  mayFindIn(routine: Routine): boolean {
    return this.casts.users.has(routine) || mayReadHeader(this.functions.code, routine);
  }

  findIn(fn: AnalysedFunction, accountOf: (use: SlotUse) => Account | undefined): VirtualCall[] {
    const { addresses, routine } = fn.body;
    const casts = this.casts.findIn(fn).map(({ branch, classes }): VirtualCall => {
      const address = addresses[branch];
      const checkpoint = { address, register: Register.Rdi, holdsObject: true, demand: this.demandFor(classes) };
      return { address, routine, read: 'dynamic-cast', evidence: 'cast', checkpoints: [checkpoint] };
    });
    const headerReads = (this.hasFacelessVtables ? [] : findHeaderReads(fn)).flatMap((read) => {
      const { kind, use } = read;
      const account = this.opensMethod(fn, read) ? undefined : accountOf(use);
      if (!account) return [];
      const checkpoint = {
        address: addresses[use.at],
        register: use.register,
        demand: this.demandFor(account.classes),
      };
      return {
        address: addresses[use.slotLoad],
        routine,
        read: kind,
        evidence: account.evidence,
        checkpoints: [checkpoint],
      };
    });
    return [...casts, ...headerReads];
  }

  private demandFor(classes: readonly CxxClass[]): Demand {
    const isKnown = classes.length > 0 && classes.every((type) => this.hierarchy.canBeChecked(type));
    return { strength: isKnown ? 'class' : 'vtable', classes: isKnown ? classes : [], slot: NO_SLOT };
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
