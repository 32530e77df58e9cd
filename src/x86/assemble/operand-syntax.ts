// Reads operands in Intel syntax, as far as trampolines use it.
import { fitsInt32 } from '../../support/numbers.js';
import { name16, name32, name64, Register } from '../registers.js';

export interface RegisterOperand {
  readonly kind: 'register';
  /** In bytes. */
  readonly size: number;
  readonly register: Register;
}

export interface AddressOperand {
  readonly kind: 'address';
  /** Undefined unless it is spelt out. */
  readonly size: number | undefined;
  readonly base: Register;
  readonly index: Register;
  readonly scale: number;
  readonly displacement: number;
}

export type Operand = RegisterOperand | AddressOperand | { readonly kind: 'number'; readonly value: number };

const SIZES: Readonly<Record<string, number>> = { byte: 1, word: 2, dword: 4, qword: 8 };
const NUMBER = /^-?(0|[1-9]\d*)$/;
const ADDRESS = /^(?:(byte|[dq]?word) ptr )?\[(\w+)(?: \+ ([a-z]\w*)(?: \* ([1248]))?)?(?: ([+-]) (0|[1-9]\d*))?\]$/;

const REGISTERS = new Map<string, RegisterOperand>();
for (let register = Register.Rax; register <= Register.R15; register++) {
  REGISTERS.set(name16(register), { kind: 'register', size: 2, register });
  REGISTERS.set(name32(register), { kind: 'register', size: 4, register });
  REGISTERS.set(name64(register), { kind: 'register', size: 8, register });
}

/** Undefined for whatever else the syntax allows. */
export function parseOperand(text: string): Operand | undefined {
  if (NUMBER.test(text)) return fitsInt32(Number(text)) ? { kind: 'number', value: Number(text) } : undefined;
  return REGISTERS.get(text) ?? parseAddress(text);
}

function parseAddress(text: string): AddressOperand | undefined {
  const [, size, baseName, indexName, scale = '1', sign = '+', distance = '0'] = ADDRESS.exec(text) ?? [];
  const base = baseName === 'rip' && !indexName ? Register.Rip : wholeRegister(baseName);
  const index = indexName ? wholeRegister(indexName) : Register.None;
  const displacement = Number(sign + distance);
  if (base === undefined || index === undefined || index === Register.Rsp || !fitsInt32(displacement)) return undefined;
  return { kind: 'address', size: SIZES[size], base, index, scale: Number(scale), displacement };
}

function wholeRegister(name: string): Register | undefined {
  const operand = REGISTERS.get(name);
  return operand?.size === 8 ? operand.register : undefined;
}
