// The forward pass: runs each instruction once, and notes what it does with words that may be pointers. What it does not
// understand yields an unknown, and what goes into it is lost.
import { WORD } from '../../../elf/constants.js';
import type { Word } from '../../../elf/memory.js';
import { findRange } from '../../../support/collections.js';
import type { AnalysedFunction } from '../../../x86/analysed-function.js';
import type { Body } from '../../../x86/body.js';
import { ExposedSlots } from '../../../x86/flow/exposed-slots.js';
import { nullChoiceOf } from '../../../x86/flow/paths.js';
import { type Form, IMMEDIATE, MEMORY, Op } from '../../../x86/decode/forms.js';
import {
  ARGUMENT_REGISTERS,
  GENERAL,
  isGeneral,
  isVector,
  membersOf,
  Register,
  setOf,
} from '../../../x86/registers.js';
import type { Clobbers } from '../../../x86/flow/clobbers.js';
import { type Call, type Definition, Origin, type Store } from './events.js';
import { ARITHMETIC, CLEARS, KEEPS_POINTERS, ONLY_STORES, roundsDown, SCALES, switchesStack } from './instructions.js';
import { mayReadStack, passesRecord } from './stack-arguments.js';
import { findBlocks, Locations, MOST_PLACEHOLDERS } from './locations.js';
import {
  address,
  BYTE,
  CLOBBERED,
  constant,
  Given,
  NULL,
  NUMBER,
  offsetOf,
  plus,
  type Term,
  termOf,
  UNKNOWN,
  valueOf,
} from './terms.js';

const GENERAL_COUNT = 16;
const UNTRACKED = -1;
const LARGEST_FACTOR = 4096;
const FURTHEST_ARRAY = 2 ** 16;
const FURTHEST_CALL = 4;
const FURTHEST_BYTE_LOAD = 8;
const FLOATING_ARGUMENTS = 0xff << Register.Xmm0;

export class Trace {
  readonly locations: Locations;
  readonly definitions: Definition[] = [];
  readonly stores: Store[] = [];
  /** Those of numbers that are less than a word wide. */
  readonly smallStores: Omit<Store, 'value'>[] = [];
  readonly calls: Call[] = [];
  /** Each is what the function leaves in rax and rdx. */
  readonly returns: [Term, Term][] = [];
  /** Each is the destination and the source of a `rep movs`. */
  readonly copies: [Term, Term][] = [];
  /** Where single bytes are copied from. */
  readonly bytesCopied: Term[] = [];
  readonly lost: Term[] = [];
  /** What is shifted or multiplied. That is mostly a number, but may be a pointer that is being packed. */
  readonly scaled: Term[] = [];
  private readonly body: Body;
  /** The locations of the vector registers' lower halves, and of the private slots that are read. */
  private readonly vectors = new Array<number>(GENERAL_COUNT).fill(UNTRACKED);
  private readonly slots = new Map<number, number>();
  /** By register, the latest instruction to load a byte into it, and from where. */
  private readonly byteLoads = new Map<Register, [number, Term]>();
  private usedVectors = 0;
  /** Those that have been filled from a general register, and not read since. */
  private unusedVectors = 0;
  private readonly exposed: ExposedSlots;
  private keepsSlots = true;
  private passesRecord: boolean | undefined;
  private at = 0;

  private constructor(
    private readonly fn: AnalysedFunction,
    private readonly clobbers: Clobbers,
    blocks: readonly number[],
  ) {
    const { body, graph, frame } = fn;
    this.body = body;
    this.exposed = new ExposedSlots(body, frame);
    const isCalled = frame.stackPointer[body.entry] === 0;
    this.locations = new Locations(graph, blocks, this.numberLocations(blocks.length), (location) =>
      isCalled && ARGUMENT_REGISTERS.includes(location) ? termOf(ARGUMENT_REGISTERS.indexOf(location)) : UNKNOWN,
    );
    for (let block = 0; block < blocks.length; block++) {
      this.locations.enter(block);
      const isLandingPad = graph.jumpsTo(blocks[block]).some((jump) => body.forms[jump].op === Op.Call);
      if (isLandingPad) this.clobber(setOf(Register.Rax, Register.Rdx), UNKNOWN);
      const end = blocks.at(block + 1) ?? body.length;
      for (this.at = blocks[block]; this.at < end; this.at++) this.run(body.forms[this.at]);
    }
  }

