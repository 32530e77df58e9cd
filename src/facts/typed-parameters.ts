// Machine code does not show whether a parameter has one type, or is a `void *` that each path casts to its own. But
// unoptimised code chooses such a path before it reads the object's first word.
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { IMMEDIATE, Op } from '../x86/decode/forms.js';
import { parameterHomes } from '../x86/flow/escaped-slots.js';
import type { Value } from '../x86/flow/values.js';

/** Whether a function is unoptimised, and reads a parameter's first word at `load` before any branch but a null test. */
export function hasOneType({ body, graph, frame, flow }: AnalysedFunction, parameter: Value, load: number): boolean {
  const isNullTest = (index: number): boolean => {
    const { op, first, second } = body.forms[index];
    const isTest =
      op === Op.Test ? first === second : op === Op.Compare && second === IMMEDIATE && body.immediate(index) === 0;
    return isTest && flow.overlap([parameter], flow.ofOperand(index, first));
  };
  if (parameterHomes(body, frame).size === 0) return false;
  for (let index = body.entry; index !== load; index++) {
    const { op, mnemonic } = body.forms[index];
    if (!graph.fallsThrough[index]) return false;
    if (op === Op.ConditionalJump && !(mnemonic === 'je' && index > 0 && isNullTest(index - 1))) return false;
  }
  return true;
}
