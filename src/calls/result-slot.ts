// A function that returns a large object gets the room for it in rdi, and its first real argument in rsi. Its name
// does not show that, but its code often does.
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { MEMORY, Op } from '../x86/forms.js';
import { Register } from '../x86/registers.js';
import type { Value } from '../x86/values.js';
import { findCallShapes } from './shapes.js';

export type ResultSlot = 'no' | 'perhaps' | 'yes';

const isFirstArgument = (value: Value): boolean => value.kind === 'argument' && value.register === Register.Rdi;

/** Whether rdi holds room for the result at a function's entry. */
export function hasResultSlot(fn: AnalysedFunction): ResultSlot {
  const { body, graph, flow } = fn;
  const holdsIt = (index: number, register: Register): boolean =>
    flow.inRegister(index, register).some((value) => isFirstArgument(value) && value.offset === 0);
  const mayHoldIt = (index: number, register: Register): boolean =>
    holdsIt(index, register) ||
    // The search may have given up, or a callee may have handed the address back.
    flow
      .inRegister(index, register)
      .some(({ kind, at }) => (kind === 'unknown' && at === index) || (kind === 'result' && holdsIt(at, Register.Rdi)));
  // The function must return the address, or leave that to the one that it jumps to. Thunks hide both.
  for (const index of body.code.hasRetpolines ? [] : fn.branches) {
    const { op } = body.forms[index];
    if (op === Op.Return && !mayHoldIt(index, Register.Rax)) return 'no';
    const isTailCall = op === Op.Jump && graph.targetsOf(index).length === 0 && fn.frame.stackPointer[index] === 0;
    if (isTailCall && !mayHoldIt(index, Register.Rdi)) return 'no';
  }
  if (isReadBeforeWritten(fn)) return 'no';
  const passesItOn = findCallShapes(fn).some(
    ({ branch, thisRegister }) => thisRegister === Register.Rsi && holdsIt(branch, Register.Rdi),
  );
  return passesItOn ? 'yes' : 'perhaps';
}

/** Room for a result holds nothing yet, so no path from the entry reads it first. */
function isReadBeforeWritten({ body, graph, flow }: AnalysedFunction): boolean {
  const seen = new Set([body.entry]);
  for (const index of seen) {
    const form = body.forms[index];
    const touchesIt = form.memory && form.op !== Op.Lea && flow.addressOf(index).some(isFirstArgument);
    if (touchesIt && !(form.op === Op.Move && form.first === MEMORY)) return true;
    // Once its address has gone elsewhere, anything may have filled it.
    if (touchesIt || (form.op === Op.Call && mayReceiveIt(flow, index))) continue;
    if (form.writesMemory && flow.addressOf(index).some(({ kind }) => kind !== 'frame' && kind !== 'argument'))
      continue;
    if (graph.fallsThrough[index]) seen.add(index + 1);
    for (const target of graph.targetsOf(index)) seen.add(target);
  }
  return false;
}

function mayReceiveIt(flow: AnalysedFunction['flow'], call: number): boolean {
  return [Register.Rdi, Register.Rsi, Register.Rdx].some((register) =>
    flow.inRegister(call, register).some((value) => isFirstArgument(value) || value.kind === 'frame'),
  );
}
