// Starting Keystone takes as long as all else that is done for a small file. Trampolines vary too much in their registers
// to be assembled in advance, but need few kinds of instruction. Those are encoded here, exactly as Keystone would.
import { fitsInt8 } from '../../support/numbers.js';
import { type AddressOperand, type Operand, parseOperand, type RegisterOperand } from './operand-syntax.js';
import { Register } from '../registers.js';

type Bytes = number[];
type Place = RegisterOperand | AddressOperand;
type Table<T> = Readonly<Record<string, T | undefined>>;

const REX = { plain: 0x40, wide: 8 } as const;
const ESCAPE = 0x0f;
const OPERAND_SIZE_PREFIX = 0x66;

const WITHOUT_OPERANDS: Table<Bytes> = {
  ret: [0xc3],
  pushfq: [0x9c],
  popfq: [0x9d],
  endbr64: [0xf3, 0x0f, 0x1e, 0xfa],
};
/** The number that tells the operations of a group apart. */
const ARITHMETIC: Table<number> = { add: 0, or: 1, and: 4, sub: 5, xor: 6, cmp: 7 };
const SHIFTS: Table<number> = { rol: 0, ror: 1, shl: 4, shr: 5, sar: 7 };
const INDIRECT_BRANCHES: Table<number> = { call: 2, jmp: 4 };
// prettier-ignore
const CONDITIONS: Table<number> = {
  jo: 0, jno: 1, jb: 2, jc: 2, jae: 3, jnc: 3, je: 4, jz: 4, jne: 5, jnz: 5, jbe: 6, ja: 7,
  js: 8, jns: 9, jp: 10, jnp: 11, jl: 12, jge: 13, jle: 14, jg: 15,
};
/** Opcodes by the size of the source. */
const EXTENSIONS: Table<Record<number, Bytes | undefined>> = {
  movzx: { 1: [ESCAPE, 0xb6], 2: [ESCAPE, 0xb7] },
  movsx: { 1: [ESCAPE, 0xbe], 2: [ESCAPE, 0xbf] },
};
const INTO_PLACE: Table<Bytes> = { mov: [0x89], test: [0x85], bt: [ESCAPE, 0xa3] };
const FROM_ADDRESS: Table<Bytes> = { mov: [0x8b], lea: [0x8d] };

/** One instruction at address 0, or undefined if it is of no common kind. */
export function encodeCommon(text: string): Buffer | undefined {
  const [mnemonic, ...operandTexts] = text.replace(' ', ', ').replace('+ -', '- ').split(', ');
  const operands = operandTexts.map(parseOperand);
  if (!operands.every((operand) => operand !== undefined)) return undefined;
  const bytes =
    operands.length > 2 ? wordProduct(mnemonic, operands) : encode(mnemonic, operands.at(0), operands.at(1));
  return bytes && Buffer.from(bytes);
}

function encode(mnemonic: string, first: Operand | undefined, second: Operand | undefined): Bytes | undefined {
  if (!first) return WITHOUT_OPERANDS[mnemonic];
  if (first.kind === 'number') return second ? undefined : withNumberAlone(mnemonic, first.value);
  if (!second)
    return first.kind === 'register' && first.size === 8 ? withRegisterAlone(mnemonic, first.register) : undefined;
  if (second.kind === 'number') return withNumber(mnemonic, first, second.value);
  return withTwoPlaces(mnemonic, first, second);
}

function wordProduct(mnemonic: string, [result, source, factor]: readonly Operand[]): Bytes | undefined {
  if (mnemonic !== 'imul' || result.kind !== 'register' || result.size !== 2 || source.kind !== 'address')
    return undefined;
  if (factor.kind !== 'number' || !fitsInt8(factor.value)) return undefined;
  return [OPERAND_SIZE_PREFIX, ...withModrm([0x6b], 2, result.register, source), factor.value];
}

function withNumberAlone(mnemonic: string, value: number): Bytes | undefined {
  if (mnemonic === 'push') return fitsInt8(value) ? [0x6a, value] : [0x68, ...int32(value)];
  if (value < 0) return undefined;
  if (mnemonic === 'call') return [0xe8, ...int32(value - 5)];
  const isShort = fitsInt8(value - 2);
  if (mnemonic === 'jmp') return isShort ? [0xeb, value - 2] : [0xe9, ...int32(value - 5)];
  const condition = CONDITIONS[mnemonic];
  if (condition === undefined) return undefined;
  return isShort ? [0x70 + condition, value - 2] : [ESCAPE, 0x80 + condition, ...int32(value - 6)];
}

