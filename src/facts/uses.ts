// Describes the uses of a vptr in one function.
import { guardsIn } from '../calls/guards.js';
import { type CallShape, objectsBehind, type SlotUse, soleObjectOf } from '../calls/shapes.js';
import { append } from '../support/collections.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { alwaysPasses } from '../x86/flow/paths.js';
import { originOf, type Value } from '../x86/flow/values.js';
import type { Context } from './context.js';
import { ofFunctionObject } from './idioms/function-objects.js';
import { showsCTable } from './idioms/plain-tables.js';
import { SharedPointers } from './idioms/shared-pointers.js';
import { CONFLICT } from './knowledge.js';
import { isSettled, ObjectDescriber, UNKNOWN_OBJECT } from './objects.js';
import { followsTestOfTag } from './storage/tags.js';
import { declared, Trust, type UseFacts } from './summary.js';

/** How many of the other calls on an object are tried as the one that dominates a call. */
const MOST_DOMINATORS_TRIED = 4;

interface DescribedCall {
  readonly use: SlotUse;
  readonly shape: CallShape;
  readonly object: Value;
  readonly facts: UseFacts;
}

export class UseDescriber {
  private readonly objects: ObjectDescriber;
  private readonly sharedPointers: SharedPointers;
  /** By origin and offset, the calls whose object is one single value. */
  private readonly callsByObject = new Map<string, DescribedCall[]>();

  constructor(
    context: Context,
    private readonly fn: AnalysedFunction,
  ) {
    this.objects = new ObjectDescriber(context, fn);
    this.sharedPointers = new SharedPointers(fn, context.hierarchy);
  }

  /** `shape` is set for an ordinary call. `values` may stand in for the objects that the vptr is read from. */
  describe(use: SlotUse, shape?: CallShape, values = objectsBehind(this.fn, use)): UseFacts {
    const { fn, objects } = this;
    const placesOf = (load: number): number[] =>
      use.throughMemberPointer ? [load] : [load, use.at, shape?.branch ?? use.at];
    const described = values.map(([object, load]) => {
      const released = declared(this.sharedPointers.releaseOf(object, load, use.slot), Trust.Sure);
      const declarations = objects.declarationsOf(object, placesOf(load), shape);
      // The counts outlive whatever is built beside them, and keep their class.
      if (released.length > 0) return { ...UNKNOWN_OBJECT, declarations: [...declarations, ...released] };
      return objects.describe(object, load, shape?.branch ?? use.at, declarations);
    });
    const mayBeHandle = values.some(([object, load]) => objects.dwarf.mayBeHandle(object, placesOf(load)));
    const isHandle = mayBeHandle && values.every(([object, load]) => objects.dwarf.showsHandle(object, placesOf(load)));
    const showsTable = isHandle || (!!shape && showsCTable(fn, use, shape));
    const facts: UseFacts = {
      slot: use.slot,
      objects: described.concat(use.otherVptrs.map((vptr) => objects.describeKnownVptr(vptr))),
      // The compiler may have merged a virtual call with one on a C handle.
      idiom: mayBeHandle ? CONFLICT : shape && !showsTable ? ofFunctionObject(fn, use) : undefined,
      speculativeTargets: shape
        ? guardsIn(fn)
            .targetsOf(use)
            .map(({ symbol, offset }) => symbol?.name ?? offset)
        : [],
      showsTable,
      dominator: undefined,
    };
    const object = shape && !use.throughMemberPointer ? soleObjectOf(fn, use) : undefined;
    // A local or a global may be a buffer, which holds one object after another.
    if (object && object.kind !== 'frame' && object.kind !== 'constant')
      append(this.callsByObject, `${originOf(object)} ${object.offset}`, { use, shape: shape!, object, facts });
    return facts;
  }

  /** To be called once, after every use has been described. */
  linkDominators(): void {
    for (const calls of this.callsByObject.values()) {
      calls.sort((a, b) => a.use.slotLoad - b.use.slotLoad);
      for (const call of calls) this.findDominator(call, calls);
    }
  }

  private findDominator(call: DescribedCall, calls: readonly DescribedCall[]): void {
    const { fn } = this;
    const { use, shape, object, facts } = call;
    if (calls.length === 1 || facts.objects.every(({ declarations }) => isSettled(declarations))) return;
    const position = calls.indexOf(call);
    const earlier = calls.slice(Math.max(position - MOST_DOMINATORS_TRIED, 0), position).reverse();
    const dominator = [...earlier, ...(position > MOST_DOMINATORS_TRIED ? [calls[0]] : [])].find(
      (other) => other.use.slotLoad !== use.slotLoad && alwaysPasses(fn.graph, object.at, [other.use.slotLoad], use.at),
    );
    if (!dominator || followsTestOfTag(fn, object, shape.branch, dominator.use.slotLoad)) return;
    // A pool's block may be given another tenant.
    if (this.objects.lifetimes.mayBeHandedOn(object, dominator.use.slotLoad, use.at)) return;
    const address = fn.body.addresses[dominator.use.slotLoad];
    facts.dominator = { use: dominator.facts, address, reuse: this.objects.lifetimes.reuseOf(object) };
  }
}