  /** Undefined if the function is too large. */
  static of(fn: AnalysedFunction, clobbers: Clobbers): Trace | undefined {
    const blocks = findBlocks(fn.graph);
    const fits = Math.max(blocks.length * 3 * GENERAL_COUNT, fn.body.length * 8) < MOST_PLACEHOLDERS;
    return fits ? new Trace(fn, clobbers, blocks) : undefined;
  }

  definitionOf(value: number): Definition | undefined {
    return value < this.locations.firstFree ? undefined : this.definitions[value - this.locations.firstFree];
  }

  private numberLocations(blockCount: number): number {
    const { body, frame } = this.fn;
    let count = GENERAL_COUNT;
    const slots: number[] = [];
    for (let index = 0; index < body.length; index++) {
      const { op, first, memory, width, mayWrite, mnemonic } = body.forms[index];
      if (op < Op.Call) this.usedVectors |= mayWrite & ~GENERAL;
      // A slot that is only written holds an argument, and must not pass for a variable.
      const isOnlyWritten = first === MEMORY && (op === Op.Move || ONLY_STORES.test(mnemonic));
      if (!memory || width < WORD || op === Op.Lea || isOnlyWritten) continue;
      const slot = frame.slotOf(index);
      for (let lane = 0; lane < width && !Number.isNaN(slot); lane += WORD) slots.push(slot + lane);
    }
    for (let vector = 0; vector < GENERAL_COUNT; vector++)
      if (this.usedVectors & setOf(Register.Xmm0 + vector)) this.vectors[vector] = (count += 2) - 2;
    for (const slot of slots) if (!this.slots.has(slot) && !this.isExposed(slot)) this.slots.set(slot, count++);
    if (count * blockCount < MOST_PLACEHOLDERS) return count;
    this.keepsSlots = false;
    return count - this.slots.size;
  }

  /** A parameter's own slot may be the second half of a record. */
  private isExposed(slot: number): boolean {
    return this.exposed.includes(slot) || this.exposed.includes(slot - WORD);
  }

  private run(form: Form): void {
    const { op, first, second, width } = form;
    if (op >= Op.Call) return this.branch(form);
    if (op === Op.Compare || op === Op.Test || op === Op.Nop || op === Op.BranchTarget) return;
    if (op === Op.Zero) return this.write(first, NULL);
    if (op === Op.Push) return this.push(this.read(first));
    if (op === Op.Pop || op === Op.Leave) return this.clobber(form.mayWrite, UNKNOWN);
    if (form.mnemonic === 'syscall' || switchesStack(form)) this.handOver();
    if (first === Register.Rsp) return;
    this.notePointerAsNumber(form);
    if (roundsDown(this.body, this.at)) return this.write(first, this.define(Origin.Sum, this.read(first), NUMBER));
    if (first === MEMORY && second === MEMORY && form.writesMemory) return this.copyString(form);
    if (width < WORD || op === Op.Other || op === Op.And) this.loseAddressIn(form);
    if (width < WORD) return this.runNarrow(form);
    switch (op) {
      case Op.Move:
        return this.move(form);
      case Op.Lea:
        return this.write(first, this.operandAddress());
      case Op.InsertHigh:
        if (first === MEMORY) return this.write(first, this.read(second, WORD));
        this.write(first, this.read(second), WORD);
        return this.write(first, this.read(form.kept));
      case Op.ConditionalMove: {
        const nullChoice = nullChoiceOf(this.fn.graph, this.at);
        const kept = nullChoice === 'first' ? NULL : this.read(first);
        return this.write(first, this.define(Origin.Either, kept, nullChoice === 'second' ? NULL : this.read(second)));
      }
      case Op.Exchange: {
        const [one, other] = [this.read(first), this.read(second)];
        const [memory, register] = second === MEMORY ? [second, first] : [first, second];
        this.write(memory, memory === first ? other : one);
        return this.write(register, memory === first ? one : other);
      }
      case Op.Add:
      case Op.Subtract: {
        const left = this.read(first);
        if (second === IMMEDIATE && !this.isAddress(this.immediate()))
          return this.write(first, plus(left, this.immediate() * (op === Op.Add ? 1 : -1)));
        return this.write(first, this.define(op === Op.Add ? Origin.Sum : Origin.Difference, left, this.read(second)));
      }
      default:
        return this.runOther(form);
    }
  }

