// Whether the stack carries arguments, which the model of memory does not follow.
import { AnalysedFunction } from '../../../x86/analysed-function.js';
import type { Body } from '../../../x86/body.js';
import type { Callee, CodeIndex } from '../../../x86/code-index.js';
import { MEMORY, Op } from '../../../x86/decode/forms.js';
import { Register } from '../../../x86/registers.js';

/** How many instructions after its destination is set a copy is made. */
const FURTHEST_COPY = 8;
/** How many bytes of other arguments may come before a record. */
const FURTHEST_RECORD = 32;
const LONGEST_FAILURE = 512;

/** Whether a function copies many bytes to the top of the stack, as it does to pass a large record by value. */
export function passesRecord(body: Body): boolean {
  const { forms } = body;
  const copies = (index: number): boolean =>
    forms[index].op === Op.Call
      ? (body.calleeOf(index)?.name?.includes('memcpy') ?? false)
      : forms[index].first === MEMORY && forms[index].second === MEMORY;
  const pointsAtTop = (index: number): boolean => {
    const { op, second, memory } = forms[index];
    if (op !== Op.Lea) return op === Op.Move && second === Register.Rsp;
    return memory!.base === Register.Rsp && body.displacement(index) <= FURTHEST_RECORD;
  };
  return body
    .indexesOf(({ first }) => first === Register.Rdi)
    .filter(pointsAtTop)
    .some((start) => forms.slice(start, start + FURTHEST_COPY).some((_, distance) => copies(start + distance)));
}

/** Whether a function that never returns may take arguments from the stack. Those of the libraries take none. */
export function mayReadStack(code: CodeIndex, { address }: Callee): boolean {
  if (address === undefined) return false;
  const routine = code.routineAt(address);
  if (!routine?.isDecodable || routine.parts.some(({ start, end }) => end - start > LONGEST_FAILURE)) return true;
  const { body, frame } = new AnalysedFunction(code, routine);
  return body.forms.some(({ memory }, index) =>
    memory?.base === Register.Rsp ? !(frame.baseOf(index) < 0) : frame.baseOf(index) >= 0,
  );
}
