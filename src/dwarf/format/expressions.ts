// DWARF expressions are programs for a stack machine. None is run here: the few shapes that say something simple
// about a register or an address are recognised, and every other means "unknown".
import { ByteReader } from '../../support/byte-reader.js';
import { OP } from './constants.js';
import type { FrameBase, Location } from '../types.js';
import type { Unit } from './unit.js';

/** Literals all become `consts`, and operations that name a register in their code become `regx` or `bregx`. */
interface Operation {
  readonly code: number;
  readonly operand?: number;
  readonly second?: number;
}

export interface Piece {
  readonly location: Location;
  readonly offset: number;
  readonly size?: number;
}

/** From DWARF's register numbers to those of the instruction encoding. */
const REGISTERS: readonly (number | undefined)[] = [0, 2, 1, 3, 6, 7, 5, 4, 8, 9, 10, 11, 12, 13, 14, 15];

const LITERALS: Readonly<Record<number, 'u8' | 'i8' | 'u16' | 'i16' | 'u32' | 'i32' | 'i64' | 'uleb' | 'sleb'>> = {
  [OP.const1u]: 'u8',
  [OP.const1s]: 'i8',
  [OP.const2u]: 'u16',
  [OP.const2s]: 'i16',
  [OP.const4u]: 'u32',
  [OP.const4s]: 'i32',
  [OP.const8u]: 'i64',
  [OP.const8s]: 'i64',
  [OP.constu]: 'uleb',
  [OP.consts]: 'sleb',
};

/** Stands for an operation whose length is unknown or that branches, after which nothing can be read. */
const UNREADABLE = -1;

/** The parts of a variable that are somewhere simple. */
export function readPieces(expression: Buffer, unit: Unit): Piece[] {
  const operations = decode(expression, unit);
  const pieces: Piece[] = [];
  let first = 0;
  let offset = 0;
  for (const [index, { code, operand = 0, second = 0 }] of operations.entries()) {
    if (code !== OP.piece && code !== OP.bit_piece) continue;
    const size = code === OP.piece ? operand : operand / 8;
    const isWholeBytes = Number.isInteger(offset) && Number.isInteger(size) && second === 0;
    const location = isWholeBytes ? recogniseLocation(operations.slice(first, index)) : undefined;
    if (location) pieces.push({ location, offset, size });
    offset += size;
    first = index + 1;
  }
  const whole = first === 0 ? recogniseLocation(operations) : undefined;
  return whole ? [{ location: whole, offset: 0 }] : pieces;
}

export function readFrameBase(expression: Buffer, unit: Unit): FrameBase | undefined {
  const operations = decode(expression, unit);
  if (matches(operations, OP.call_frame_cfa)) return { kind: 'cfa' };
  const location = recogniseLocation(operations);
  return location?.kind === 'register' ? location : undefined;
}

/** The address of a variable with static storage. */
export function readStaticAddress(expression: Buffer, unit: Unit): number | undefined {
  if (expression[0] !== OP.addr && expression[0] !== OP.addrx && expression[0] !== OP.GNU_addr_index) return undefined;
  const operations = decode(expression, unit);
  return matches(operations, OP.addr) ? operations[0].operand : undefined;
}

/** The index of a virtual method's slot, or the offset of a member as DWARF 2 gives it. */
export function readConstant(expression: Buffer, unit: Unit): number | undefined {
  const operations = decode(expression, unit);
  return matches(operations, OP.consts) || matches(operations, OP.plus_uconst) ? operations[0].operand : undefined;
}

/** The displacement in `object + *(*object - n)`, which is how a virtual base is found. */
export function readVbaseOffsetSlot(expression: Buffer, unit: Unit): number | undefined {
  const operations = decode(expression, unit);
  const isUsual = matches(operations, OP.dup, OP.deref, OP.consts, OP.minus, OP.deref, OP.plus);
  return isUsual ? -operations[2].operand! : undefined;
}

function matches(operations: readonly Operation[], ...codes: number[]): boolean {
  return operations.length === codes.length && operations.every(({ code }, index) => code === codes[index]);
}

