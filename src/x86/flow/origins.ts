// Finds the origins of a value by following its use-def chains through copies, spills, phi nodes and added constants.
import { compact, greatestCommonDivisor } from '../../support/numbers.js';
import type { Body } from '../body.js';
import type { ControlFlow } from './control-flow.js';
import type { EscapedSlots } from './escaped-slots.js';
import { type Form, IMMEDIATE, MEMORY, Op } from '../decode/forms.js';
import { ARGUMENT_REGISTERS, CALLEE_SAVED, has, isGeneral, isVector, Register } from '../registers.js';
import { type Definition, Definitions, UNREACHED } from './definitions.js';
import { callsTlsDescriptor } from './conventions.js';
import { factorOf } from './index-factors.js';
import { nullChoiceOf } from './paths.js';
import type { StackFrame } from './stack-frame.js';
import { haveSameOrigin, type Value, type ValueKind, varied } from './values.js';
import { NO_VISIT, Visits } from './visits.js';

/** A register; `HIGH_LANE` plus a vector register; or `SLOT` plus a place in the frame. */
type Location = number;
const HIGH_LANE = 64;
const SLOT = 2 ** 29;
const slotAt = (place: number): Location => compact(SLOT + place);
const isSlot = (location: Location): boolean => location > 2 * HIGH_LANE;

const MOST_VALUES = 64;
const MOST_OFFSETS_PER_PHI = 4;
/** More than there are pairs of a register and a lane. */
const KEYS_PER_DEFINITION = 2 * HIGH_LANE;

/** One chain of definitions: the wanted value is what `location` holds at instruction `index`, plus `offset`. */
class Trail {
  offset = 0;
  stride = 0;
  adjustedAt = -1;
  isStale = false;
  /** The instruction that read the slot being followed, and the lane that it read. */
  reload = -1;
  lane = 0;

  constructor(
    public index: number,
    public location: Location,
  ) {}

  fork(index: number): Trail {
    const trail = new Trail(index, this.location);
    trail.offset = this.offset;
    trail.stride = this.stride;
    trail.adjustedAt = this.adjustedAt;
    trail.isStale = this.isStale;
    trail.reload = this.reload;
    trail.lane = this.lane;
    return trail;
  }
}

/** No search starts another, so all can share these. */
const visits = new Visits();

export class Origins {
  private readonly body: Body;
  private readonly definitions: Definitions;
  /** By definition and register. */
  private readonly known = new Map<number, readonly Value[]>();
  private found: Value[] = [];
  /** Each is just after the instruction at its index. */
  private readonly pending: Trail[] = [];
  private loopStride = 0;

  constructor(
    private readonly graph: ControlFlow,
    private readonly frame: StackFrame,
    private readonly escaped: EscapedSlots,
  ) {
    this.body = graph.body;
    this.definitions = new Definitions(graph, frame);
  }

  /** What a register holds just before an instruction. All the uses of one definition share the answer. */
  ofRegister(index: number, register: Register, lane: number): readonly Value[] {
    if (register === Register.Rsp || (register === Register.Rbp && !Number.isNaN(this.frame.framePointer[index])))
      return this.ofOperand(index, register, lane);
    const key = this.definitions.ofRegister(register, index - 1, index) * KEYS_PER_DEFINITION + register;
    let values = this.known.get(lane ? key + HIGH_LANE : key);
    if (!values) this.known.set(lane ? key + HIGH_LANE : key, (values = this.ofOperand(index, register, lane)));
    return values;
  }

  /** What an instruction reads as `operand`, or would if it had that operand. */
  ofOperand(index: number, operand: Register, lane: number): readonly Value[] {
    const trail = this.begin(index, 0);
    return this.finish(trail, this.follow(trail, index, operand, lane));
  }

  ofSlot(index: number, slot: number): readonly Value[] {
    return this.finish(this.begin(index, slotAt(slot)), true);
  }

  ofAddress(index: number): readonly Value[] {
    const trail = this.begin(index, 0);
    return this.finish(trail, this.followAddress(trail, index));
  }

