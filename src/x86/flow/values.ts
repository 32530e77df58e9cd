import type { ElfSymbol } from '../../elf/symbols.js';
import { Register } from '../registers.js';

export type ValueKind =
  /** What `register` held at the function's entry. */
  | 'argument'
  /** The number or address `offset`. */
  | 'constant'
  /** The address of `symbol`, which another module defines. */
  | 'import'
  /** The stack pointer at the function's entry. */
  | 'frame'
  /** What instruction `at` read from memory. */
  | 'load'
  /** What the call `at` returned. */
  | 'result'
  /** What the call `at` threw, as a landing pad receives it. */
  | 'exception'
  /** Two unknowns that instruction `at` added. */
  | 'sum'
  | 'unknown';

/** Where a value comes from: an origin, plus `offset`, plus any multiple of `stride`. */
export interface Value {
  readonly kind: ValueKind;
  /** The instruction that produced the origin; -1 for an argument. */
  readonly at: number;
  readonly offset: number;
  readonly stride: number;
  /** For an argument; and for an unknown, as one call leaves several. */
  readonly register: Register;
  readonly symbol: ElfSymbol | undefined;
  /** For a load, which word of a vector it is, in bytes. */
  readonly lane: number;
  /** The first instruction that added a constant to the origin; -1 if none did. */
  readonly adjustedAt: number;
  /** True if it came through a stack slot that other code could reach, and so may have been replaced. */
  readonly isStale: boolean;
}

export function shifted(value: Value, by: number): Value {
  return by === 0 ? value : varied(value, value.offset + by, value.stride);
}

/** Spelt out, as a spread gives values a second layout, and so slows every function that takes one. */
export function varied(value: Value, offset: number, stride: number): Value {
  const { kind, at, register, symbol, lane, adjustedAt, isStale } = value;
  return { kind, at, offset, stride, register, symbol, lane, adjustedAt, isStale };
}

export function isNull(value: Value): boolean {
  return value.kind === 'constant' && value.offset === 0;
}

/** Whether two values stem from the very same origin, whatever has been added to it. */
export function haveSameOrigin(a: Value, b: Value): boolean {
  if (a.kind !== b.kind) return false;
  if (a.kind === 'argument') return a.register === b.register;
  if (a.kind === 'import') return a.symbol === b.symbol;
  if (a.kind === 'constant' || a.kind === 'frame') return true;
  return a.at === b.at && a.lane === b.lane && a.register === b.register;
}

const KINDS: readonly ValueKind[] = [
  'argument',
  'constant',
  'import',
  'frame',
  'load',
  'result',
  'exception',
  'sum',
  'unknown',
];

/** A number that is equal for the values that have the same origin. */
export function originOf({ kind, at, lane, register, symbol }: Value): number {
  const isNamed = kind === 'constant' || kind === 'frame' || kind === 'import';
  const place = isNamed ? (symbol?.index ?? 0) : ((at + 1) * 2 + Math.sign(lane)) * 128 + Math.min(register + 1, 127);
  return place * KINDS.length + KINDS.indexOf(kind);
}

function given(kind: ValueKind, offset: number, register: Register, at = -1): Value {
  return { kind, at, offset, stride: 0, register, symbol: undefined, lane: 0, adjustedAt: -1, isStale: false };
}

export function constantValue(offset: number): Value {
  return given('constant', offset, Register.None);
}

export function argumentValue(register: Register): Value {
  return given('argument', 0, register);
}

export function resultValue(call: number): Value {
  return given('result', 0, Register.None, call);
}
