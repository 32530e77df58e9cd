// Plans the patches of one function.
import { type Checkpoint, type Demand, NO_SLOT, type VirtualCall, weakestOf } from '../calls/model.js';
import { append, trimmed } from '../support/collections.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { Op } from '../x86/decode/forms.js';
import { findReachable } from '../x86/flow/reachability.js';
import { has, type Register } from '../x86/registers.js';
import { type Patch, spellOut } from './steps.js';
import { WindowPlanner } from './tactics.js';

/** A call and what became of it. */
export interface PlannedCall {
  readonly call: VirtualCall;
  /** Why it is left unchecked; undefined if it is checked. */
  readonly reason: string | undefined;
  /** The checkpoints that guard it. Calls that share a vptr share these. */
  readonly checkpoints: readonly Checkpoint[];
}

export interface FunctionPlan {
  readonly calls: readonly PlannedCall[];
  readonly patches: readonly Patch[];
}

export const REASONS = {
  undecodable: 'the function holds data, or an instruction of unknown length',
  relative: 'it goes through a table of distances, in a module that has no relative vtables',
  sharedLoad: 'the load of its vptr also serves a path that makes no such call',
  noRoom: 'no patch fits between the jump targets around it',
} as const;

const FURTHEST_REUSE = 64;

/** `exemption` says why a call is to be left alone, if it is. */
export function planFunction(
  fn: AnalysedFunction,
  found: readonly VirtualCall[],
  exemption: (call: VirtualCall) => string | undefined,
): FunctionPlan {
  const { body, graph } = fn;
  const isReachable = findReachable(graph, new Set(found.map(({ address }) => address)));
  const calls = found.filter(({ address }) => isReachable[body.indexAt(address)]);
  const obstacle = body.routine.isDecodable && !graph.isMisaligned ? undefined : REASONS.undecodable;
  const reasons = new Map(calls.map((call) => [call, exemption(call) ?? ownObstacle(call) ?? obstacle]));
  const sharers = new Map<number, Checkpoint[]>();
  for (const call of calls) for (const checkpoint of call.checkpoints) append(sharers, placeOf(checkpoint), checkpoint);
  // A check that an exempt call would pass through is exempt as well.
  const blocked = new Map(
    calls.flatMap((call) =>
      reasons.get(call) ? call.checkpoints.map((each) => [placeOf(each), reasons.get(call)!]) : [],
    ),
  );
  const planner = new WindowPlanner(fn, isReachable);
  const placed = new Map<number, Checkpoint>();
  for (const group of [...sharers.values()].sort(inPlacingOrder)) {
    const place = placeOf(group[0]);
    if (blocked.has(place)) continue;
    const checkpoint = merged(group);
    const isDone = !isReachable[body.indexAt(checkpoint.address)] || isAlreadyChecked(fn, checkpoint, placed);
    if (isDone || planner.protect(checkpoint)) placed.set(place, checkpoint);
    else blocked.set(place, REASONS.noRoom);
  }
  return {
    calls: calls.map((call) => ({
      call,
      reason: reasons.get(call) ?? call.checkpoints.map((each) => blocked.get(placeOf(each))).find((reason) => reason),
      checkpoints: trimmed(call.checkpoints.flatMap((each) => placed.get(placeOf(each)) ?? [])),
    })),
    patches: planner.windows.map((window) => spellOut(fn, window)),
  };
}

/** Reads share no check with calls, and come last, so that they take no room that a call needs. */
function inPlacingOrder([a]: readonly Checkpoint[], [b]: readonly Checkpoint[]): number {
  return Number(isOfRead(a)) - Number(isOfRead(b)) || placeOf(a) - placeOf(b);
}

const isOfRead = ({ demand }: Checkpoint): boolean => demand.slot === NO_SLOT;

function placeOf(checkpoint: Checkpoint): number {
  return placeAt(checkpoint.address, checkpoint.register, isOfRead(checkpoint));
}

function placeAt(address: number, register: Register, isRead: boolean): number {
  return (address * 16 + register) * 2 + Number(isRead);
}

function merged([first, ...others]: readonly Checkpoint[]): Checkpoint {
  if (others.length === 0) return first;
  const hasSameOffset = ({ slotOffset }: Checkpoint): boolean =>
    slotOffset?.register === first.slotOffset?.register && slotOffset?.bias === first.slotOffset?.bias;
  const demand = weakestOf([first, ...others].map((each) => each.demand));
  return { ...first, demand, ...(!others.every(hasSameOffset) && { slotOffset: undefined }) };
}

function ownObstacle({ checkpoints, mayCheckData }: VirtualCall): string | undefined {
  if (checkpoints.length === 0) return REASONS.relative;
  return mayCheckData ? REASONS.sharedLoad : undefined;
}

/** Whether every path comes from a check, no weaker, of the same value, which has stayed in its register since. */
function isAlreadyChecked(
  { body, graph }: AnalysedFunction,
  later: Checkpoint,
  placed: ReadonlyMap<number, Checkpoint>,
): boolean {
  if (later.holdsObject || later.slotOffset) return false;
  const start = body.indexAt(later.address);
  const reached = new Set([start]);
  for (const index of reached) {
    const checkHere = (isRead: boolean): Checkpoint | undefined =>
      placed.get(placeAt(body.addresses[index], later.register, isRead));
    const earlier = index === start ? undefined : (checkHere(false) ?? checkHere(true));
    // A callee may save the register on the stack, where it can be overwritten.
    if (index !== start && (body.forms[index].op === Op.Call || has(body.forms[index].mayWrite, later.register)))
      return false;
    if (earlier && !earlier.holdsObject && implies(earlier.demand, later.demand)) continue;
    const sources = graph.predecessorsOf(index);
    if (graph.isEntrance(index) || sources.length === 0 || sources.includes(start) || reached.size > FURTHEST_REUSE)
      return false;
    for (const source of sources) reached.add(source);
  }
  return !graph.hasWildJump;
}

function implies(stronger: Demand, weaker: Demand): boolean {
  // A function table's entries are judged one by one.
  if (stronger.strength === 'table') return false;
  const coversClasses =
    weaker.strength !== 'class' ||
    (stronger.strength === 'class' &&
      !stronger.isOfMemberPointer &&
      stronger.classes.every((type) => weaker.classes.includes(type)));
  return stronger.slot >= weaker.slot && coversClasses;
}
