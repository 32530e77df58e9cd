// A form is an instruction less the values of its displacement and immediate. Capstone's account of the registers
// that an instruction touches has gaps, so each set here errs on its safe side and is exact only for common forms.
import { getOrCreate } from '../../support/collections.js';
import type { RawInstruction, RawOperand } from './capstone.js';
import { measureModrm, UNKNOWN_MNEMONIC } from './encodings.js';
import { GENERAL, isGeneral, Register, type RegisterSet, setOf } from '../registers.js';

/** The operations that the analyses tell apart. Everything else is `Other`. */
export enum Op {
  Other,
  Move,
  /** A move that sign-extends 32 bits, as from a jump table. */
  MoveSigned,
  ConditionalMove,
  /** Fills the upper half of a vector register from `second`, and the lower from `kept`. */
  InsertHigh,
  Exchange,
  Lea,
  Add,
  Subtract,
  And,
  /** A register XORed with itself. */
  Zero,
  Compare,
  Test,
  Push,
  Pop,
  Leave,
  Nop,
  BranchTarget,
  Call,
  Jump,
  ConditionalJump,
  Return,
  Trap,
}

export interface MemoryOperand {
  readonly base: Register;
  readonly index: Register;
  readonly scale: number;
  /** Thread-local, or otherwise not at the address that base, index and displacement give. */
  readonly isSpecial: boolean;
}

/** Stand-ins for the register of an operand that is not one. */
export const MEMORY = -2 as Register;
export const IMMEDIATE = -3 as Register;

export interface Form {
  readonly op: Op;
  readonly mnemonic: string;
  readonly length: number;
  /** In Intel order; `Register.None` where there is none. */
  readonly first: Register;
  readonly second: Register;
  /** For `InsertHigh`, the register that gives the lower half: `first`, unless AVX names another. */
  readonly kept: Register;
  /** The size of the data moved or computed, in bytes. */
  readonly width: number;
  readonly memory: MemoryOperand | undefined;
  readonly writesMemory: boolean;
  readonly mayRead: RegisterSet;
  readonly mayWrite: RegisterSet;
  /** Registers whose old value is certainly gone. */
  readonly overwrites: RegisterSet;
  readonly readsFlags: boolean;
  readonly overwritesFlags: boolean;
  /** Whether it does the same anywhere else, once a displacement from rip is adjusted. */
  readonly isMovable: boolean;
  /** Whether a displacement or an immediate is wide enough to give an address. */
  readonly mayHoldAddress: boolean;
  readonly modrmOffset: number;
  /** How many leading bytes identify the form. The displacement follows, then the immediate. */
  readonly keyLength: number;
  readonly displacementSize: number;
  readonly immediateSize: number;
}

const OPERATIONS: readonly [RegExp, Op][] = [
  [/^(mov|movabs|v?mov(q|[au]p[sd]|dq[au]))$/, Op.Move],
  [/^movsxd$/, Op.MoveSigned],
  [/^cmov/, Op.ConditionalMove],
  [/^v?(punpcklqdq|movlhps|movhp[sd]|pinsrq)$/, Op.InsertHigh],
  [/^xchg$/, Op.Exchange],
  [/^lea$/, Op.Lea],
  [/^add$/, Op.Add],
  [/^sub$/, Op.Subtract],
  [/^and$/, Op.And],
  [/^cmp$/, Op.Compare],
  [/^test$/, Op.Test],
  [/^push(fq)?$/, Op.Push],
  [/^pop(fq)?$/, Op.Pop],
  [/^leave$/, Op.Leave],
  [/^nop$/, Op.Nop],
  [/^endbr/, Op.BranchTarget],
  [/^call$/, Op.Call],
  [/^jmp$/, Op.Jump],
  [/^(j|loop|xbegin)/, Op.ConditionalJump],
  [/^(ret|iret|sysret|ljmp)/, Op.Return],
  [/^(ud[012]|hlt|int3)$/, Op.Trap],
];
const ONLY_WRITES_FIRST = /^(mov|movabs|movzx|movsx|movsxd|lea|pop|v?mov[dq]|v?cvtts[sd]2si|v?pmovmskb|popcnt)$/;
const ONLY_READS_FIRST = /^(cmp|test|bt|push|call|jmp|nop|prefetch\w+|v?u?comis[sd]|i?div|mul|fi?ld)$/;
const READS_FLAGS = /^(j(?!mp)|set|f?cmov|ad[co]|sbb|rc[lr]|pushf|lahf|cmc|loop|syscall|int)/;
const OVERWRITES_FLAGS = /^(cmp|test|add|sub|and|or|xor|neg|i?mul|i?div|xadd|cmpxchg|v?u?comis[sd])$/;
const HIDDEN_OPERANDS = /^(syscall|sysenter|int|enter|xlat|cmpxchg\d|[rw][dr]pkru|monitor|mwait|encl|x(save|rstor))/;
const PINNED = /^(sys|int|enter|lcall|x(end|abort)|rdssp|incssp|pushf|popf|wait|fn?st?(env|save))/;

