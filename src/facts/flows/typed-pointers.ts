// Machine code does not show whether a pointer has one type, or is a `void *` or a variant that each path takes for its
// own. But such a path is chosen before the first word is read, unless an optimiser has hoisted that.
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { IMMEDIATE, Op } from '../../x86/decode/forms.js';
import { Register } from '../../x86/registers.js';
import { haveSameOrigin, type Value } from '../../x86/flow/values.js';

/** Whether an instruction reads or writes an object. */
export function accessesObject({ body, flow }: AnalysedFunction, index: number, object: Value): boolean {
  const { op, memory } = body.forms[index];
  if (!memory || op === Op.Lea || memory.base === Register.Rsp || memory.base === Register.Rip) return false;
  const addresses = flow.addressOf(index);
  return addresses.length === 1 && haveSameOrigin(addresses[0], object) && addresses[0].offset >= object.offset;
}

/** Whether a function reads an argument's first word before it branches on anything but its being null. */
export function readsFirstWordAtOnce(fn: AnalysedFunction, argument: Value): boolean {
  const { body, graph, flow } = fn;
  const isNullTest = (index: number): boolean => {
    const { op, first, second } = body.forms[index];
    const isTest =
      op === Op.Test ? first === second : op === Op.Compare && second === IMMEDIATE && body.immediate(index) === 0;
    return isTest && flow.overlap([argument], flow.ofOperand(index, first));
  };
  for (let index = body.entry; graph.fallsThrough[index]; index++) {
    if (accessesObject(fn, index, argument) && flow.addressOf(index)[0].offset === argument.offset) return true;
    const { op, mnemonic } = body.forms[index];
    if (op === Op.ConditionalJump && !(mnemonic === 'je' && index > 0 && isNullTest(index - 1))) return false;
  }
  return false;
}
