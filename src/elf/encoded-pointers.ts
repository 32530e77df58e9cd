// The DW_EH_PE pointer encodings of unwind and exception tables.
import type { ByteReader } from '../support/byte-reader.js';
import { malformed } from '../support/errors.js';
import { hex } from '../support/numbers.js';

export const EH_PE = {
  ABSOLUTE: 0x00,
  ULEB128: 0x01,
  UDATA2: 0x02,
  UDATA4: 0x03,
  UDATA8: 0x04,
  SLEB128: 0x09,
  SDATA2: 0x0a,
  SDATA4: 0x0b,
  SDATA8: 0x0c,
  PC_RELATIVE: 0x10,
  DATA_RELATIVE: 0x30,
  INDIRECT: 0x80,
  OMITTED: 0xff,
} as const;

export const FORMAT_MASK = 0x0f;
export const BASE_MASK = 0x70;

export function readEncodedNumber(reader: ByteReader, encoding: number): number {
  switch (encoding & FORMAT_MASK) {
    case EH_PE.ABSOLUTE:
    case EH_PE.UDATA8:
    case EH_PE.SDATA8:
      return reader.i64();
    case EH_PE.ULEB128:
      return reader.uleb();
    case EH_PE.UDATA2:
      return reader.u16();
    case EH_PE.UDATA4:
      return reader.u32();
    case EH_PE.SLEB128:
      return reader.sleb();
    case EH_PE.SDATA2:
      return reader.i16();
    case EH_PE.SDATA4:
      return reader.i32();
    default:
      throw malformed(reader.structure, `unknown pointer encoding ${hex(encoding)}`);
  }
}

/** `origin` is the address of the reader's first byte. An indirect pointer is not followed; null stays null. */
export function readEncodedPointer(reader: ByteReader, encoding: number, origin: number): number {
  const field = origin + reader.position;
  const value = readEncodedNumber(reader, encoding);
  const base = encoding & BASE_MASK;
  if (value === 0 || base === EH_PE.ABSOLUTE) return value;
  if (base === EH_PE.PC_RELATIVE) return field + value;
  if (base === EH_PE.DATA_RELATIVE) return origin + value;
  throw malformed(reader.structure, `unknown pointer encoding ${hex(encoding)}`);
}
