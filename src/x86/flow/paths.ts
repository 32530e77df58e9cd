import type { ControlFlow } from './control-flow.js';
import { Op } from '../decode/forms.js';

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

/** Whether every path on from `start` comes to one of `goals`, unless an exception or a trap ends it. False if unsure. */
export function alwaysLeadsTo(graph: ControlFlow, start: number, goals: readonly number[]): boolean {
  const reached = new Set([start]);
  for (const index of reached) {
    if (index !== start && goals.includes(index)) continue;
    const { op } = graph.body.forms[index];
    const targets = op === Op.Call ? [] : graph.targetsOf(index);
    const leaves = op > Op.Call && op !== Op.Trap && targets.length === 0;
    const next = graph.fallsThrough[index] ? [index + 1, ...targets] : targets;
    if (leaves || next.includes(start) || reached.size > LONGEST_WALK) return false;
    for (const each of next) reached.add(each);
  }
  return true;
}
