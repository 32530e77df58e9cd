// `callee` evidence: the object is also passed to a function that says what it takes. It holds if
// - the very same value is passed: it has one origin, and is not the previous round's;
// - the callee is no clone, hides no folded twin, and uses the object (see `ObjectOrigins.takenBy`);
// - that call comes first on every path. On another path the pointer may be cast to something else, so it counts there
//   only if one of the object's fields is tested before the paths part, and then it gives only the root class.
import type { Hierarchy } from '../../classes/hierarchy.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { Op } from '../../x86/decode/forms.js';
import { alwaysPasses } from '../../x86/flow/paths.js';
import { Register } from '../../x86/registers.js';
import { haveSameOrigin, type Value } from '../../x86/flow/values.js';
import { declaredAs, type Knowledge, polymorphic } from '../knowledge.js';
import { testsField } from './typed-pointers.js';

/** A direct call whose first argument has a single origin. */
export interface DirectCall {
  readonly call: number;
  readonly entry: number;
  readonly passed: Value;
}

export function findDirectCalls(
  { body, flow, branches }: AnalysedFunction,
  isOfInterest: (entry: number) => boolean,
): DirectCall[] {
  const calls: DirectCall[] = [];
  for (const call of branches) {
    const entry = body.forms[call].op === Op.ConditionalJump ? undefined : body.calleeOf(call)?.address;
    const passed = entry !== undefined && isOfInterest(entry) ? flow.inRegister(call, Register.Rdi) : [];
    if (passed.length === 1) calls.push({ call, entry: entry!, passed: passed[0] });
  }
  return calls;
}

/** What the functions say that the same object is passed to directly. */
export function fromCallees(
  fn: AnalysedFunction,
  hierarchy: Hierarchy,
  object: Value,
  use: number,
  calls: readonly DirectCall[],
  takenBy: (entry: number, register: Register) => Knowledge | undefined,
): Knowledge | undefined {
  if (object.kind === 'frame' || object.kind === 'constant') return undefined;
  const precedes = (first: number, second: number): boolean => alwaysPasses(fn.graph, object.at, [first], second);
  const accounts = calls
    .filter(({ passed }) => passed.offset === object.offset && haveSameOrigin(passed, object))
    .map(({ call, entry }) => ({ call, knowledge: takenBy(entry, Register.Rdi) }))
    .filter(({ knowledge }) => knowledge);
  const earlier = accounts.find(({ call }) => precedes(call, use));
  if (earlier || accounts.length === 0 || object.offset !== 0) return earlier?.knowledge;
  const tests = fn.body.forms.flatMap((_, index) =>
    testsField(fn, index, object) && precedes(index, use) ? index : [],
  );
  const sibling = accounts.find(({ call }) => tests.some((test) => precedes(test, call)));
  return sibling && atRoots(hierarchy, sibling.knowledge!);
}

/** Each path may cast the pointer down to a class of its own, so all that they share is the hierarchy. */
function atRoots(hierarchy: Hierarchy, knowledge: Knowledge): Knowledge {
  const roots = knowledge.claims?.map(({ type }) => hierarchy.highestWithSlot(type, 0));
  if (!roots || roots.includes(undefined)) return polymorphic(knowledge.evidence);
  return declaredAs(
    knowledge.evidence,
    roots.flatMap((each) => each!),
  );
}
