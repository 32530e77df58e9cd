import type { ControlFlow } from './control-flow.js';

const LONGEST_WALK = 1000;

/** Whether every path to `goal`, from `origin` or the function's entry, goes through one of `via`. False if unsure. */
export function alwaysPasses(graph: ControlFlow, origin: number, via: readonly number[], goal: number): boolean {
  const reached = new Set([goal]);
  for (const index of reached) {
    if (index !== goal && via.includes(index)) continue;
    if (index === origin || graph.isEntrance(index) || reached.size > LONGEST_WALK) return false;
    for (const source of graph.predecessorsOf(index)) reached.add(source);
  }
  return true;
}
