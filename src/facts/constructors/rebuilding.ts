// While an object is built or destroyed it holds the vptrs of its bases, and another may be built in its place. This
// holds if that happens in the object's own function, or in one that it is passed to directly.
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import type { Value } from '../../x86/flow/values.js';
import { Register } from '../../x86/registers.js';
import type { Context } from '../context.js';
import { type Knowledge, loosened, polymorphic, withoutClass } from '../knowledge.js';
import type { Facts, Origin, Source, Successors, Use } from '../model.js';
import { fromConstructions } from './constructions.js';
import { storesToVptr } from './first-word.js';
import { becomesHandle } from './handles.js';
import { followsTestOfTag } from './tags.js';

const MOST_SUMS = 16;

export class Rebuilding implements Source {
  constructor(private readonly context: Context) {}

  ofOrigin({ use: { fn, at, shape }, object }: Origin, facts: Facts): void {
    // What was last built in a local is all that it holds.
    const isLastBuilt = object.kind === 'frame' && facts.statements.length === 0 && !!facts.arrivals[0]?.claims;
    if (isLastBuilt) return;
    facts.successors = () => successorsOf(this.context, fn, object);
    facts.mayBeVariant = () => followsTestOfTag(fn, object, shape?.branch ?? at);
  }
}

/** What is left for a use of what an earlier instruction shows of its sole object. The two may see different ones. */
export function despiteRebuilding(
  context: Context,
  { fn, at, shape, sole }: Use,
  earlier: number,
  shown: Knowledge,
): Knowledge | undefined {
  const successors = successorsOf(context, fn, sole!);
  if (successors?.includes(undefined) || followsTestOfTag(fn, sole!, shape?.branch ?? at, earlier)) return undefined;
  return { ...(successors ? withoutClass(shown)! : shown), isOfMoment: true };
}

/** What else a function may leave in an object's place. Undefined if it leaves the vptr alone. */
function successorsOf(context: Context, fn: AnalysedFunction, object: Value): Successors | undefined {
  const { constructions, folding, parameters } = context;
  const isOwnObject =
    object.kind === 'argument' &&
    object.register === Register.Rdi &&
    folding.namesOf(fn.body.routine.entry).some(({ name }) => parameters.signatureOf(name)?.isConstructorOrDestructor);
  const handles = !isOwnObject && object.kind !== 'frame' && becomesHandle(context, fn, object) ? [undefined] : [];
  const isRebuilt = (whole: Value): boolean =>
    constructions.of(fn, whole).length > 0 || constructions.isRebuiltOutOfSight(fn, whole);
  if ((!isOwnObject && constructions.isRebuiltOutOfSight(fn, object)) || wholesAround(fn, object).some(isRebuilt))
    return [...handles, polymorphic('constructor')];
  const built = constructions.of(fn, object);
  const stores = storesToVptr(fn, object);
  if (built.length + stores.length === 0 && !isOwnObject && handles.length === 0) return undefined;
  const areAllSeen = !isOwnObject && stores.every((store) => built.some(({ at }) => at === store));
  const successors = built.map((each) => fromConstructions([each]) ?? polymorphic('constructor'));
  return [...handles, ...(areAllSeen ? successors : successors.map((each) => loosened(each)!))];
}

/** A virtual base is found by adding an offset to the object around it, which may be a virtual base in its turn. */
function wholesAround({ flow }: AnalysedFunction, object: Value): Value[] {
  const wholes = object.kind === 'sum' ? flow.termsOf(object).flat() : [];
  const seen = new Set([object.at]);
  for (const whole of wholes) {
    if (whole.kind !== 'sum' || seen.has(whole.at) || seen.size > MOST_SUMS) continue;
    seen.add(whole.at);
    wholes.push(...flow.termsOf(whole).flat());
  }
  return wholes;
}
