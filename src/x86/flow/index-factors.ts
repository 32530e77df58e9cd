// An address can scale its index by eight at most, so compilers do the rest of the multiplication just before it.
import { IMMEDIATE, Op } from '../decode/forms.js';
import { has, isGeneral, Register } from '../registers.js';
import type { ControlFlow } from './control-flow.js';

const FURTHEST_FACTOR = 16;
const LONGEST_SHIFT = 20;

/** A number that a register is seen to be a multiple of, just before an instruction. */
export function factorOf(graph: ControlFlow, index: number, register: Register): number {
  if (!isGeneral(register)) return 1;
  const { body } = graph;
  let factor = 1;
  for (let at = index - 1; at >= 0 && at >= index - FURTHEST_FACTOR && !graph.isLabel[at + 1]; at--) {
    const { op, mnemonic, first, second, memory, immediateSize, mayWrite } = body.forms[at];
    if (op === Op.Call || !graph.fallsThrough[at]) break;
    if (!has(mayWrite, register) || mnemonic === 'cdqe' || mnemonic === 'neg') continue;
    if (first !== register) break;
    const constant = immediateSize > 0 ? body.immediate(at) : 0;
    if (mnemonic === 'imul' && constant > 0) return factor * constant;
    if (op === Op.And && second === IMMEDIATE && constant !== 0) return factor * Math.abs(constant & -constant);
    if ((op === Op.Move || op === Op.MoveSigned) && isGeneral(second)) register = second;
    else if (op === Op.Add && second === register) factor *= 2;
    else if (mnemonic === 'shl' && constant > 0 && constant <= LONGEST_SHIFT) factor *= 2 ** constant;
    else if (op === Op.Lea && isGeneral(memory!.index) && body.displacement(at) === 0) {
      if (memory!.base !== Register.None && memory!.base !== memory!.index) break;
      factor *= memory!.scale + Number(memory!.base === memory!.index);
      register = memory!.index;
    } else break;
  }
  return factor;
}