  /** To the kernel, or to the code that runs on another stack. */
  private handOver(): void {
    for (const register of [...ARGUMENT_REGISTERS, Register.R10]) this.lost.push(this.read(register));
    this.returns.push([UNKNOWN, UNKNOWN]);
  }

  /** A pointer may be cut to half a word, or be passed as a `double`. */
  private notePointerAsNumber({ op, first, second, width, mayRead }: Form): void {
    this.unusedVectors &= ~mayRead;
    if (op === Op.Move && isVector(first) && isGeneral(second)) this.unusedVectors |= setOf(first);
    if (op === Op.Move && width === 4 && isGeneral(first) && isGeneral(second)) this.lost.push(this.read(second));
  }

  /** In a file at a fixed address, an address can be the constant of any arithmetic. */
  private loseAddressIn({ op, first, immediateSize }: Form): void {
    const isLoaded = op === Op.Move && first !== MEMORY;
    if (immediateSize >= 4 && !isLoaded && this.isAddress(this.immediate())) this.lost.push(address(this.immediate()));
  }

  private copyString({ mayWrite }: Form): void {
    const [target, source] = [this.read(Register.Rdi), this.read(Register.Rsi)];
    this.copies.push([target, source]);
    this.clobber(mayWrite, NUMBER);
    this.write(Register.Rdi, this.define(Origin.Sum, target, NUMBER));
    this.write(Register.Rsi, this.define(Origin.Sum, source, NUMBER));
  }

  /** It may be an argument for a callee. Before a way to fail that takes none from the stack, it only aligns that. */
  private push(term: Term): void {
    const { body, at } = this;
    let next = at + 1;
    while (next < body.length - 1 && next < at + FURTHEST_CALL && body.forms[next].op < Op.Call) next++;
    const callee = next < body.length ? body.calleeOf(next) : undefined;
    if (!callee?.neverReturns || mayReadStack(body.code, callee)) this.lost.push(term);
    this.overwriteSlot(this.fn.frame.stackPointer[this.at] - WORD, term);
  }

  private overwriteSlot(slot: number, term: Term): void {
    const location = this.keepsSlots ? this.slots.get(slot) : undefined;
    if (location !== undefined) this.locations.write(location, term);
  }

  private runNarrow({ op, first, second, width, writesMemory, mayWrite, mnemonic }: Form): void {
    if (mnemonic.startsWith('set') && isGeneral(first) && this.read(first) === NULL)
      return this.write(first, this.define(Origin.Either, NULL, constant(1)));
    if (op === Op.Move && second === IMMEDIATE && width === 4 && first !== MEMORY)
      return this.write(first, this.literal(this.immediate() >>> 0));
    if (op === Op.Move && first === MEMORY && width === 1 && second !== IMMEDIATE) this.storeByte(second);
    else if (op === Op.Move && first === MEMORY) this.smallStores.push({ at: this.at, address: this.operandAddress() });
    if (width === 1 || mnemonic === 'movzx') this.noteByteLoad(first, second);
    // The rest of the register stays, as when a tag is set or cleared.
    if (width <= 2 && isGeneral(first) && second === IMMEDIATE && KEEPS_POINTERS.test(mnemonic))
      this.lost.push(this.read(first));
    this.clobber(mayWrite, NUMBER);
    if (writesMemory) this.overwriteSlot(Math.floor(this.fn.frame.slotOf(this.at) / WORD) * WORD, NUMBER);
  }