  /** Starts a search. The caller may move the trail that it gets before it passes it to `finish`. */
  private begin(index: number, location: Location): Trail {
    this.found = [];
    visits.begin(2 * this.body.length);
    this.loopStride = 0;
    return new Trail(index, location);
  }

  private finish(first: Trail, isOpen: boolean): readonly Value[] {
    const { found, pending } = this;
    const start = first.index;
    if (isOpen) this.walk(first, start - 1);
    for (let trail = pending.pop(); trail; trail = pending.pop()) {
      this.walk(trail, trail.index);
      if (found.length <= MOST_VALUES) continue;
      this.emit(new Trail(start, Register.None), 'unknown', start);
      pending.length = 0;
    }
    const stride = this.loopStride;
    return stride === 0 ? found : found.map((value) => varied(value, value.offset, stride));
  }

  /** Follows a trail, from just after instruction `last`, to an origin or a phi node. */
  private walk(trail: Trail, last: number): void {
    for (; ; last = trail.index - 1) {
      const definition = this.definitionOf(trail, last);
      if (definition === UNREACHED) return;
      trail.index = definition < 0 ? ~definition : definition;
      if (!this.isFirstVisit(trail, definition < 0 ? 0 : this.body.length)) return;
      if (definition < 0) return this.branchOut(trail);
      if (!this.stepOver(trail)) return;
    }
  }

  private definitionOf({ index, location, isStale }: Trail, last: number): Definition {
    if (!isSlot(location)) return this.definitions.ofRegister(location % HIGH_LANE, last, index);
    const slot = location - SLOT;
    return this.definitions.ofSlot(slot, !isStale && this.escaped.includes(slot), last, index);
  }

  /** A trail that keeps coming back with other offsets is in a loop that steps through an array. */
  private isFirstVisit(trail: Trail, bias: number): boolean {
    const place = trail.index + bias;
    const state = 2 * trail.location + (trail.isStale ? 1 : 0);
    let count = 0;
    for (let visit = visits.latest(place); visit !== NO_VISIT; visit = visits.earlier(visit)) {
      if (visits.stateOf(visit) !== state) continue;
      const step = trail.offset - visits.offsetOf(visit);
      if (++count === MOST_OFFSETS_PER_PHI) this.loopStride = greatestCommonDivisor(this.loopStride, step);
      if (count === MOST_OFFSETS_PER_PHI || step === 0) return false;
    }
    visits.add(place, state, trail.offset);
    return true;
  }

  /** Continues from a phi node along every way into its label. */
  private branchOut(trail: Trail): void {
    const { graph, body } = this;
    const { index, location } = trail;
    for (const jump of graph.jumpsTo(index)) {
      const isThrow = body.forms[jump].op === Op.Call;
      if (!isThrow || isSlot(location) || has(CALLEE_SAVED, location)) this.pending.push(trail.fork(jump));
      else this.emit(trail, location === Register.Rax ? 'exception' : 'unknown', jump);
    }
    if (graph.mayBeEntered(index)) {
      if (isSlot(location)) this.emitReload(trail, index);
      else if (index === body.entry && this.frame.stackPointer[index] === 0 && ARGUMENT_REGISTERS.includes(location))
        this.emit(trail, 'argument', -1);
      else this.emit(trail, 'unknown', index);
    }
    if (graph.fallsThrough[index - 1] === 1) this.pending.push(trail.fork(index - 1));
  }

  /** Moves a trail from after its instruction to before it. Returns false if the value originates there. */
  private stepOver(trail: Trail): boolean {
    const { index, location } = trail;
    const form = this.body.forms[index];
    if (isSlot(location)) return this.stepOverStore(trail, form, location - SLOT);
    const register = location % HIGH_LANE;
    if (form.op === Op.Call) return this.stepOverCall(trail, register);
    if (isVector(register)) return this.stepOverVectorWrite(trail, form);
    if (form.op === Op.Exchange && form.width === 8 && form.first !== MEMORY && form.second !== MEMORY) {
      return this.follow(trail, index, register === form.first ? form.second : form.first);
    }
    if (form.first !== register) return this.emit(trail, 'unknown', index);
    if (form.op === Op.Zero) return this.emit(trail, 'constant', index);
    if (form.op === Op.Move && form.second === IMMEDIATE && form.width >= 4)
      return this.follow(trail, index, IMMEDIATE);
    return form.width === 8 ? this.stepOverWrite(trail, form) : this.emit(trail, 'unknown', index);
  }

