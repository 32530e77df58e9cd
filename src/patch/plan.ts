// Plans the patches of one function.
import { type Checkpoint, type Demand, NO_SLOT, type VirtualCall, weakestOf } from '../calls/model.js';
import { trimmed } from '../support/collections.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { Op } from '../x86/decode/forms.js';
import { findReachable } from '../x86/flow/reachability.js';
import { has, type Register } from '../x86/registers.js';
import { type Patch, spellOut, withCheckpoints } from './steps.js';
import { WindowPlanner } from './tactics.js';

/** A call and what became of it. */
export interface PlannedCall {
  readonly call: VirtualCall;
  /** Why it is left unchecked; undefined if it is checked. */
  readonly reason: string | undefined;
  /** The checkpoints that guard it. Calls that share a vptr share these. */
  readonly checkpoints: readonly Checkpoint[];
  /** Why it stays at `table` although tables are closed. */
  readonly keptOpen?: string;
}

export interface FunctionPlan {
  readonly calls: readonly PlannedCall[];
  readonly patches: readonly Patch[];
  /** The places of the checks that are left out, each with the place of an earlier check that stands in for it. */
  readonly reuses: readonly (readonly [later: number, earlier: number])[];
}

export const REASONS = {
  undecodable: 'the function holds data, or an instruction of unknown length',
  relative: 'it goes through a table of distances, in a module that has no relative vtables',
  sharedLoad: 'the load of its vptr also serves a path that makes no such call',
  unreachable: 'no path that could be followed leads to it',
  noRoom: 'no patch fits between the jump targets around it',
} as const;

const FURTHEST_REUSE = 64;

/** `exemption` says why a call is to be left alone, if it is. */
export function planFunction(
  fn: AnalysedFunction,
  calls: readonly VirtualCall[],
  exemption: (call: VirtualCall) => string | undefined,
  startsStatement?: (address: number) => boolean,
): FunctionPlan {
  const { body, graph } = fn;
  const isReachable = findReachable(graph, new Set(calls.map(({ address }) => address)));
  const obstacle = body.routine.isDecodable && !graph.isMisaligned ? undefined : REASONS.undecodable;
  const reasonOf = (call: VirtualCall): string | undefined =>
    exemption(call) ??
    ownObstacle(call) ??
    obstacle ??
    (isReachable[body.indexAt(call.address)] ? undefined : REASONS.unreachable);
  const reasons = new Map(calls.map((call) => [call, reasonOf(call)]));
  // A check that an exempt call would pass through is exempt as well.
  const blocked = new Map(
    calls.flatMap((call) =>
      reasons.get(call) ? call.checkpoints.map((each) => [placeOf(each), reasons.get(call)!]) : [],
    ),
  );
  const planner = new WindowPlanner(fn, isReachable, startsStatement);
  const placed = new Map<number, Checkpoint>();
  const reuses: [later: number, earlier: number][] = [];
  for (const checkpoint of [...mergeCheckpoints(calls).values()].sort(inPlacingOrder)) {
    const place = placeOf(checkpoint);
    if (blocked.has(place)) continue;
    const earlier = isReachable[body.indexAt(checkpoint.address)] ? findEarlierChecks(fn, checkpoint, placed) : [];
    for (const each of earlier ?? []) reuses.push([place, placeOf(each)]);
    if (earlier || planner.protect(checkpoint)) placed.set(place, checkpoint);
    else blocked.set(place, REASONS.noRoom);
  }
  return {
    calls: calls.map((call) => ({
      call,
      reason: reasons.get(call) ?? call.checkpoints.map((each) => blocked.get(placeOf(each))).find((reason) => reason),
      checkpoints: trimmed(call.checkpoints.flatMap((each) => placed.get(placeOf(each)) ?? [])),
    })),
    patches: planner.windows.map((window) => spellOut(fn, window)),
    reuses,
  };
}