  private noteByteLoad(target: Register, source: Register): void {
    if (source === MEMORY && isGeneral(target)) this.byteLoads.set(target, [this.at, this.operandAddress()]);
  }

  /** A byte that has just been loaded may be part of a pointer, which can then be put together anywhere. */
  private storeByte(source: Register): void {
    const [at, from] = this.byteLoads.get(source) ?? [-Infinity, NULL];
    if (this.at - at <= FURTHEST_BYTE_LOAD) this.bytesCopied.push(from);
    this.store(BYTE, 0);
  }

  private move({ first, second, width }: Form): void {
    const [low, high] = [this.read(second), width > WORD ? this.read(second, WORD) : NULL];
    for (let lane = 2 * WORD; lane < width; lane += WORD) {
      if (second === MEMORY) this.lost.push(this.read(second, lane));
      else if (first === MEMORY) this.write(first, UNKNOWN, lane);
    }
    this.write(first, low);
    if (width > WORD || isVector(first)) this.write(first, high, WORD);
  }

  private runOther(form: Form): void {
    const { first, second, width, mnemonic, mayRead, mayWrite, writesMemory } = form;
    if (mnemonic === 'shl' && second === IMMEDIATE && 2 ** this.immediate() <= LARGEST_FACTOR) {
      this.scaled.push(this.read(first));
      return this.write(first, termOf(Given.Number, 2 ** Math.max(this.immediate(), 0)));
    }
    if (mnemonic === 'inc' || mnemonic === 'dec')
      return this.write(first, plus(this.read(first), mnemonic === 'inc' ? 1 : -1));
    if (mnemonic === 'movhlps') return this.write(first, this.read(second, WORD));
    if (mnemonic === 'cmpxchg') {
      const old = this.read(first);
      this.write(first, this.define(Origin.Either, old, this.read(second)));
      return this.write(Register.Rax, old);
    }
    if (first === second && CLEARS.test(mnemonic)) return this.clobber(mayWrite, NULL);
    const usesVectors = ((mayRead | mayWrite) & ~GENERAL) !== 0;
    const mayCarry = usesVectors ? !ARITHMETIC.test(mnemonic) : KEEPS_POINTERS.test(mnemonic);
    if (mayCarry) {
      for (const register of membersOf(mayRead & this.usedVectors))
        this.lost.push(this.read(register), this.read(register, WORD));
      // A third operand shows only among the registers that are read.
      const addressing = form.memory ? setOf(form.memory.base, form.memory.index) : 0;
      for (const register of membersOf(((mayRead & ~addressing) | setOf(first, second)) & GENERAL))
        this.lost.push(this.read(register));
      for (let lane = 0; lane < width && form.memory && !ONLY_STORES.test(mnemonic); lane += WORD)
        this.lost.push(this.load(lane));
    }
    if (SCALES.test(mnemonic))
      for (const operand of [first, second])
        if (isGeneral(operand) || operand === MEMORY) this.scaled.push(this.read(operand));
    const outcome = mayCarry ? UNKNOWN : NUMBER;
    if (writesMemory && mnemonic !== 'stosq')
      for (let lane = 0; lane < width; lane += WORD) this.write(MEMORY, outcome, lane);
    this.clobber(mayWrite, outcome);
  }