  private stepOverWrite(trail: Trail, form: Form): boolean {
    const { index } = trail;
    switch (form.op) {
      case Op.Move:
        return this.follow(trail, index, form.second);
      case Op.Pop:
        if (Number.isNaN(this.frame.stackPointer[index])) return this.emit(trail, 'unknown', index);
        trail.location = slotAt(this.frame.stackPointer[index]);
        trail.reload = -1;
        return true;
      case Op.ConditionalMove: {
        const nullChoice = nullChoiceOf(this.graph, index);
        if (nullChoice) this.emit(trail, 'constant', index);
        if (nullChoice !== 'first') this.keepBothWays(trail);
        return nullChoice !== 'second' && this.follow(trail, index, form.second);
      }
      case Op.Lea:
        trail.adjustedAt = index;
        return this.followAddress(trail, index);
      case Op.Add:
      case Op.Subtract:
        if (form.second !== IMMEDIATE) return this.emit(trail, form.op === Op.Add ? 'sum' : 'unknown', index);
        return this.adjust(trail, this.body.immediate(index) * (form.op === Op.Add ? 1 : -1));
      default:
        if (form.mnemonic === 'inc' || form.mnemonic === 'dec')
          return this.adjust(trail, form.mnemonic === 'inc' ? 1 : -1);
        return this.emit(trail, 'unknown', index);
    }
  }

  private adjust(trail: Trail, by: number): boolean {
    trail.offset += by;
    trail.adjustedAt = trail.index;
    return true;
  }

  /** Lets a copy of the trail go on as if a conditional move had not happened. */
  private keepBothWays(trail: Trail): void {
    const { index } = trail;
    if (this.graph.isLabel[index]) this.branchOut(trail);
    else if (this.graph.fallsThrough[index - 1]) this.pending.push(trail.fork(index - 1));
  }

  private stepOverVectorWrite(trail: Trail, form: Form): boolean {
    const { index } = trail;
    const lane = trail.location >= HIGH_LANE ? 8 : 0;
    if (form.op === Op.InsertHigh) return this.follow(trail, index, lane === 0 ? form.kept : form.second);
    const isCopy = form.op === Op.Move && lane < form.width;
    return isCopy ? this.follow(trail, index, form.second, lane) : this.emit(trail, 'unknown', index);
  }

  /** rdx and the vector registers hold a part of the result, unless the callee keeps them. */
  private stepOverCall(trail: Trail, register: Register): boolean {
    const { index } = trail;
    if (register === Register.Rax) return this.emit(trail, 'result', index);
    if (callsTlsDescriptor(this.graph, index)) return true;
    this.emit(trail, 'unknown', index);
    return this.body.calleeOf(index)?.isLinked === false;
  }

  private stepOverStore(trail: Trail, form: Form, slot: number): boolean {
    const { index } = trail;
    if (form.op === Op.Push) {
      return this.frame.stackPointer[index] - 8 !== slot || this.follow(trail, index, form.first);
    }
    const written = form.writesMemory ? this.frame.slotOf(index) : NaN;
    if (Number.isNaN(written)) {
      this.emitReload(trail, index);
      return (trail.isStale = true);
    }
    const lane = slot - written;
    if (lane >= form.width || lane <= -8) return true;
    if (form.op === Op.Move && form.width >= lane + 8 && (lane === 0 || lane === 8)) {
      return this.follow(trail, index, form.second, lane);
    }
    if (
      lane !== 0 ||
      form.width !== 8 ||
      form.second !== IMMEDIATE ||
      (form.op !== Op.Add && form.op !== Op.Subtract)
    ) {
      return this.emitReload(trail, index);
    }
    return this.adjust(trail, this.body.immediate(index) * (form.op === Op.Add ? 1 : -1));
  }

