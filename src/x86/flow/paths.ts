import type { ControlFlow } from './control-flow.js';
import { Op } from '../decode/forms.js';
import { has, isGeneral } from '../registers.js';

const LONGEST_WALK = 1000;
const FURTHEST_TEST = 8;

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

/** The same for the paths from `origin` alone, where others join them with a value of their own. */
export function alwaysPassesFrom(graph: ControlFlow, origin: number, via: number, goal: number): boolean {
  const reached = new Set([origin + 1]);
  for (const index of reached) {
    if (index === via || index === origin) continue;
    if (index === goal || reached.size > LONGEST_WALK || graph.hasWildJump) return false;
    for (const target of graph.targetsOf(index)) reached.add(target);
    if (graph.fallsThrough[index]) reached.add(index + 1);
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

/** The operand that a conditional move chooses only if it is null, as in Clang's conversion of a pointer to a later base. */
export function nullChoiceOf({ body, isLabel }: ControlFlow, move: number): 'first' | 'second' | undefined {
  const choice = body.forms[move].mnemonic === 'cmove' ? 'second' : 'first';
  if (!/^cmovn?e$/.test(body.forms[move].mnemonic)) return undefined;
  // The operand, and once the test is met what that reads, as the registers that they were copied from.
  let holders = [body.forms[move][choice]];
  for (let index = move - 1; index >= Math.max(move - FURTHEST_TEST, 0) && !isLabel[index + 1]; index--) {
    const { op, first, second, width, mayWrite } = body.forms[index];
    const keepsFlags = op === Op.Move || op === Op.Lea || op === Op.ConditionalMove;
    if (holders.length === 1 && op === Op.Test && first === second && width === 8) holders.push(first);
    else if (!keepsFlags || !holders.every(isGeneral)) break;
    else if (op === Op.Move && width === 8) holders = holders.map((holder) => (holder === first ? second : holder));
    else if (holders.some((holder) => has(mayWrite, holder))) break;
    if (holders[0] === holders[1] && isGeneral(holders[0])) return choice;
  }
  return undefined;
}
