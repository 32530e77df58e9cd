import { newFlags } from '../../support/flags.js';
import type { ControlFlow } from './control-flow.js';
import { isIndirectBranch } from '../decode/forms.js';

/**
 * 1 for each instruction that can run. The rest is padding, or constants that merely decode as instructions.
 * `tailCalls` are indirect jumps that leave the function: they do not make code of an address that it takes.
 */
export function findReachable(graph: ControlFlow, tailCalls: ReadonlySet<number>): Uint8Array {
  const { body } = graph;
  const isReachable = newFlags(body.length);
  const pending = graph.guardedRanges.map(({ landingPad }) => body.indexAt(landingPad)).filter((index) => index >= 0);
  for (let index = 0; index < body.length; index++)
    if (graph.isLabel[index] && graph.isEntrance(index)) pending.push(index);
  for (let index = pending.pop(); index !== undefined; index = pending.pop()) {
    for (; !isReachable[index]; index++) {
      isReachable[index] = 1;
      const leaves = isIndirectBranch(body.forms[index]) && tailCalls.has(body.addresses[index]);
      if (!leaves) for (const target of graph.targetsOf(index)) pending.push(target);
      if (!graph.fallsThrough[index]) break;
    }
  }
  return isReachable;
}