function recogniseLocation(operations: readonly Operation[]): Location | undefined {
  if (operations.length === 0) return undefined;
  const { code, operand = -1, second = 0 } = operations[0];
  const register = REGISTERS[operand];
  if (code === OP.regx) {
    return operations.length === 1 && register !== undefined ? { kind: 'register', register } : undefined;
  }
  const isValue = operations[operations.length - 1].code === OP.stack_value;
  const addend = sumOf(operations.slice(1, isValue ? -1 : undefined));
  if (addend === undefined) return undefined;
  const kind = isValue ? 'value' : 'memory';
  if (code === OP.fbreg) return { kind, base: 'frame', offset: operand + addend };
  if (register === undefined) return undefined;
  if (code === OP.bregx) return { kind, base: register, offset: second + addend };
  return code === OP.entry_value && isValue ? { kind: 'entry-value', register, offset: addend } : undefined;
}

/** What the operations add to the top of the stack, if that is all they do. */
function sumOf(operations: readonly Operation[]): number | undefined {
  let sum = 0;
  for (let index = 0; index < operations.length; index++) {
    const { code, operand = 0 } = operations[index];
    const operator = code === OP.consts ? operations.at(++index)?.code : undefined;
    if (code === OP.plus_uconst || operator === OP.plus) sum += operand;
    else if (operator === OP.minus) sum -= operand;
    else return undefined;
  }
  return Number.isSafeInteger(sum) ? sum : undefined;
}

function decode(expression: Buffer, unit: Unit): Operation[] {
  const reader = new ByteReader(expression, 'DWARF expression');
  const operations: Operation[] = [];
  while (!reader.atEnd && operations.at(-1)?.code !== UNREADABLE) operations.push(readOperation(reader, unit));
  return operations;
}

function readOperation(reader: ByteReader, unit: Unit): Operation {
  const code = reader.u8();
  if (code >= OP.lit0 && code < OP.reg0) return { code: OP.consts, operand: code - OP.lit0 };
  if (code >= OP.reg0 && code < OP.breg0) return { code: OP.regx, operand: code - OP.reg0 };
  if (code >= OP.breg0 && code < OP.regx) return { code: OP.bregx, operand: code - OP.breg0, second: reader.sleb() };
  if (code in LITERALS) return { code: OP.consts, operand: reader[LITERALS[code]]() };
  switch (code) {
    case OP.addr:
      return { code, operand: reader.u64() };
    case OP.addrx:
    case OP.GNU_addr_index:
      return { code: OP.addr, operand: unit.indexedAddress(reader.uleb()) };
    case OP.fbreg:
      return { code, operand: reader.sleb() };
    case OP.plus_uconst:
    case OP.regx:
    case OP.piece:
      return { code, operand: reader.uleb() };
    case OP.bregx:
      return { code, operand: reader.uleb(), second: reader.sleb() };
    case OP.bit_piece:
      return { code, operand: reader.uleb(), second: reader.uleb() };
    case OP.entry_value:
    case OP.GNU_entry_value: {
      const inner = reader.take(reader.uleb());
      return { code: OP.entry_value, operand: inner.length === 1 ? inner[0] - OP.reg0 : undefined };
    }
    default:
      return { code: skipOperands(reader, code, unit) ? code : UNREADABLE };
  }
}

/** Steps over an operation of no interest, so that the pieces after it can be read. */
function skipOperands(reader: ByteReader, code: number, unit: Unit): boolean {
  switch (code) {
    case OP.pick:
    case OP.deref_size:
      reader.skip(1);
      return true;
    case OP.GNU_parameter_ref:
      reader.skip(4);
      return true;
    case OP.constx:
    case OP.GNU_const_index:
    case OP.convert:
    case OP.GNU_convert:
    case OP.reinterpret:
    case OP.GNU_reinterpret:
      reader.uleb();
      return true;
    case OP.implicit_value:
      reader.skip(reader.uleb());
      return true;
    case OP.implicit_pointer:
    case OP.GNU_implicit_pointer:
      reader.skip(unit.version === 2 ? 8 : unit.offsetSize);
      reader.sleb();
      return true;
    case OP.const_type:
    case OP.GNU_const_type:
      reader.uleb();
      reader.skip(reader.u8());
      return true;
    case OP.regval_type:
    case OP.GNU_regval_type:
    case OP.deref_type:
    case OP.GNU_deref_type:
      reader.uleb();
      reader.uleb();
      return true;
    case OP.deref:
    case OP.nop:
    case OP.form_tls_address:
    case OP.call_frame_cfa:
    case OP.stack_value:
    case OP.GNU_push_tls_address:
    case OP.GNU_uninit:
      return true;
    default:
      return (code >= OP.dup && code <= OP.xor) || (code >= OP.eq && code <= OP.ne);
  }
}
