// A function's use-def chains, in SSA form. Most registers and stack slots are never asked about, and most definitions
// lie near their uses. So each label starts with a phi node for everything, and those of one register or slot are
// pruned, by a forward pass, only once searches have spent on them what that pass costs.
import { WORD } from '../../elf/constants.js';
import { append, countUpTo } from '../../support/collections.js';
import { compact } from '../../support/numbers.js';
import { type Form, Op } from '../decode/forms.js';
import { Role } from '../decode/roles.js';
import { CALLEE_SAVED, has, Register, type RegisterSet, setOf } from '../registers.js';
import type { ControlFlow } from './control-flow.js';
import type { StackFrame } from './stack-frame.js';

/** An instruction's index, or `~label` for a phi node at that label, or `UNREACHED`. */
export type Definition = number;

export const UNREACHED: Definition = -(2 ** 30);

/**
 * A call defines only the registers that can hold a result. Code that reads any other after a call relies on the callee
 * keeping it, as with a TLS descriptor, `preserve_most` or GCC's `-fipa-ra`.
 */
const RESULTS = setOf(Register.Rax, Register.Rdx, Register.Xmm0, Register.Xmm0 + 1);
/** A graph that has not settled after so many rounds gets a phi node at every label. */
const MOST_ROUNDS = 24;

/** A pass over this many instructions costs about as much as one look at a phi node. */
const INSTRUCTIONS_PER_PHI = 8;
const FIXED_COST = 128;
/** Keeps slots apart from registers. */
const SLOT_KEYS = 2 ** 28;

export class Definitions {
  /** By register or slot: how many of its phi nodes were met, and then the definition that reaches each block. */
  private readonly progress = new Map<number, number | Definition[]>();
  private blocks: Blocks | undefined;
  /** By aligned slot, the instructions that write any of it. */
  private slotWriters: Map<number, number[]> | undefined;

  constructor(
    private readonly graph: ControlFlow,
    private readonly frame: StackFrame,
  ) {}

  /** What defines a register as it is just after instruction `last`, within the block of instruction `within`. */
  ofRegister(register: Register, last: number, within: number): Definition {
    const { isLabel, fallsThrough, body } = this.graph;
    const { forms } = body;
    const bit = 1 << register;
    if (last === within && writesOf(forms[last]) & bit) return last;
    let start = within;
    for (; start > 0 && !isLabel[start] && fallsThrough[start - 1]; start--)
      if (writesOf(forms[start - 1]) & bit) return start - 1;
    if (!isLabel[start]) return UNREACHED;
    if (!this.isWorthPruning(register)) return this.reaching(register, start);
    this.prune(
      register,
      body.indexesOf((form) => (writesOf(form) & bit) !== 0),
      !has(CALLEE_SAVED, register),
    );
    return this.reaching(register, start);
  }

  /** The same for a stack slot. If it `hasEscaped`, calls and stores to unknown places define it too. */
  ofSlot(slot: number, hasEscaped: boolean, last: number, within: number): Definition {
    const { isLabel, fallsThrough, body } = this.graph;
    const { roles } = body;
    if (last === within && this.writes(last, slot, hasEscaped)) return last;
    let start = within;
    for (; start > 0 && !isLabel[start] && fallsThrough[start - 1]; start--)
      if (roles[start - 1] & (Role.Stores | Role.Branches) && this.writes(start - 1, slot, hasEscaped))
        return start - 1;
    if (!isLabel[start]) return UNREACHED;
    // The nearest call is never far, so the phi nodes of a slot that has escaped are not worth pruning.
    if (hasEscaped || slot % WORD !== 0) return ~start;
    const key = slot - SLOT_KEYS;
    if (this.isWorthPruning(key)) this.prune(key, (this.slotWriters ??= this.findSlotWriters()).get(slot) ?? [], false);
    return this.reaching(key, start);
  }

  private writes(index: number, slot: number, hasEscaped: boolean): boolean {
    const { op, width, writesMemory } = this.graph.body.forms[index];
    if (op === Op.Push) return this.frame.stackPointer[index] - WORD === slot;
    if (!writesMemory) return hasEscaped && op === Op.Call;
    const lane = slot - this.frame.slotOf(index);
    return Number.isNaN(lane) ? hasEscaped : lane < width && lane > -WORD;
  }