  private branch(form: Form): void {
    const { body, at } = this;
    if (form.op === Op.Call || form.op === Op.Return || (form.op === Op.Jump && this.mayLeave())) {
      for (const register of membersOf(this.unusedVectors & FLOATING_ARGUMENTS)) this.lost.push(this.read(register));
      this.unusedVectors = 0;
    }
    if (form.op === Op.Return) this.returns.push([this.read(Register.Rax), this.read(Register.Rdx)]);
    if (form.op >= Op.Return || (form.op !== Op.Call && !this.mayLeave())) return;
    const callee = body.calleeOf(at);
    const operand = callee && callee.retpolineRegister === undefined ? undefined : body.indirectOperand(at);
    const target = operand === undefined ? undefined : this.read(operand);
    const passed = ARGUMENT_REGISTERS.map((register) => this.locations.read(register));
    const [result, second] = [this.define(Origin.Result), this.define(Origin.Result)];
    this.calls.push({ at, arguments: passed, target, result: valueOf(result) });
    if (form.op !== Op.Call) return void this.returns.push([result, second]);
    const changed = this.clobbers.of(target === undefined ? callee : undefined);
    this.clobber(changed, CLOBBERED);
    if (changed & setOf(Register.Rax)) this.locations.write(Register.Rax, result);
    if (changed & setOf(Register.Rdx)) this.locations.write(Register.Rdx, second);
  }

  /** Whether a jump may be a tail call. One to the function's own entry is followed as a loop. */
  private mayLeave(): boolean {
    const { graph, frame, body } = this.fn;
    if (graph.targetsOf(this.at).length === 0) return true;
    return body.forms[this.at].first !== IMMEDIATE && frame.stackPointer[this.at] === 0;
  }

  private clobber(registers: number, term: Term): void {
    for (let rest = registers & (GENERAL | this.usedVectors); rest !== 0; rest &= rest - 1) {
      const register = 31 - Math.clz32(rest & -rest);
      this.write(register, term);
      if (register >= Register.Xmm0) this.write(register, term, WORD);
    }
  }

  private immediate(): number {
    return this.body.immediate(this.at);
  }

  /** Only a file at a fixed address has addresses among its numbers. */
  private isAddress(value: number): boolean {
    const { memory, file } = this.body.code.module;
    return !memory.isPositionIndependent && file.loadAt(value) !== undefined;
  }

  /** What is taken off an index can move an array's address out of the image. */
  private arrayAt(value: number): Term {
    const data = this.isAddress(value)
      ? undefined
      : this.body.code.module.file.loads.find(({ address }) => address > value && address - value <= FURTHEST_ARRAY);
    return this.literal(data && this.isAddress(data.address) ? data.address : value);
  }

  private literal(value: number): Term {
    return this.isAddress(value) ? address(value) : constant(value);
  }

  private define(origin: Origin, left = NULL, right = NULL, scale = 1): Term {
    return termOf(this.locations.firstFree + this.definitions.push({ origin, at: this.at, left, right, scale }) - 1);
  }

  private read(operand: Register, lane = 0): Term {
    if (operand === IMMEDIATE) return this.literal(this.immediate());
    if (operand === MEMORY) return this.load(lane);
    if (operand === Register.Rsp || operand === Register.Rbp) {
      const { stackPointer, framePointer } = this.fn.frame;
      const place = (operand === Register.Rsp ? stackPointer : framePointer)[this.at];
      if (!Number.isNaN(place)) return termOf(Given.Frame, place);
      if (operand === Register.Rsp) return UNKNOWN;
    }
    const location = this.locationOf(operand, lane);
    return location === UNTRACKED ? UNKNOWN : this.locations.read(location);
  }

  private write(operand: Register, term: Term, lane = 0): void {
    if (operand === MEMORY) return this.store(term, lane);
    const location = this.locationOf(operand, lane);
    if (location === UNTRACKED) this.lost.push(term);
    else this.locations.write(location, term);
  }

