import type { Body } from '../body.js';
import type { ControlFlow } from './control-flow.js';
import { EscapedSlots } from './escaped-slots.js';
import { Op } from '../decode/forms.js';
import { isGeneral, isVector, Register } from '../registers.js';
import { factorOf } from './index-factors.js';
import { Origins } from './origins.js';
import type { StackFrame } from './stack-frame.js';
import { haveSameOrigin, shifted, type Value } from './values.js';

const DEEPEST_COMPARISON = 8;

/** Says where a function's values come from. */
export class ValueFlow {
  private readonly body: Body;
  private readonly escaped: EscapedSlots;
  private readonly origins: Origins;
  private readonly addresses = new Map<number, readonly Value[]>();

  constructor(
    private readonly graph: ControlFlow,
    private readonly frame: StackFrame,
  ) {
    this.body = graph.body;
    this.escaped = new EscapedSlots(graph.body, frame);
    this.origins = new Origins(graph, frame, this.escaped);
  }

  /** What a register may hold just before an instruction. */
  inRegister(index: number, register: Register, lane = 0): readonly Value[] {
    return this.origins.ofRegister(index, register, lane);
  }

  /** What a stack slot may hold just before an instruction. */
  inSlot(index: number, slot: number): readonly Value[] {
    return this.origins.ofSlot(index, slot);
  }

  /** What an instruction reads as one of its operands. */
  ofOperand(index: number, operand: Register, lane = 0): readonly Value[] {
    const isRegister = isGeneral(operand) || isVector(operand);
    return isRegister ? this.inRegister(index, operand, lane) : this.origins.ofOperand(index, operand, lane);
  }

  /** The address of an instruction's memory operand. */
  addressOf(index: number): readonly Value[] {
    let values = this.addresses.get(index);
    if (!values) this.addresses.set(index, (values = this.origins.ofAddress(index)));
    return values;
  }

  /** Whether an instruction writes a stack slot whose address nothing has, so that it holds no object. */
  isSpill(index: number): boolean {
    const slot = this.frame.slotOf(index);
    return !Number.isNaN(slot) && !this.escaped.includes(slot + this.body.forms[index].width - 1);
  }

  /** The address that a load read. */
  sourceOf(load: Value): readonly Value[] {
    const addresses = this.addressOf(load.at);
    return load.lane === 0 ? addresses : addresses.map((value) => shifted(value, load.lane));
  }

  /** The two operands of a sum. */
  termsOf(sum: Value): [readonly Value[], readonly Value[]] {
    const [left, right] = this.operandsOf(sum);
    return [this.ofOperand(sum.at, left), this.ofOperand(sum.at, right)];
  }

  /** What the distance in a sum is seen to be a multiple of. */
  strideOf(sum: Value): number {
    return Math.max(...this.operandsOf(sum).map((operand) => factorOf(this.graph, sum.at, operand)));
  }

  private operandsOf(sum: Value): [Register, Register] {
    const { op, first, second, memory } = this.body.forms[sum.at];
    return op === Op.Add && sum.lane === 0 ? [first, second] : [memory!.base, memory!.index];
  }

  /** Whether two values are the same, or are fetched in the same way, as when unoptimised code reads a field twice. */
  areAlike(a: Value, b: Value, depth = DEEPEST_COMPARISON): boolean {
    if (a.offset !== b.offset || a.kind !== b.kind) return false;
    if (haveSameOrigin(a, b)) return true;
    if (depth === 0) return false;
    if (a.kind === 'load') return this.areSamePlace(this.sourceOf(a), this.sourceOf(b), depth - 1);
    if (a.kind !== 'sum') return false;
    const [[a1, a2], [b1, b2]] = [this.termsOf(a), this.termsOf(b)];
    const match = (x: readonly Value[], y: readonly Value[]): boolean =>
      this.overlap(x, y, depth - 1) || this.areSameIndex(x[0], y[0]);
    return (match(a1, b1) && match(a2, b2)) || (match(a1, b2) && match(a2, b1));
  }

  overlap(some: readonly Value[], others: readonly Value[], depth = DEEPEST_COMPARISON): boolean {
    // Comparing many with many, to any depth, would take exponential time.
    const allowed = some.length * others.length > 4 ? Math.min(depth, 1) : depth;
    return some.some(
      (a) => !(a.kind === 'constant' && a.offset === 0) && others.some((b) => this.areAlike(a, b, allowed)),
    );
  }

  /** A cursor's values run on beyond its array, so meeting another address there shows nothing. */
  areSamePlace(some: readonly Value[], others: readonly Value[], depth = DEEPEST_COMPARISON): boolean {
    if (!this.overlap(some, others, depth)) return false;
    const isCursor = [some, others].some((values) => values.length > 1 && values[0].stride !== 0);
    return (
      !isCursor ||
      (some.every(({ offset }) => others.some((other) => other.offset === offset)) && some.length === others.length)
    );
  }

  /** Unoptimised code works an index out anew each time, with the same instructions. */
  private areSameIndex(a: Value | undefined, b: Value | undefined): boolean {
    return a?.kind === 'unknown' && b?.kind === 'unknown' && this.body.bytesOf(a.at).equals(this.body.bytesOf(b.at));
  }
}