/** An instruction that is known only by its encoding may do anything, except branch or move the stack. */
const WORST_CASE: Partial<Form> = { mayRead: ~0, mayWrite: ~setOf(Register.Rsp), readsFlags: true, isMovable: false };

/** What follows from the mnemonic alone. */
interface Habits extends Pick<Form, 'mnemonic' | 'op' | 'readsFlags' | 'overwritesFlags'> {
  readonly writesFirst: boolean;
  readonly onlyWritesFirst: boolean;
  readonly hidden: RegisterSet;
  readonly isPinned: boolean;
}

const habitsByMnemonic = new Map<string, Habits>();

function findHabits(withPrefix: string): Habits {
  const mnemonic = withPrefix.slice(withPrefix.lastIndexOf(' ') + 1);
  return {
    mnemonic,
    op: OPERATIONS.find(([pattern]) => pattern.test(mnemonic))?.[1] ?? Op.Other,
    readsFlags: READS_FLAGS.test(mnemonic),
    overwritesFlags: OVERWRITES_FLAGS.test(mnemonic),
    writesFirst: !ONLY_READS_FIRST.test(mnemonic),
    onlyWritesFirst: ONLY_WRITES_FIRST.test(mnemonic),
    hidden: HIDDEN_OPERANDS.test(mnemonic) ? GENERAL : mnemonic === 'cmpxchg' ? setOf(Register.Rax) : 0,
    isPinned: PINNED.test(mnemonic),
  };
}

