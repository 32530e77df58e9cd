export function hex(value: number): string {
  return value < 0 ? `-0x${(-value).toString(16)}` : `0x${value.toString(16)}`;
}

export function alignUp(value: number, alignment: number): number {
  return alignment > 1 ? Math.ceil(value / alignment) * alignment : value;
}

export function fitsInt8(value: number): boolean {
  return value >= -0x80 && value < 0x80;
}

export function fitsInt32(value: number): boolean {
  return value === (value | 0);
}

/** The same number, as a small integer if it is one. V8 otherwise boxes it, and then every field that it is put in. */
export function compact(value: number): number {
  const small = value | 0;
  return small === value ? small : value;
}

/** A little-endian word, exact up to 2^53. */
export function int64At(bytes: Uint8Array, at: number): number {
  const low = int32At(bytes, at);
  const high = int32At(bytes, at + 4);
  return high === low >> 31 ? low : (low >>> 0) + high * 2 ** 32;
}

export function int32At(bytes: Uint8Array, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
}

export function greatestCommonDivisor(a: number, b: number): number {
  return b === 0 ? Math.abs(a) : greatestCommonDivisor(b, a % b);
}
