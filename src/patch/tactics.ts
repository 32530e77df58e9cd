// Chooses a window for each check. The tactics are tried from the cheapest to the dearest, and one that fails leaves
// no trace.
import type { Checkpoint } from '../calls/model.js';
import type { Range } from '../support/collections.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { endsFlow, IMMEDIATE, Op } from '../x86/decode/forms.js';
import { CALLEE_SAVED } from '../x86/registers.js';
import { canDisplace, canRunBelowReturnAddress, mayFaultIntoHandler } from './displacement.js';
import { findIsland, findPadding } from './padding.js';
import {
  inputsOf,
  isCalled,
  NEAR_BRANCH_SIZE,
  type PlacedCheck,
  SHORT_JUMP_SIZE,
  type Tactic,
  type Window,
} from './windows.js';

/** Where a check may go: before any instruction from `earliest` to `latest`. */
interface Request {
  readonly checkpoint: Checkpoint;
  readonly earliest: number;
  readonly latest: number;
  /** Set if the check is for one way into a label: the instruction that a window must end with. */
  readonly edge?: { readonly from: number; readonly isTaken: boolean };
}

const MOST_DISPLACED = 6;
const MOST_EDGES = 16;
const DEEPEST_EDGE = 3;
/** In instructions: about as far as a short jump reaches. */
const FARTHEST_NEIGHBOUR = 32;

export class WindowPlanner {
  windows: readonly Window[] = [];
  private padding: readonly Range[] | undefined;
  private sparesStatements = true;

  constructor(
    private readonly fn: AnalysedFunction,
    private readonly isReachable: Uint8Array,
    private readonly startsStatement: ((address: number) => boolean) | undefined,
  ) {}

  /**
   * Places a check on every path to its checkpoint, or changes nothing and returns false. A debugger writes its
   * breakpoint where a statement starts, which would garble a patch. So a window spans one only if nothing else fits.
   */
  protect(checkpoint: Checkpoint): boolean {
    const before = this.windows;
    for (this.sparesStatements of this.startsStatement ? [true, false] : [false]) {
      if (this.coverPosition(checkpoint, this.fn.body.indexAt(checkpoint.address), DEEPEST_EDGE)) return true;
      this.windows = before;
    }
    return false;
  }

  private coverPosition(checkpoint: Checkpoint, latest: number, depth: number): boolean {
    const earliest = this.earliestPosition(checkpoint, latest);
    const request = { checkpoint, earliest, latest };
    if (this.joinWindow(request) || this.callThrough(request) || this.tailJump(request)) return true;
    if (this.openWindow(request, 'detour') || this.openWindow(request, 'jump') || this.openWindow(request, 'island'))
      return true;
    const before = this.windows;
    if (this.growWindow(request) || (depth > 0 && this.coverEdges(checkpoint, earliest, depth - 1))) return true;
    this.windows = before;
    return this.evictNeighbour(request);
  }

  /** Where there is no padding, moving some other instructions makes room for an island behind their own jump. */
  private evictNeighbour(request: Request): boolean {
    const { body } = this.fn;
    const before = this.windows;
    for (let step = 1; step <= 2 * FARTHEST_NEIGHBOUR; step++) {
      const first = request.latest + (step % 2 ? (step + 1) / 2 : -step / 2);
      if (first < 0 || first >= body.length) continue;
      const start = body.addresses[first];
      let last = first;
      while (last + 1 < body.length && body.endOf(last) < start + 2 * NEAR_BRANCH_SIZE) last++;
      const moved = { start, end: body.endOf(last) };
      if (moved.end < start + 2 * NEAR_BRANCH_SIZE || !this.suits('jump', first, last) || !this.isFree(moved)) continue;
      const end = start + NEAR_BRANCH_SIZE;
      this.windows = [...before, { tactic: 'jump', first, last, start, end, island: undefined, checks: [] }];
      if (this.openWindow(request, 'island')) return true;
      this.windows = before;
    }
    return false;
  }

  /** From there on the registers hold what the check needs, and nothing branches in or out. */
  private earliestPosition(checkpoint: Checkpoint, latest: number): number {
    const { body, graph } = this.fn;
    let position = latest;
    while (
      !graph.isLabel[position] &&
      body.forms[position - 1].op < Op.Call &&
      !(checkpoint.holdsObject && body.forms[position - 1].writesMemory) &&
      (body.forms[position - 1].mayWrite & inputsOf(checkpoint)) === 0
    ) {
      position--;
    }
    return position;
  }