function withRegisterAlone(mnemonic: string, register: Register): Bytes | undefined {
  const branch = INDIRECT_BRANCHES[mnemonic];
  if (branch !== undefined) return [...prefix(4, 0, 0, register), 0xff, packed(3, branch, register)];
  if (mnemonic !== 'push' && mnemonic !== 'pop') return undefined;
  return [...prefix(4, 0, 0, register), (mnemonic === 'push' ? 0x50 : 0x58) + (register & 7)];
}

function withNumber(mnemonic: string, place: Place, value: number): Bytes | undefined {
  const { size } = place;
  const isByte = value >= 0 && value <= 0xff;
  if (mnemonic === 'test' && size === 1 && isByte) return [...withModrm([0xf6], 1, 0, place), value];
  if (size !== 4 && size !== 8) return undefined;
  const register = place.kind === 'register' ? place.register : undefined;
  if (mnemonic === 'mov' && register !== undefined && size === 4) {
    return [...prefix(size, 0, 0, register), 0xb8 + (register & 7), ...int32(value)];
  }
  const [shift, operation] = [SHIFTS[mnemonic], ARITHMETIC[mnemonic]];
  if (shift !== undefined && isByte) {
    return value === 1 ? withModrm([0xd1], size, shift, place) : [...withModrm([0xc1], size, shift, place), value];
  }
  if (operation === undefined) return undefined;
  if (fitsInt8(value)) return [...withModrm([0x83], size, operation, place), value];
  if (register === Register.Rax) return [...prefix(size, 0, 0, 0), 8 * operation + 5, ...int32(value)];
  return [...withModrm([0x81], size, operation, place), ...int32(value)];
}

function withTwoPlaces(mnemonic: string, first: Place, second: Place): Bytes | undefined {
  const size = first.size ?? second.size;
  if (size !== 4 && size !== 8) return undefined;
  const into = (opcode: Bytes | undefined, register: Place, place: Place): Bytes | undefined =>
    opcode && register.kind === 'register' ? withModrm(opcode, size, register.register, place) : undefined;
  if (mnemonic === 'movsxd') return size === 8 && second.size === 4 ? into([0x63], first, second) : undefined;
  if (EXTENSIONS[mnemonic]) return into(EXTENSIONS[mnemonic][second.size ?? 0], first, second);
  if ((second.size ?? size) !== size) return undefined;
  if (mnemonic === 'cmova') return into([ESCAPE, 0x47], first, second);
  const operation = ARITHMETIC[mnemonic];
  return second.kind === 'register'
    ? into(operation === undefined ? INTO_PLACE[mnemonic] : [8 * operation + 1], second, first)
    : into(operation === undefined ? FROM_ADDRESS[mnemonic] : [8 * operation + 3], first, second);
}

/** `field` is a register, or the number of an operation. */
function withModrm(opcode: Bytes, size: number, field: number, place: Place): Bytes {
  if (place.kind === 'register') {
    return [...prefix(size, field, 0, place.register), ...opcode, packed(3, field, place.register)];
  }
  const { base, index, scale, displacement } = place;
  if (base === Register.Rip) {
    return [...prefix(size, field, 0, 0), ...opcode, packed(0, field, Register.Rbp), ...int32(displacement)];
  }
  // As a base, rbp and r13 need a displacement, and rsp and r12 a SIB byte, where rsp stands for no index.
  const mode = displacement === 0 && (base & 7) !== Register.Rbp ? 0 : fitsInt8(displacement) ? 1 : 2;
  const indexField = index === Register.None ? Register.Rsp : index;
  const addressing =
    index === Register.None && (base & 7) !== Register.Rsp
      ? [packed(mode, field, base)]
      : [packed(mode, field, Register.Rsp), packed(Math.log2(scale), indexField, base)];
  const distance = [[], [displacement], int32(displacement)][mode];
  return [...prefix(size, field, indexField, base), ...opcode, ...addressing, ...distance];
}

/** The REX prefix, which holds the fourth bit of each register. */
function prefix(size: number, field: number, index: number, base: number): Bytes {
  const bits = (size === 8 ? REX.wide : 0) | ((field >> 3) << 2) | ((index >> 3) << 1) | (base >> 3);
  return bits === 0 ? [] : [REX.plain | bits];
}

/** A ModRM or SIB byte. */
function packed(top: number, middle: number, bottom: number): number {
  return (top << 6) | ((middle & 7) << 3) | (bottom & 7);
}

function int32(value: number): Bytes {
  return [value, value >> 8, value >> 16, value >> 24];
}
