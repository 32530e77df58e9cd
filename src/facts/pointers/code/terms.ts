// What a register holds, as the forward pass sees it: a value plus a constant, packed into one number.
export type Term = number;

/** The values that need no definition. The six parameters come first. */
export enum Given {
  /** The offset is the whole of it. */
  Constant = 6,
  /** The same for an address in the module. */
  Address,
  /** The outcome of arithmetic. Its offset is a factor that it is known to have. */
  Number,
  Unknown,
  /** What a call leaves in a register that it need not keep. */
  Clobbered,
  /** What is stored where only one byte is. */
  Byte,
  Frame,
  Count,
}

const SPAN = 2 ** 32;
const BIAS = 2 ** 31;
/** A term must stay an exact integer. */
export const MOST_VALUES = 2 ** 21;

export const termOf = (value: number, offset = 0): Term => value * SPAN + BIAS + offset;
export const valueOf = (term: Term): number => Math.floor(term / SPAN);
export const offsetOf = (term: Term): number => term - valueOf(term) * SPAN - BIAS;

export const NULL = termOf(Given.Constant);
export const NUMBER = termOf(Given.Number, 1);
export const UNKNOWN = termOf(Given.Unknown);
export const BYTE = termOf(Given.Byte);
export const CLOBBERED = termOf(Given.Clobbered);

export function plus(term: Term, by: number): Term {
  if (by === 0) return term;
  const value = valueOf(term);
  if (value === Given.Number) return by % offsetOf(term) === 0 ? term : NUMBER;
  if (value >= Given.Unknown && value <= Given.Byte) return term;
  return Math.abs(offsetOf(term) + by) < BIAS ? term + by : UNKNOWN;
}

export const address = (value: number): Term => (value >= 0 && value < BIAS ? termOf(Given.Address, value) : UNKNOWN);
export const constant = (value: number): Term => (Math.abs(value) < BIAS ? NULL + value : NUMBER);
/** 0 unless it is a constant. */
export const sizeIn = (term: Term): number => (valueOf(term) === Given.Constant ? Math.max(offsetOf(term), 0) : 0);