  private isWorthPruning(key: number): boolean {
    const count = this.progress.get(key) ?? 0;
    if (typeof count !== 'number') return false;
    this.progress.set(key, count + 1);
    return count * INSTRUCTIONS_PER_PHI > this.graph.body.length + FIXED_COST;
  }

  private reaching(key: number, label: number): Definition {
    const into = this.progress.get(key)!;
    return typeof into === 'number' ? ~label : into[this.blocks!.numbers[label]];
  }

  private findSlotWriters(): Map<number, number[]> {
    const { body } = this.graph;
    const writers = new Map<number, number[]>();
    for (const index of body.indexesWith(Role.Stores)) {
      const { op, width } = body.forms[index];
      const start = op === Op.Push ? this.frame.stackPointer[index] - WORD : this.frame.slotOf(index);
      for (let slot = Math.floor(start / WORD) * WORD; slot < start + Math.max(width, 1); slot += WORD)
        append(writers, compact(slot), index);
    }
    return writers;
  }

  /** Carries definitions forwards, and keeps a phi node only where two meet or where control comes from elsewhere. */
  private prune(key: number, writers: readonly number[], isLostByUnwinding: boolean): void {
    const { starts, firstEdges, sources, numbers, entrances, landingPads } = (this.blocks ??= findBlocks(this.graph));
    const own = sources.map((source) => {
      const count = countUpTo(writers, source);
      return count > 0 && numbers[writers[count - 1]] === numbers[source] ? writers[count - 1] : -1;
    });
    const into = starts.map(() => UNREACHED);
    for (const label of isLostByUnwinding ? entrances.concat(landingPads) : entrances) into[numbers[label]] = ~label;
    for (let round = 0, hasChanged = true; hasChanged; round++) {
      if (round === MOST_ROUNDS)
        return void this.progress.set(
          key,
          starts.map((start) => ~start),
        );
      hasChanged = false;
      for (let block = 0; block < starts.length; block++) {
        const phi = ~starts[block];
        let met = into[block] === phi ? phi : UNREACHED;
        for (let edge = firstEdges[block]; edge < firstEdges[block + 1] && met !== phi; edge++) {
          const incoming = own[edge] >= 0 ? own[edge] : into[numbers[sources[edge]]];
          if (incoming !== UNREACHED) met = met === UNREACHED || met === incoming ? incoming : phi;
        }
        hasChanged ||= met !== into[block];
        into[block] = met;
      }
    }
    this.progress.set(key, into);
  }
}

function writesOf({ op, mayWrite }: Form): RegisterSet {
  return op === Op.Call ? RESULTS : mayWrite;
}

/** A function split at its labels. */
interface Blocks {
  /** By instruction, its block. */
  readonly numbers: Int32Array;
  /** By block: its first instruction, and the first of the edges into it. */
  readonly starts: number[];
  readonly firstEdges: number[];
  /** By edge, the instruction that it leaves. */
  readonly sources: number[];
  /** The labels that control may come to from elsewhere, and by unwinding. */
  readonly entrances: number[];
  readonly landingPads: number[];
}

function findBlocks(graph: ControlFlow): Blocks {
  const { body, isLabel, fallsThrough } = graph;
  const blocks: Blocks = {
    numbers: new Int32Array(body.length),
    starts: [],
    firstEdges: [],
    sources: [],
    entrances: [],
    landingPads: [],
  };
  const { numbers, starts, firstEdges, sources } = blocks;
  for (let index = 0; index < body.length; index++) {
    if (index === 0 || isLabel[index] || !fallsThrough[index - 1]) {
      starts.push(index);
      firstEdges.push(sources.length);
      for (const source of graph.predecessorsOf(index)) sources.push(source);
      if (isLabel[index] && graph.mayBeEntered(index)) blocks.entrances.push(index);
      if (graph.jumpsTo(index).some((source) => body.forms[source].op === Op.Call)) blocks.landingPads.push(index);
    }
    numbers[index] = starts.length - 1;
  }
  firstEdges.push(sources.length);
  return blocks;
}