  /** Where a block is too small for a patch, its predecessors get one each. */
  private coverEdges(checkpoint: Checkpoint, position: number, depth: number): boolean {
    const { body, graph } = this.fn;
    const edges = graph.jumpsTo(position).map((from) => ({ from, isTaken: true }));
    if (graph.fallsThrough[position - 1] && this.isReachable[position - 1])
      edges.push({ from: position - 1, isTaken: false });
    const isStuck = !graph.isLabel[position] && body.forms[position - 1].op < Op.Call;
    if (isStuck || graph.isEntrance(position) || edges.length === 0 || edges.length > MOST_EDGES) return false;
    const inputs = inputsOf(checkpoint);
    return edges.every((edge) => {
      const { op, first, mayWrite, writesMemory } = body.forms[edge.from];
      if (op === Op.Call)
        return (
          !edge.isTaken &&
          !checkpoint.holdsObject &&
          (inputs & ~CALLEE_SAVED) === 0 &&
          this.coverPosition(checkpoint, edge.from, depth)
        );
      if (op === Op.Jump) return first === IMMEDIATE && this.coverPosition(checkpoint, edge.from, depth);
      const request = { checkpoint, earliest: position, latest: position, edge };
      if (
        this.joinWindow(request) ||
        (['detour', 'jump', 'island'] as const).some((tactic) => this.openWindow(request, tactic))
      )
        return true;
      return (
        this.growWindow(request) ||
        (op < Op.Call &&
          (mayWrite & inputs) === 0 &&
          !(checkpoint.holdsObject && writesMemory) &&
          this.coverPosition(checkpoint, edge.from, depth))
      );
    });
  }

  /** A neighbouring call's window may already span a suitable place. */
  private joinWindow(request: Request): boolean {
    return this.windows.some((window) => {
      const check = this.placeIn(request, window.first, window.last);
      if (check)
        this.windows = this.windows.map((each) =>
          each === window ? { ...window, checks: [...window.checks, check] } : each,
        );
      return check !== undefined;
    });
  }

  /** Or it may take up the room that is needed, and can be stretched to serve both. */
  private growWindow(request: Request): boolean {
    const [low, high] = request.edge ? [request.edge.from, request.edge.from] : [request.earliest - 1, request.latest];
    const all = this.windows;
    for (const window of all.filter(
      ({ first, last }) => last >= low - MOST_DISPLACED && first <= high + MOST_DISPLACED,
    )) {
      const [first, last] = [Math.min(window.first, high), Math.max(window.last, low)];
      const keepsItsChecks = last === window.last || window.checks.every(({ isOnTakenEdge }) => !isOnTakenEdge);
      if (window.end < this.fn.body.endOf(window.last)) continue;
      this.windows = all.filter((each) => each !== window);
      const tactics = [window.tactic, 'jump'] as const;
      if (keepsItsChecks && tactics.some((tactic) => this.commit(request, tactic, first, last, window.checks)))
        return true;
    }
    this.windows = all;
    return false;
  }

  private callThrough(request: Request): boolean {
    const last = this.nextBranch(request.latest);
    return this.fn.body.forms[last]?.op === Op.Call && this.endingAt(request, 'call-through', last);
  }

  /** Ending with the tail call saves the jump back. */
  private tailJump(request: Request): boolean {
    const last = this.nextBranch(request.latest);
    return this.fn.body.forms[last]?.op === Op.Jump && this.endingAt(request, 'jump', last);
  }

  private nextBranch(from: number): number {
    const { forms } = this.fn.body;
    let index = from;
    while (index < forms.length && forms[index].op < Op.Call && index < from + MOST_DISPLACED) index++;
    return index;
  }

  private endingAt(request: Request, tactic: Tactic, last: number): boolean {
    for (
      let first = Math.min(last, request.edge?.from ?? request.latest);
      first > last - MOST_DISPLACED && first >= 0;
      first--
    ) {
      if (this.commit(request, tactic, first, last)) return true;
    }
    return false;
  }

  /** Tries the windows around the request, the fewest instructions first. */
  private openWindow(request: Request, tactic: Tactic): boolean {
    if (request.edge) return this.endingAt(request, tactic, request.edge.from);
    // Only a window with the slot load can hand the call the very entry that was checked.
    const wantsSlotLoad = request.checkpoint.demand.strength === 'table';
    return (
      (wantsSlotLoad && this.shortestWindow(request, tactic, request.latest)) || this.shortestWindow(request, tactic, 0)
    );
  }