  /** Points a trail at what an instruction reads as `operand`. */
  private follow(trail: Trail, index: number, operand: Register, lane = 0): boolean {
    if (operand === IMMEDIATE) return this.emit(trail, 'constant', index, this.body.immediate(index));
    if (operand === MEMORY) return this.followLoad(trail, index, lane);
    if (!isGeneral(operand) && !isVector(operand)) return this.emit(trail, 'unknown', index);
    trail.location = operand + (lane ? HIGH_LANE : 0);
    return !this.takeFramePointer(trail, index);
  }

  private followLoad(trail: Trail, index: number, lane: number): boolean {
    const { memory } = this.body.code.module;
    trail.reload = index;
    trail.lane = lane;
    const slot = this.frame.slotOf(index);
    if (!Number.isNaN(slot)) {
      trail.location = slotAt(slot + lane);
      return true;
    }
    const address = this.body.fixedAddress(index);
    const isConstant = address !== undefined && (memory.isLinkage(address) || memory.isReadOnly(address));
    const word = isConstant ? memory.wordAt(address + lane) : undefined;
    if (word?.kind === 'address') return this.emit(trail, 'constant', index, word.value);
    if (word?.kind === 'import') return this.emit(trail, 'import', index, word.addend, word.symbol);
    return this.emit(trail, 'load', index);
  }

  private followAddress(trail: Trail, index: number): boolean {
    const { memory, op } = this.body.forms[index];
    if (!memory || memory.isSpecial) return this.emit(trail, 'unknown', index);
    const fixed = this.body.fixedAddress(index);
    if (fixed !== undefined) return this.emit(trail, 'constant', index, fixed);
    trail.offset += this.body.displacement(index);
    if (memory.index !== Register.None) {
      if (memory.scale === 1 && memory.base !== Register.None) {
        // An `add` from memory makes two sums; the lane tells that of its address from that of its operands.
        trail.lane = op === Op.Add ? 1 : 0;
        return this.emit(trail, 'sum', index, 0, undefined, trail.lane);
      }
      trail.stride = greatestCommonDivisor(trail.stride, memory.scale * factorOf(this.graph, index, memory.index));
    }
    return memory.base === Register.None ? this.emit(trail, 'constant', index) : this.follow(trail, index, memory.base);
  }

  /** Ends a trail that has come to rsp, or to rbp where it is the frame pointer. */
  private takeFramePointer(trail: Trail, index: number): boolean {
    if (trail.location !== Register.Rsp && trail.location !== Register.Rbp) return false;
    const place = (trail.location === Register.Rsp ? this.frame.stackPointer : this.frame.framePointer)[index];
    if (!Number.isNaN(place)) this.emit(trail, 'frame', index, place);
    else if (trail.location === Register.Rsp) this.emit(trail, 'unknown', index);
    else return false;
    return true;
  }

  /** The slot's contents are not known, so the value is whatever was read from it. */
  private emitReload(trail: Trail, index: number): false {
    return trail.reload < 0 ? this.emit(trail, 'unknown', index) : this.emit(trail, 'load', trail.reload);
  }

  private emit(trail: Trail, kind: ValueKind, at: number, base = 0, symbol?: Value['symbol'], lane?: number): false {
    const value: Value = {
      kind,
      at,
      offset: base + trail.offset,
      stride: trail.stride,
      register: kind === 'argument' || kind === 'unknown' ? trail.location : Register.None,
      symbol,
      lane: lane ?? (kind === 'load' ? trail.lane : 0),
      adjustedAt: trail.adjustedAt,
      isStale: trail.isStale,
    };
    for (const old of this.found) {
      const isRepeat = old.offset === value.offset && old.adjustedAt === value.adjustedAt && haveSameOrigin(old, value);
      if (isRepeat && old.isStale <= value.isStale) return false;
    }
    this.found.push(value);
    return false;
  }
}
