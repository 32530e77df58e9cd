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