  private locationOf(register: Register, lane: number): number {
    if (isGeneral(register)) return register;
    const low = isVector(register) ? this.vectors[register - Register.Xmm0] : UNTRACKED;
    return low === UNTRACKED ? low : low + lane / WORD;
  }

  private load(lane: number): Term {
    const slot = this.fn.frame.slotOf(this.at) + lane;
    const location = this.keepsSlots ? this.slots.get(slot) : undefined;
    if (location !== undefined) return this.locations.read(location);
    // The caller's part of the stack holds arguments.
    if (slot >= 0) return UNKNOWN;
    const fixed = this.body.fixedAddress(this.at);
    const { memory } = this.body.code.module;
    if (
      fixed === undefined ||
      !(memory.isLinkage(fixed) || memory.isReadOnly(fixed)) ||
      findRange(memory.copiedObjects, fixed)
    )
      return this.define(Origin.Load, plus(this.operandAddress(), lane));
    return this.constantWord(memory.wordAt(fixed + lane), fixed + lane);
  }

  private constantWord(word: Word, location: number): Term {
    if (word.kind === 'import') return this.define(Origin.Import, address(location));
    return word.kind === 'unknown' ? UNKNOWN : (word.kind === 'address' ? address : constant)(word.value);
  }

  private store(value: Term, lane: number): void {
    if (this.mayWriteArgument()) this.lost.push(value);
    const slot = this.fn.frame.slotOf(this.at) + lane;
    const location = this.keepsSlots ? this.slots.get(slot) : undefined;
    if (location !== undefined) return this.locations.write(location, value);
    // A private slot that the function never reads holds an argument for a callee, or unoptimised code's unused copy.
    const isUnread = this.keepsSlots && !Number.isNaN(slot) && !this.isExposed(slot);
    if (!isUnread && !(slot >= 0)) this.stores.push({ at: this.at, address: plus(this.operandAddress(), lane), value });
    else if (!isUnread || this.body.forms[this.at].memory!.base === Register.Rsp) this.lost.push(value);
  }

  /** Whether a store may be of an argument that a callee finds on the stack, although its slot looks like a local's. */
  private mayWriteArgument(): boolean {
    const base = this.body.forms[this.at].memory?.base ?? Register.None;
    if (base !== Register.Rsp)
      return isGeneral(base) && base !== Register.Rbp && this.read(base) === this.read(Register.Rsp);
    // Where all slots count as memory, nothing tells the arguments from the rest.
    const isWholeExposed = !this.keepsSlots || this.exposed.includes(-Infinity);
    return isWholeExposed || (this.passesRecord ??= passesRecord(this.body));
  }

  private operandAddress(): Term {
    const { body, at } = this;
    const { memory } = body.forms[at];
    if (!memory || memory.isSpecial) return UNKNOWN;
    const fixed = body.fixedAddress(at);
    if (fixed !== undefined) return memory.base === Register.Rip ? address(fixed) : this.literal(fixed);
    const displacement = body.displacement(at);
    let start = memory.base === Register.None ? this.arrayAt(displacement) : this.read(memory.base);
    if (memory.base !== Register.None)
      start = this.isAddress(displacement)
        ? this.define(Origin.Sum, address(displacement), start)
        : plus(start, displacement);
    if (memory.index === Register.None) return start;
    // A condition chooses between two fields, such as the children of a tree's node.
    const choice = this.definitionOf(valueOf(this.read(memory.index)));
    if (
      choice?.origin === Origin.Either &&
      choice.left === NULL &&
      choice.right === constant(1) &&
      offsetOf(this.read(memory.index)) === 0
    )
      return this.define(Origin.Either, start, plus(start, memory.scale));
    if (valueOf(start) === Given.Constant && memory.scale > 1)
      return plus(termOf(Given.Number, memory.scale), displacement);
    return this.define(Origin.Sum, start, this.read(memory.index), memory.scale);
  }
}
