import type { ControlFlow } from './control-flow.js';
import { Op } from '../decode/forms.js';
import { ARGUMENT_REGISTERS, CALLEE_SAVED, GENERAL, has, Register, type RegisterSet, setOf } from '../registers.js';
import type { StackFrame } from './stack-frame.js';

/** The flags, as one more bit in a set of general registers. */
export const FLAGS: RegisterSet = 1 << 16;

const EVERYTHING = GENERAL | FLAGS;
/** rax counts a variadic call's vector arguments. */
const ARGUMENTS = setOf(...ARGUMENT_REGISTERS, Register.Rax);
/** Under the Microsoft convention a function must also keep rsi and rdi. */
const RESULTS = setOf(Register.Rax, Register.Rdx, Register.Rsi, Register.Rdi);
const CLOBBERED_BY_ANY_CALL = (GENERAL & ~CALLEE_SAVED) | FLAGS;
const LONGEST_SEARCH = 2000;

/**
 * The general registers and flags whose value before an instruction nothing will read. Unless the function is known to
 * call unknown code, its callers may rely on every register that it leaves alone.
 */
export function deadBefore(graph: ControlFlow, frame: StackFrame, start: number, callsUnknownCode = true): RegisterSet {
  const { body } = graph;
  let live = CALLEE_SAVED;
  let budget = LONGEST_SEARCH;
  const searched = new Map<number, RegisterSet>();
  const pending: [index: number, undecided: RegisterSet][] = [[start, EVERYTHING]];
  for (let next = pending.pop(); next; next = pending.pop()) {
    let [index, undecided] = next;
    for (; (undecided &= ~live) !== 0; index++) {
      if (graph.isLabel[index]) {
        const before = searched.get(index) ?? 0;
        searched.set(index, before | undecided);
        if ((undecided &= ~before) === 0) break;
      }
      const form = body.forms[index];
      live |= undecided & (budget-- > 0 ? readBy(graph, frame, index) : EVERYTHING);
      undecided &= ~overwrittenBy(graph, index);
      const mayLeave = form.op > Op.Call && graph.targetsOf(index).length === 0;
      if (mayLeave && !callsUnknownCode) live |= undecided & GENERAL;
      if (form.op !== Op.Call) for (const target of graph.targetsOf(index)) pending.push([target, undecided]);
      if (graph.fallsThrough[index]) continue;
      if (form.op < Op.Call || form.op === Op.ConditionalJump) live |= undecided;
      break;
    }
  }
  return EVERYTHING & ~live;
}

function readBy(graph: ControlFlow, frame: StackFrame, index: number): RegisterSet {
  const { body } = graph;
  const form = body.forms[index];
  const explicit = (form.mayRead & GENERAL) | (form.readsFlags ? FLAGS : 0);
  if (form.op === Op.Return) return RESULTS;
  if (form.op < Op.Call || form.op === Op.Trap) return explicit;
  const asCall = explicit | ARGUMENTS | staticChain(graph, index) | setOf(body.indirectOperand(index) ?? Register.None);
  if (form.op === Op.Call) return asCall;
  if (body.targetOf(index) !== undefined && graph.targetsOf(index).length > 0) return explicit;
  if (graph.hasWildJump) return EVERYTHING;
  if (frame.stackPointer[index] === 0) {
    // A frameless cold part looks like another function, but nothing calls it.
    const target = body.targetOf(index);
    const mayBeColdPart = target !== undefined && !isKnownFunction(graph, index, target);
    return mayBeColdPart ? EVERYTHING : asCall;
  }
  return graph.targetsOf(index).length > 0 || body.targetOf(index) === undefined ? asCall : EVERYTHING;
}

function isKnownFunction({ body }: ControlFlow, jump: number, target: number): boolean {
  const callee = body.calleeOf(jump);
  const isNamed = callee?.name !== undefined || callee?.retpolineRegister !== undefined;
  return isNamed || body.code.references.calls.has(target) || body.code.pointers.has(target);
}

/** r10 passes a nested function's frame, and is then set just before the call. */
function staticChain({ body, isLabel }: ControlFlow, call: number): RegisterSet {
  for (let index = call - 1; index >= 0 && body.forms[index].op < Op.Call && !isLabel[index + 1]; index--) {
    if (has(body.forms[index].mayWrite, Register.R10)) return setOf(Register.R10);
  }
  return 0;
}

function overwrittenBy({ body }: ControlFlow, index: number): RegisterSet {
  const form = body.forms[index];
  if (form.op !== Op.Call) return form.overwrites | (form.overwritesFlags ? FLAGS : 0);
  // GCC keeps values in scratch registers across a call to a function that it knows to leave them alone.
  const isUnknownCode = body.indirectOperand(index) !== undefined || body.calleeOf(index)?.isLinked;
  return isUnknownCode ? CLOBBERED_BY_ANY_CALL : FLAGS;
}
