import type { AnalysedFunction } from '../analysed-function.js';
import { Op } from '../decode/forms.js';
import { ARGUMENT_REGISTERS, has } from '../registers.js';

/** How many registers an indirect call passes at least: one that is loaded just before, and not read, is an argument. */
export function fewestRegistersOf({ body, graph }: AnalysedFunction, call: number): number {
  const { first, memory } = body.forms[call];
  let read = 0;
  let count = 0;
  for (let index = call - 1; !graph.isLabel[index + 1] && index >= 0 && body.forms[index].op < Op.Call; index--) {
    const { op, first: target, mayRead } = body.forms[index];
    const isLoaded = op === Op.Move || op === Op.MoveSigned || op === Op.Lea || op === Op.Zero;
    if (isLoaded && !has(read, target) && ![first, memory?.base, memory?.index].includes(target))
      count = Math.max(count, ARGUMENT_REGISTERS.indexOf(target) + 1);
    read |= mayRead;
  }
  return count;
}
