import { DWARF_REGISTER, frameAddressAt } from '../../elf/frame-rules.js';
import { newFlags } from '../../support/flags.js';
import type { Body } from '../body.js';
import type { ControlFlow } from './control-flow.js';
import { type Form, IMMEDIATE, Op } from '../decode/forms.js';
import { has, Register } from '../registers.js';
import { Role } from '../decode/roles.js';

/** After rsp is realigned its distance from the entry is unknown; a made-up one keeps the slots apart. */
const REALIGNMENT = -(2 ** 26);

/** As long as the longest function so far. Copying it is quicker than filling a new array. */
const allUnknown = [NaN];

/** The places that the pointers have yet to spread from, as a stack by column that all functions share. */
const pending = { indexes: [0], stacks: [NaN], frames: [NaN] };

function unknowns(count: number): number[] {
  while (allUnknown.length < count) allUnknown.push(NaN);
  return allUnknown.slice(0, count);
}

/** Where rsp and rbp point before each instruction, relative to rsp at the function's entry. NaN is unknown. */
export class StackFrame {
  readonly stackPointer: number[];
  /** Undefined in the many functions that have no frame pointer. */
  private framePointers: number[] | undefined;
  private readonly body: Body;
  private isRedZoneUsed: boolean | undefined;
  private readonly isVisited: Uint8Array;

  constructor(private readonly graph: ControlFlow) {
    const body = (this.body = graph.body);
    this.stackPointer = unknowns(body.length);
    this.isVisited = newFlags(body.length);
    if (body.entry >= 0 && !body.code.isFragment(body.code.partAt(body.routine.entry))) this.spread(body.entry, 0, NaN);
    for (let index = 0; index < body.length; index++) {
      if (!this.isVisited[index] && graph.isLabel[index]) this.spreadFromUnwindRules(index);
    }
  }

  get framePointer(): readonly number[] {
    return this.framePointers ?? allUnknown;
  }

  /** The place in the frame that an instruction's memory operand starts from, or NaN. */
  baseOf(index: number): number {
    const { memory } = this.body.forms[index];
    if (memory?.base === Register.Rsp) return this.stackPointer[index] + this.body.displacement(index);
    return memory?.base === Register.Rbp ? this.framePointer[index] + this.body.displacement(index) : NaN;
  }

  /** The one slot that an instruction's memory operand names, or NaN. */
  slotOf(index: number): number {
    return this.body.forms[index].memory?.index === Register.None ? this.baseOf(index) : NaN;
  }

  /** Whether the function may keep data below rsp, where a call would overwrite it. */
  get usesRedZone(): boolean {
    return (this.isRedZoneUsed ??= this.findRedZoneUse());
  }

  private findRedZoneUse(): boolean {
    const { body } = this;
    const isLeaf = body.forms.every((form) => form.op !== Op.Call);
    return body.forms.some(({ op, first, second, memory }, index) => {
      const isFromRsp = memory?.base === Register.Rsp;
      if (isFromRsp && body.displacement(index) < 0) return true;
      // A copy of rsp may lead anywhere, and compilers use the red zone only where nothing is called.
      return isLeaf && first !== Register.Rsp && (second === Register.Rsp || (op === Op.Lea && isFromRsp));
    });
  }

  private spreadFromUnwindRules(index: number): void {
    const { code, addresses } = this.body;
    const frame = code.partAt(addresses[index])?.frame;
    const rule = frame && frameAddressAt(code.module.file, frame, addresses[index]);
    if (!rule || !('register' in rule)) return;
    const offset = 8 - rule.offset;
    if (rule.register === DWARF_REGISTER.RSP) this.spread(index, offset, NaN);
    else if (rule.register === DWARF_REGISTER.RBP) this.spread(index, NaN, offset);
  }

  private spread(start: number, stackAtStart: number, frameAtStart: number): void {
    const { graph, isVisited, stackPointer } = this;
    const { forms, roles } = this.body;
    const { fallsThrough } = graph;
    pending.indexes[0] = start;
    pending.stacks[0] = stackAtStart;
    pending.frames[0] = frameAtStart;
    for (let count = 1; count-- > 0;) {
      let stack = pending.stacks[count];
      let frame = pending.frames[count];
      for (let index = pending.indexes[count]; !isVisited[index]; index++) {
        isVisited[index] = 1;
        stackPointer[index] = stack;
        if (!Number.isNaN(frame)) (this.framePointers ??= unknowns(forms.length))[index] = frame;
        if (roles[index] & Role.MovesFrame) {
          const form = forms[index];
          if (has(form.mayWrite, Register.Rsp) && form.op !== Op.Call) stack = this.nextStackPointer(index, form);
          if (has(form.mayWrite, Register.Rbp)) frame = this.nextFramePointer(index, form);
        }
        if (roles[index] & Role.Branches && !this.hasPushedArguments(index)) {
          for (const target of graph.targetsOf(index)) {
            if (isVisited[target]) continue;
            pending.indexes[count] = target;
            pending.stacks[count] = stack;
            pending.frames[count++] = frame;
          }
        }
        if (!fallsThrough[index]) break;
      }
    }
  }

  /** The unwinder drops a call's stack arguments on the way to a landing pad, which is then deeper than it seems. */
  private hasPushedArguments(index: number): boolean {
    if (this.body.forms[index].op !== Op.Call || this.graph.targetsOf(index).length === 0) return false;
    for (let before = index - 1; before >= 0 && this.body.forms[before].op < Op.Call; before--) {
      if (this.body.forms[before].op === Op.Push) return true;
    }
    return false;
  }

  private nextStackPointer(index: number, form: Form): number {
    const stack = this.stackPointer[index];
    if (form.op === Op.Push) return stack - 8;
    if (form.op === Op.Pop) return stack + 8;
    if (form.op === Op.Leave) return this.framePointer[index] + 8;
    if (form.op >= Op.Call) return stack;
    if (form.op === Op.Lea) return this.slotOf(index);
    if (form.op === Op.Move && form.second === Register.Rbp) return this.framePointer[index];
    if (form.second !== IMMEDIATE) return NaN;
    if (form.op === Op.Add) return stack + this.body.immediate(index);
    if (form.op === Op.Subtract) return stack - this.body.immediate(index);
    return form.op === Op.And ? stack + REALIGNMENT : NaN;
  }

  /** rbp is a frame pointer only if it is set straight after being pushed; otherwise it is one more register. */
  private nextFramePointer(index: number, form: Form): number {
    const stack = this.stackPointer[index];
    const copiesRsp =
      form.op === Op.Lea ? this.slotOf(index) === stack : form.op === Op.Move && form.second === Register.Rsp;
    return copiesRsp && (stack === -8 || stack < REALIGNMENT) ? stack : NaN;
  }
}
