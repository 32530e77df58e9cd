// `std-function` evidence: the call copies or destroys what a `std::function` of libc++ holds, which is inlined wherever
// one is used. The holder has a buffer of 32 bytes, and then a pointer to its object, which may lie in that buffer. Other
// holders may be laid out alike, so it holds only if
// - every path to the call compares that very pointer with the buffer's address;
// - the function calls both slots of a pair: one for an object in the buffer, and one for an object elsewhere.
import { findCallShapes, objectsBehind, type SlotUse } from '../../calls/shapes.js';
import { WORD } from '../../elf/constants.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { Op } from '../../x86/decode/forms.js';
import { alwaysPasses } from '../../x86/flow/paths.js';
import { haveSameOrigin, shifted, type Value } from '../../x86/flow/values.js';
import { isGeneral, Register } from '../../x86/registers.js';
import { type Knowledge, polymorphic } from '../knowledge.js';

const BUFFER_SIZE = 4 * WORD;
/** The lower slot of each pair: to copy, and to destroy. */
const PAIRS = [2, 4];
/** How many instructions before a call the comparison is sought. */
const FURTHEST_COMPARISON = 16;

interface Holder {
  readonly comparison: number;
  readonly pointer: Value;
  readonly buffer: Value;
}

export function ofFunctionObject(fn: AnalysedFunction, use: SlotUse): Knowledge | undefined {
  const { at, slot, slotLoad } = use;
  const lower = slot & ~1;
  if (!PAIRS.includes(lower)) return undefined;
  const holder = holdersBefore(fn, at).find(
    (each) => isHeldBy(fn, each, use) && alwaysPasses(fn.graph, each.pointer.at, [each.comparison], at),
  );
  if (!holder) return undefined;
  // The two calls are often merged into one, which chooses its slot.
  const isIndexed = fn.body.forms[slotLoad].memory!.index !== Register.None;
  const mayReadNext = fn.flow.addressOf(slotLoad).some(({ offset }) => offset === (slot + 1) * WORD);
  const choosesSlot = slot === lower && (isIndexed || mayReadNext);
  const isOtherOfPair = (other: SlotUse): boolean => other.slot === (slot ^ 1) && isHeldBy(fn, holder, other);
  const isPaired = choosesSlot || findCallShapes(fn).some(({ uses }) => uses.some(isOtherOfPair));
  return isPaired ? polymorphic('std-function') : undefined;
}

function holdersBefore({ body, graph, flow }: AnalysedFunction, call: number): Holder[] {
  const holders: Holder[] = [];
  const reached = new Set([call]);
  for (const comparison of reached) {
    if (reached.size < FURTHEST_COMPARISON) for (const source of graph.predecessorsOf(comparison)) reached.add(source);
    const { op, width, first, second } = body.forms[comparison];
    if (op !== Op.Compare || width !== WORD || !isGeneral(first) || !isGeneral(second)) continue;
    const operands = [first, second].map((each) => flow.inRegister(comparison, each).filter(({ isStale }) => !isStale));
    if (operands.some(({ length }) => length !== 1)) continue;
    for (const [[pointer], [buffer]] of [operands, operands.toReversed()]) {
      const isPointer = pointer.kind === 'load' && pointer.offset === 0;
      if (isPointer && flow.overlap([shifted(buffer, BUFFER_SIZE)], flow.sourceOf(pointer)))
        holders.push({ comparison, pointer, buffer });
    }
  }
  return holders;
}

function isHeldBy(fn: AnalysedFunction, { pointer, buffer }: Holder, use: SlotUse): boolean {
  const objects = objectsBehind(fn, use);
  const isIt = (object: Value): boolean =>
    [pointer, buffer].some((each) => haveSameOrigin(each, object) && each.offset === object.offset);
  return objects.length > 0 && objects.every(([object]) => isIt(object));
}
