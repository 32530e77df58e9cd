// `same-object` evidence: what one call shows about an object holds for a later use of it. It holds if
// - both use the very same value. A place that is read twice may hold a `void *` that has changed in between;
// - the call runs on every path to the use, as each path may cast the pointer to something else;
// - nothing is built in the object's place meanwhile.
import { alwaysPasses } from '../../x86/flow/paths.js';
import { haveSameOrigin } from '../../x86/flow/values.js';
import { despiteRebuilding } from '../constructors/rebuilding.js';
import type { Context } from '../context.js';
import { isConflict, type Knowledge, via } from '../knowledge.js';
import type { Facts, Source, Use } from '../model.js';
import { type Call, callsIn } from '../subjects.js';

/** Beyond this many calls in one function, comparing each with each is not worth its time. */
const MOST_CALLS = 400;

export class SameObject implements Source {
  constructor(private readonly context: Context) {}

  ofLaterUse(use: Use, facts: Facts): void {
    const { fn, sole } = use;
    if (!sole || !fn.body.routine.hasIndirectBranch || callsIn(fn).size > MOST_CALLS) return;
    for (const call of callsIn(fn).values()) {
      if (call !== use && call.sole?.offset === sole.offset && haveSameOrigin(call.sole, sole))
        facts.witnesses.push({ from: call, carry: (shown) => this.carry(shown, call, use) });
    }
  }

  private carry(shown: Knowledge, { vptr }: Call, use: Use): Knowledge | undefined {
    const { fn, at, sole } = use;
    if (isConflict(shown) || !alwaysPasses(fn.graph, sole!.at, [vptr.slotLoad], at)) return undefined;
    const claims = shown.claims?.map((claim) => ({ ...claim, hasSlot: Math.max(claim.hasSlot ?? 0, vptr.slot) }));
    return via(
      'declared',
      fn.body.addresses[vptr.slotLoad],
      despiteRebuilding(this.context, use, vptr.slotLoad, { evidence: 'same-object', claims }),
    );
  }
}