  private shortestWindow(request: Request, tactic: Tactic, leastLast: number): boolean {
    for (let count = 1; count <= MOST_DISPLACED; count++) {
      const lowest = Math.max(request.earliest - count, request.latest - 2 * MOST_DISPLACED, leastLast - count + 1, 0);
      for (let first = request.latest; first >= lowest; first--) {
        if (this.commit(request, tactic, first, first + count - 1)) return true;
      }
    }
    return false;
  }

  private placeIn(
    { checkpoint, earliest, latest, edge }: Request,
    first: number,
    last: number,
  ): PlacedCheck | undefined {
    if (edge) return last === edge.from ? { checkpoint, before: latest, isOnTakenEdge: edge.isTaken } : undefined;
    const { body, graph } = this.fn;
    // Jumps to a label at the window's end do not pass through the window.
    const reachesEnd = graph.fallsThrough[last] && !graph.isLabel[last + 1] && body.forms[last].op !== Op.Call;
    const before = Math.min(latest, reachesEnd ? last + 1 : last);
    return before >= Math.max(first, earliest) ? { checkpoint, before, isOnTakenEdge: false } : undefined;
  }

  private commit(
    request: Request,
    tactic: Tactic,
    first: number,
    last: number,
    others: readonly PlacedCheck[] = [],
  ): boolean {
    const { body } = this.fn;
    const check = last < body.length ? this.placeIn(request, first, last) : undefined;
    if (!check) return false;
    const start = body.addresses[first];
    const needed = tactic === 'island' ? SHORT_JUMP_SIZE : NEAR_BRANCH_SIZE;
    const end = Math.max(body.endOf(last), start + needed);
    if (end > body.endOf(last) && !this.isPadding(last, end)) return false;
    if (!this.suits(tactic, first, last) || !this.isFree({ start, end })) return false;
    const island = tactic === 'island' ? this.islandFor({ start, end }) : undefined;
    if (tactic === 'island' && island === undefined) return false;
    this.windows = [...this.windows, { tactic, first, last, start, end, island, checks: [...others, check] }];
    return true;
  }

  private islandFor(window: Range): number | undefined {
    const { body } = this.fn;
    const vacated = this.windows.map(({ end, last }) => ({ start: end, end: body.endOf(last) }));
    const taken = [window, ...this.windows, ...this.islands()];
    const isFree = (range: Range): boolean => taken.every((each) => areApart(each, range));
    return findIsland([...this.allPadding(), ...vacated], isFree, window.start);
  }

  private islands(): Range[] {
    return this.windows.flatMap(({ island }) => (island ? { start: island, end: island + NEAR_BRANCH_SIZE } : []));
  }

  private suits(tactic: Tactic, first: number, last: number): boolean {
    const { fn } = this;
    const { body, graph } = fn;
    const lastOp = body.forms[last].op;
    if ((tactic === 'call-through') !== (lastOp === Op.Call) || !this.isReachable[first]) return false;
    if (tactic === 'detour' && fn.frame.usesRedZone) return false;
    for (let index = first; index <= last; index++) {
      if (index > first && (graph.isLabel[index] || graph.hasWildJump)) return false;
      if (index > first && this.sparesStatements && this.startsStatement!(body.addresses[index])) return false;
      if (index < last && (body.forms[index].op >= Op.Call || !body.hasNeighbour(index))) return false;
      if (!canDisplace(fn, index) || (isCalled(tactic) && !canRunBelowReturnAddress(body, index))) return false;
      // A called trampoline unwinds into the window's end; one that is jumped to has no handlers at all.
      const keepsHandler =
        isCalled(tactic) && graph.guardedRangeAt(index)?.landingPad === graph.guardedRangeAt(last)?.landingPad;
      if (!keepsHandler && mayFaultIntoHandler(fn, index)) return false;
    }
    return true;
  }

  private isPadding(last: number, end: number): boolean {
    const { body } = this.fn;
    return (
      endsFlow(body.forms[last]) && this.allPadding().some((run) => run.start === body.endOf(last) && run.end >= end)
    );
  }

  private allPadding(): readonly Range[] {
    return (this.padding ??= findPadding(this.fn, this.isReachable));
  }

  private isFree(range: Range): boolean {
    const { body } = this.fn;
    return this.windows.every(
      ({ start, end, last, island }) =>
        areApart({ start, end: Math.max(end, body.endOf(last)) }, range) &&
        (island === undefined || areApart({ start: island, end: island + NEAR_BRANCH_SIZE }, range)),
    );
  }
}

function areApart(a: Range, b: Range): boolean {
  return a.end <= b.start || a.start >= b.end;
}