export function describeForm(raw: RawInstruction, bytes: Uint8Array): Form {
  const habits = getOrCreate(habitsByMnemonic, raw.mnemonic, () => findHabits(raw.mnemonic));
  const { mnemonic, writesFirst, hidden } = habits;
  const [first, middle, third, fourth] = [0, 1, 2, 3].map((position): Register => {
    const operand = raw.operands.at(position);
    if (!operand) return Register.None;
    return operand.kind === 'register' ? operand.register : operand.kind === 'memory' ? MEMORY : IMMEDIATE;
  });
  const width = mnemonic.endsWith('movq') ? 8 : (raw.operands.at(0)?.size ?? 0);
  const namesKept = habits.op === Op.InsertHigh && third !== Register.None && third !== IMMEDIATE;
  const isWideOrMasked = namesKept && (width > 16 || (fourth !== Register.None && fourth !== IMMEDIATE));
  const [kept, second] = namesKept && !isWideOrMasked ? [middle, third] : [first, middle];
  const isZeroing = mnemonic === 'xor' && first === second && width >= 4;
  const op = isZeroing ? Op.Zero : isWideOrMasked ? Op.Other : habits.op;
  const access = op === Op.Nop ? undefined : raw.operands.find((operand) => operand.kind === 'memory');
  const replacesFirst = isGeneral(first) && width >= 4 && (isZeroing || habits.onlyWritesFirst);
  const named = raw.operands
    .slice(replacesFirst ? 1 : 0)
    .reduce((set, operand) => set | setOf(operand.register, operand.index), 0);
  const writesSecond = op === Op.Exchange || mnemonic === 'xadd' || mnemonic === 'mulx';
  const written = setOf(...raw.registersWritten, writesFirst ? first : Register.None, writesSecond ? second : -1);
  const { keyLength, displacementSize, immediateSize } = measureFields(raw, bytes);
  const inert = op === Op.Nop || op === Op.Compare || op === Op.Test;
  const form: Form = {
    op,
    length: raw.length,
    first,
    second,
    kept,
    width,
    memory: access && memoryOperandOf(access),
    writesMemory: (first === MEMORY && writesFirst) || (second === MEMORY && writesSecond),
    mayRead: isZeroing || op === Op.Nop ? 0 : named | setOf(...raw.registersRead) | hidden,
    mayWrite: inert ? 0 : written | (hidden & ~setOf(Register.Rsp, Register.Rbp)),
    overwrites: replacesFirst ? setOf(first) : 0,
    readsFlags: habits.readsFlags,
    overwritesFlags: habits.overwritesFlags,
    isMovable: op < Op.BranchTarget && !habits.isPinned,
    mnemonic,
    modrmOffset: raw.modrmOffset,
    mayHoldAddress: displacementSize >= 4 || immediateSize >= 4,
    keyLength,
    displacementSize,
    immediateSize,
  };
  return mnemonic === UNKNOWN_MNEMONIC ? Object.assign(form, WORST_CASE) : form;
}

const memoryOperands = new Map<number, MemoryOperand>();

/** Forms share them, which keeps the common ones in the processor's cache. */
function memoryOperandOf({ register: base, index, scale, isSpecialAddress: isSpecial }: RawOperand): MemoryOperand {
  const key = ((base & 0xff) << 16) | ((index & 0xff) << 8) | (scale << 1) | Number(isSpecial);
  return getOrCreate(memoryOperands, key, () => ({ base, index, scale, isSpecial }));
}

/** Capstone's field sizes are wrong for some prefixed forms, so the displacement's follows from the ModRM byte. */
function measureFields(
  raw: RawInstruction,
  bytes: Uint8Array,
): Pick<Form, 'keyLength' | 'displacementSize' | 'immediateSize'> {
  const immediates = raw.operands.filter((operand) => operand.kind === 'immediate').length;
  if (raw.modrmOffset === 0) {
    const immediateSize = immediates === 1 && raw.immediateOffset > 0 ? raw.length - raw.immediateOffset : 0;
    return { keyLength: raw.length - immediateSize, displacementSize: 0, immediateSize };
  }
  const { hasSib, displacementSize } = measureModrm(bytes, raw.modrmOffset);
  const keyLength = raw.modrmOffset + (hasSib ? 2 : 1);
  const immediateSize = raw.length - keyLength - displacementSize;
  if (immediateSize < 0) return { keyLength: raw.length, displacementSize: 0, immediateSize: 0 };
  return { keyLength, displacementSize, immediateSize };
}

export function isBranch(form: Form): boolean {
  return form.op === Op.Call || form.op === Op.Jump || form.op === Op.ConditionalJump;
}

export function isIndirectBranch(form: Form): boolean {
  return (form.op === Op.Call || form.op === Op.Jump) && form.first !== IMMEDIATE;
}

/** True if the next instruction in memory never runs next. */
export function endsFlow(form: Form): boolean {
  return form.op === Op.Jump || form.op === Op.Return || form.op === Op.Trap;
}

/** Whether it adds a constant to a pointer in a register, or subtracts one. */
export function isAdjustment({ op, first, second, width }: Form): boolean {
  return (op === Op.Add || op === Op.Subtract) && second === IMMEDIATE && isGeneral(first) && width === 8;
}
