// Follows a value forwards, through copies, spills and added constants, along every path at once.
import type { AnalysedFunction } from '../analysed-function.js';
import { Op } from '../decode/forms.js';
import { ARGUMENT_REGISTERS, CALLEE_SAVED, has, isGeneral, Register, setOf } from '../registers.js';
import { callsTlsDescriptor } from './conventions.js';
import { type Holders, holdersAfter, holds, isReset, stateOf } from './holders.js';

const MOST_STEPS = 5000;
const MOST_COMPARING_STEPS = 600;

/** `holds` says whether one of the instruction's operands, a register or `MEMORY`, is the value. */
export type UseTest = (index: number, holds: (operand: Register) => boolean) => boolean;

/**
 * Whether what `register` holds before instruction `start` comes to a use on every path, or the path ends in a trap or
 * an exception. False if unsure.
 */
export function isAlwaysUsed(fn: AnalysedFunction, start: number, register: Register, isUse: UseTest): boolean {
  const { body, graph } = fn;
  const seen = new Set<string>();
  const pending: [index: number, Holders][] = [[start, { registers: setOf(register), slots: [] }]];
  let steps = 0;
  for (let next = pending.pop(); next; next = pending.pop()) {
    let [index, holders] = next;
    for (; !isUse(index, (operand) => holds(fn, index, holders, operand)); index++) {
      if (graph.isLabel[index]) {
        const state = stateOf(index, holders);
        if (seen.has(state)) break;
        seen.add(state);
      }
      const { op } = body.forms[index];
      const targets = op === Op.Call ? [] : graph.targetsOf(index);
      if (op > Op.Call && op !== Op.Trap && targets.length === 0) return false;
      if (op === Op.Trap || (op === Op.Call && !graph.fallsThrough[index])) break;
      holders = holdersAfter(fn, index, holders);
      if ((holders.registers === 0 && holders.slots.length === 0) || ++steps > MOST_STEPS) return false;
      for (const target of targets) pending.push([target, holders]);
      if (!graph.fallsThrough[index]) break;
    }
  }
  return true;
}

/**
 * Whether nothing is done with the function's address that an instruction loads, but to copy, spill, compare and call it,
 * as far as it is followed. A guard's speculative target lingers in its register, which other calls then only seem to pass.
 */
export function isOnlyComparedOrCalled(fn: AnalysedFunction, taker: number): boolean {
  const { body, graph, flow } = fn;
  const register = body.forms[taker].first;
  if (!isGeneral(register)) return false;
  const seen = new Set<string>();
  const pending: [index: number, Holders][] = [[taker + 1, { registers: setOf(register), slots: [] }]];
  let [isCompared, isCalled, mayLeave] = [false, false, false];
  for (const [steps, [index, holders]] of pending.entries()) {
    const state = graph.isLabel[index] ? stateOf(index, holders) : undefined;
    if (index >= body.length || (state && seen.has(state))) continue;
    if (state) seen.add(state);
    // A constant that a long way has only compared is a guard's.
    if (steps > (isCompared ? MOST_COMPARING_STEPS : MOST_STEPS)) return isCompared;
    const { op, first, second, mayRead, writesMemory } = body.forms[index];
    const isRead =
      !isReset(body.forms[index]) && ((mayRead & holders.registers) !== 0 || holds(fn, index, holders, second));
    if (op === Op.Compare) isCompared ||= isRead || holds(fn, index, holders, first);
    else if (isRead && op < Op.Call && (op !== Op.Move || (writesMemory && !flow.isSpill(index)))) return false;
    else if (op === Op.Call || (op > Op.Call && graph.targetsOf(index).length === 0)) {
      const passed = ARGUMENT_REGISTERS.filter((each) => has(holders.registers, each));
      if (passed.some((each) => isSeenToTake(fn, index, each))) return false;
      isCalled ||= holds(fn, index, holders, body.indirectOperand(index) ?? Register.None);
      mayLeave ||= passed.length > 0 || holders.slots.length > 0 || (op === Op.Return && holders.registers !== 0);
    }
    let after = holdersAfter(fn, index, holders);
    if (op === Op.Call && body.calleeOf(index)?.isLinked !== false && !callsTlsDescriptor(graph, index))
      after = { ...after, registers: after.registers & CALLEE_SAVED };
    if (after.registers === 0 && after.slots.length === 0) continue;
    for (const target of op === Op.Call ? [] : graph.targetsOf(index)) pending.push([target, after]);
    if (graph.fallsThrough[index]) pending.push([index + 1, after]);
  }
  return isCompared || (isCalled && !mayLeave);
}

/** Whether a register is filled for the sake of a call: on the straight way there, and with nothing to read it first. */
function isSeenToTake({ body, graph }: AnalysedFunction, call: number, register: Register): boolean {
  for (let index = call - 1; index >= 0 && !graph.isLabel[index + 1] && body.forms[index].op < Op.Call; index--) {
    if (has(body.forms[index].mayWrite, register)) return true;
    if (has(body.forms[index].mayRead, register)) break;
  }
  return false;
}
