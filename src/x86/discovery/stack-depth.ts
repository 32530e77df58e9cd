import { WORD } from '../../elf/constants.js';
import { displacementAt, immediateAt } from '../decode/decoder.js';
import { type Form, IMMEDIATE, Op } from '../decode/forms.js';
import { Register } from '../registers.js';

/** Below the entry's rsp by an amount that is not known, as after `alloca` or realignment. */
const DEEP = -Infinity;
const CALL_ALIGNMENT = 16;

/**
 * Follows rsp through one stretch of code, as a distance from its value at the start, to tell whether a call can have
 * entered there. If not, the stretch is the cold part or a label of some function, or it is data.
 */
export class StackDepth {
  /** False once the code has done what no function does with the stack that it is called with. */
  isBalanced = true;
  private framePointer: number | undefined;

  constructor(private readonly bytes: Uint8Array) {}

  /** The depth after an instruction that writes rsp or rbp, and is no branch. */
  after(form: Form, offset: number, depth: number): number {
    const { op, first, second } = form;
    if (op === Op.Push) return depth - WORD;
    if (op === Op.Pop) return depth + WORD;
    if (op === Op.Leave) return this.fromFramePointer(WORD);
    if (op === Op.Move && first === Register.Rbp && second === Register.Rsp) this.framePointer ??= depth;
    if (first !== Register.Rsp || form.mnemonic === 'or') return depth;
    if (op === Op.Move && second === Register.Rbp) return this.fromFramePointer(0);
    if (op === Op.Lea && form.memory!.index === Register.None) {
      const distance = displacementAt(this.bytes, offset, form);
      if (form.memory!.base === Register.Rsp) return depth + distance;
      if (form.memory!.base === Register.Rbp) return this.fromFramePointer(distance);
    }
    if (second !== IMMEDIATE || (op !== Op.Add && op !== Op.Subtract)) return DEEP;
    return depth + immediateAt(this.bytes, offset, form) * (op === Op.Add ? 1 : -1);
  }

  noteReturn(depth: number): void {
    this.isBalanced &&= depth === 0 || depth === DEEP;
  }

  /** An indirect jump may also return, with the address popped. */
  noteJump(depth: number): void {
    this.isBalanced &&= depth <= WORD;
  }

  /** A compiler may skip the alignment only for a callee that it knows. */
  noteIndirectCall(depth: number): void {
    this.isBalanced &&= depth === DEEP || (depth < 0 && (depth - WORD) % CALL_ALIGNMENT === 0);
  }

  private fromFramePointer(distance: number): number {
    this.isBalanced &&= this.framePointer !== undefined;
    return (this.framePointer ?? DEEP) + distance;
  }
}
