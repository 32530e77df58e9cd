// Machine code does not show whether a pointer has one type, or is a `void *` that each path casts to its own. But to
// branch on one of the object's fields, a function must know a type that suits all that it may be given.
import { WORD } from '../../elf/constants.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { parameterHomes } from '../../x86/flow/exposed-slots.js';
import { IMMEDIATE, Op } from '../../x86/decode/forms.js';
import { Register } from '../../x86/registers.js';
import { haveSameOrigin, type Value } from '../../x86/flow/values.js';

/** How many instructions may lie between the read of a field and the branch on it. */
const FURTHEST_BRANCH = 12;

/** Whether an instruction reads or writes an object, at `lowestOffset` or beyond. */
export function accessesObject(
  { body, flow }: AnalysedFunction,
  index: number,
  object: Value,
  lowestOffset = 0,
): boolean {
  const { op, memory } = body.forms[index];
  if (!memory || op === Op.Lea || memory.base === Register.Rsp || memory.base === Register.Rip) return false;
  const addresses = flow.addressOf(index);
  return (
    addresses.length === 1 &&
    haveSameOrigin(addresses[0], object) &&
    addresses[0].offset >= object.offset + lowestOffset
  );
}

/** Whether an instruction reads a field that decides the next branch. A mere read may be two, hoisted into one. */
export function testsField(fn: AnalysedFunction, index: number, object: Value): boolean {
  if (!accessesObject(fn, index, object, WORD)) return false;
  const { body, graph } = fn;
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

/**
 * Whether a function shows an argument's type before it branches on anything but its being null. Unoptimised code has
 * nothing hoisted or merged, so there any access shows it.
 */
export function isTypedOnEntry(fn: AnalysedFunction, argument: Value): boolean {
  const { body, graph, frame, flow } = fn;
  const showsType = parameterHomes(body, frame).size > 0 ? accessesObject : testsField;
  const isNullTest = (index: number): boolean => {
    const { op, first, second } = body.forms[index];
    const isTest =
      op === Op.Test ? first === second : op === Op.Compare && second === IMMEDIATE && body.immediate(index) === 0;
    return isTest && flow.overlap([argument], flow.ofOperand(index, first));
  };
  for (let index = body.entry; graph.fallsThrough[index]; index++) {
    if (showsType(fn, index, argument)) return true;
    const { op, mnemonic } = body.forms[index];
    if (op === Op.ConditionalJump && !(mnemonic === 'je' && index > 0 && isNullTest(index - 1))) return false;
  }
  return false;
}