/** A plan with the same patches, for the same calls with other demands. Undefined if it must be made anew. */
export function withFinalChecks(plan: FunctionPlan, calls: readonly VirtualCall[]): FunctionPlan | undefined {
  if (calls.length !== plan.calls.length) return undefined;
  const final = mergeCheckpoints(calls);
  if (!plan.reuses.every(([later, earlier]) => implies(final.get(earlier)!.demand, final.get(later)!.demand)))
    return undefined;
  const revise = (checkpoint: Checkpoint): Checkpoint => final.get(placeOf(checkpoint))!;
  return {
    calls: plan.calls.map(({ reason, checkpoints }, at) => ({
      call: calls[at],
      reason,
      checkpoints: checkpoints.map(revise),
    })),
    patches: plan.patches.map((patch) => withCheckpoints(patch, revise)),
    reuses: plan.reuses,
  };
}

/** By place. The calls that share a vptr share one check, which admits all that any of them does. */
function mergeCheckpoints(calls: readonly VirtualCall[]): Map<number, Checkpoint> {
  const checkpoints = new Map<number, Checkpoint>();
  for (const call of calls) {
    for (const checkpoint of call.checkpoints) {
      const other = checkpoints.get(placeOf(checkpoint));
      checkpoints.set(placeOf(checkpoint), other ? merged(other, checkpoint) : checkpoint);
    }
  }
  return checkpoints;
}

/** Reads share no check with calls, and come last, so that they take no room that a call needs. */
function inPlacingOrder(a: Checkpoint, b: Checkpoint): number {
  return Number(isOfRead(a)) - Number(isOfRead(b)) || placeOf(a) - placeOf(b);
}

const isOfRead = ({ demand }: Checkpoint): boolean => demand.slot === NO_SLOT;

function placeOf(checkpoint: Checkpoint): number {
  return placeAt(checkpoint.address, checkpoint.register, isOfRead(checkpoint));
}

function placeAt(address: number, register: Register, isRead: boolean): number {
  return (address * 16 + register) * 2 + Number(isRead);
}

function merged(one: Checkpoint, other: Checkpoint): Checkpoint {
  const hasSameOffset =
    one.slotOffset?.register === other.slotOffset?.register && one.slotOffset?.bias === other.slotOffset?.bias;
  return {
    ...one,
    demand: weakestOf([one.demand, other.demand]),
    slotOffset: hasSameOffset ? one.slotOffset : undefined,
  };
}

function ownObstacle({ checkpoints, mayCheckData }: VirtualCall): string | undefined {
  if (checkpoints.length === 0) return REASONS.relative;
  return mayCheckData ? REASONS.sharedLoad : undefined;
}

/** The checks, no weaker, that every path comes from, if the value has stayed in its register since. */
function findEarlierChecks(
  { body, graph }: AnalysedFunction,
  later: Checkpoint,
  placed: ReadonlyMap<number, Checkpoint>,
): Checkpoint[] | undefined {
  if (later.holdsObject || later.slotOffset) return undefined;
  const found: Checkpoint[] = [];
  const start = body.indexAt(later.address);
  const reached = new Set([start]);
  for (const index of reached) {
    const checkHere = (isRead: boolean): Checkpoint | undefined =>
      placed.get(placeAt(body.addresses[index], later.register, isRead));
    const earlier = index === start ? undefined : (checkHere(false) ?? checkHere(true));
    // A callee may save the register on the stack, where it can be overwritten.
    if (index !== start && (body.forms[index].op === Op.Call || has(body.forms[index].mayWrite, later.register)))
      return undefined;
    if (earlier && !earlier.holdsObject && implies(earlier.demand, later.demand)) {
      found.push(earlier);
      continue;
    }
    const sources = graph.predecessorsOf(index);
    if (graph.isEntrance(index) || sources.length === 0 || sources.includes(start) || reached.size > FURTHEST_REUSE)
      return undefined;
    for (const source of sources) reached.add(source);
  }
  return graph.hasWildJump ? undefined : found;
}

function implies(stronger: Demand, weaker: Demand): boolean {
  // A function table's entries are judged one by one.
  if (stronger.strength === 'table' || (stronger.relaxations && stronger.slot !== weaker.slot)) return false;
  if (stronger.relaxations?.some((kind) => !weaker.relaxations?.includes(kind)) && weaker.strength !== 'table')
    return false;
  const coversClasses =
    weaker.strength !== 'class' ||
    (stronger.strength === 'class' &&
      !stronger.isOfMemberPointer &&
      stronger.classes.every((type) => weaker.classes.includes(type)));
  return stronger.slot >= weaker.slot && coversClasses;
}
