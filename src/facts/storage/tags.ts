// A variant or a tagged union starts as one thing, and any function may make it another. Its users ask the tag first, so
// what an object was built as says nothing where a small field beside it is tested on the way to the use. The test
// need not lead to a branch: Clang leaves it behind when it merges two paths that compile alike.
import { WORD } from '../../elf/constants.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { Op } from '../../x86/decode/forms.js';
import { alwaysPasses } from '../../x86/flow/paths.js';
import { haveSameOrigin, type Value } from '../../x86/flow/values.js';

/** How many instructions may lie between the read of a tag and the branch on it. */
const FURTHEST_BRANCH = 8;
/** How far, in bytes, a tag may lie from a local or a global. Nothing shows where those end. */
const FURTHEST_TAG = 32 * WORD;
const COMPARISONS = [Op.Compare, Op.Test];

/** `since` is the instruction from which the way counts, if that is not the object's origin. */
export function followsTestOfTag(fn: AnalysedFunction, object: Value, use: number, since?: number): boolean {
  const { body, flow, graph } = fn;
  const { addressTaken } = body.code.references;
  const isVariable = object.kind === 'frame' || object.kind === 'constant';
  const isBeside = (place: Value): boolean =>
    place.kind === object.kind &&
    (isVariable ? Math.abs(place.offset - object.offset) < FURTHEST_TAG : haveSameOrigin(place, object)) &&
    // That is a static variable's guard.
    !(place.kind === 'constant' && addressTaken.has(place.offset));
  const tests = fn.derived(findTests).filter((test) => flow.addressOf(test).some(isBeside));
  return tests.length > 0 && alwaysPasses(graph, since ?? (isVariable ? -1 : object.at), tests, use);
}

/** The reads of less than a word that are compared, or decide the next branch. */
function findTests(fn: AnalysedFunction): number[] {
  return fn.body
    .indexesOf(({ memory, op, width, writesMemory }) => !!memory && op !== Op.Lea && !writesMemory && width < WORD)
    .filter((index) => COMPARISONS.includes(fn.body.forms[index].op) || decidesBranch(fn, index));
}

function decidesBranch({ body, graph }: AnalysedFunction, index: number): boolean {
  let derived = body.forms[index].mayWrite;
  let areFlagsDerived = body.forms[index].overwritesFlags;
  for (let next = index + 1; next <= index + FURTHEST_BRANCH && graph.fallsThrough[next - 1]; next++) {
    const { op, mayRead, mayWrite, overwrites, overwritesFlags } = body.forms[next];
    if (op >= Op.Call) return op === Op.ConditionalJump && areFlagsDerived;
    const isDerived = (mayRead & derived) !== 0;
    if (overwritesFlags) areFlagsDerived = isDerived;
    derived = isDerived ? derived | mayWrite : derived & ~overwrites;
  }
  return false;
}
