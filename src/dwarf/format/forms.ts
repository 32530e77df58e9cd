// How attribute values are encoded. Skipping them is the hottest path of the reader, so it works on raw bytes: past
// the end they read as undefined, which ends every loop, and callers check the resulting position.
import type { Allowance } from '../../support/allowance.js';
import type { ByteReader } from '../../support/byte-reader.js';
import { InputError, malformed } from '../../support/errors.js';
import { hex, int32At } from '../../support/numbers.js';
import type { DebugSection } from '../files/section.js';
import { FORM } from './constants.js';

export interface Encoding {
  readonly version: number;
  /** 4, or 8 in the 64-bit format. */
  readonly offsetSize: number;
}

/** In place of a size: the form's value is a section offset, a LEB128 number, or something else. */
export const OFFSET_SIZED = -1;
const LEB_SIZED = -2;
const IRREGULAR = -3;

const SIZES = new Int8Array(FORM.GNU_strp_alt + 1).fill(IRREGULAR);
for (const [size, forms] of [
  [0, [FORM.flag_present, FORM.implicit_const]],
  [1, [FORM.data1, FORM.flag, FORM.ref1, FORM.strx1, FORM.addrx1]],
  [2, [FORM.data2, FORM.ref2, FORM.strx2, FORM.addrx2]],
  [3, [FORM.strx3, FORM.addrx3]],
  [4, [FORM.data4, FORM.ref4, FORM.ref_sup4, FORM.strx4, FORM.addrx4]],
  [8, [FORM.addr, FORM.data8, FORM.ref8, FORM.ref_sig8, FORM.ref_sup8]],
  [16, [FORM.data16]],
  [OFFSET_SIZED, [FORM.strp, FORM.sec_offset, FORM.strp_sup, FORM.line_strp, FORM.GNU_ref_alt, FORM.GNU_strp_alt]],
  [LEB_SIZED, [FORM.sdata, FORM.udata, FORM.ref_udata, FORM.strx, FORM.addrx, FORM.loclistx, FORM.rnglistx]],
  [LEB_SIZED, [FORM.GNU_addr_index, FORM.GNU_str_index]],
] as const) {
  for (const form of forms) SIZES[form] = size;
}

/** Negative if the size depends on the unit or the value. */
export function sizeOfForm(form: number): number {
  return form < SIZES.length ? SIZES[form] : IRREGULAR;
}

export function skipLeb(bytes: Buffer, position: number): number {
  while (bytes[position] >= 0x80) position++;
  return position + 1;
}

export function lebAt(bytes: Buffer, position: number): number {
  let value = bytes[position] & 0x7f;
  for (let scale = 128; bytes[position++] >= 0x80; scale *= 128) value += (bytes[position] & 0x7f) * scale;
  return value;
}

export function skipForm(bytes: Buffer, position: number, form: number, encoding: Encoding): number {
  const size = sizeOfForm(form);
  if (size >= 0) return position + size;
  if (size === OFFSET_SIZED) return position + encoding.offsetSize;
  if (size === LEB_SIZED) return skipLeb(bytes, position);
  switch (form) {
    case FORM.string:
      while (bytes[position] > 0) position++;
      return position + 1;
    case FORM.exprloc:
    case FORM.block:
      return skipLeb(bytes, position) + lebAt(bytes, position);
    case FORM.block1:
      return position + 1 + bytes[position];
    case FORM.block2:
      return position + 2 + (bytes[position] | (bytes[position + 1] << 8));
    case FORM.block4:
      return position + 4 + (int32At(bytes, position) >>> 0);
    case FORM.ref_addr:
      return position + (encoding.version === 2 ? 8 : encoding.offsetSize);
    default:
      throw new InputError(`unsupported DWARF form ${hex(form)}`);
  }
}

export function readUnsigned(reader: ByteReader, size: number): number {
  if (size === 8) return reader.u64();
  return size === 4 ? reader.u32() : reader.bytes.readUIntLE(reader.skip(size), size);
}

/** The number that a constant, offset, index, address or reference is encoded as. */
export function readNumber(reader: ByteReader, form: number, encoding: Encoding): number {
  const size = sizeOfForm(form);
  if (size > 0 && size <= 8) return readUnsigned(reader, size);
  if (size === OFFSET_SIZED) return readUnsigned(reader, encoding.offsetSize);
  if (size === LEB_SIZED) return form === FORM.sdata ? reader.sleb() : reader.uleb();
  if (form === FORM.ref_addr) return readUnsigned(reader, encoding.version === 2 ? 8 : encoding.offsetSize);
  throw malformed(reader.structure, 'a value has the wrong form');
}

/** The bytes of an expression or block, or undefined if the form is another. */
export function readBlock(reader: ByteReader, form: number): Buffer | undefined {
  if (form === FORM.exprloc || form === FORM.block) return reader.take(reader.uleb());
  if (form === FORM.block1) return reader.take(reader.u8());
  if (form === FORM.block2) return reader.take(reader.u16());
  return form === FORM.block4 ? reader.take(reader.u32()) : undefined;
}

export function isConstantForm(form: number): boolean {
  if (form === FORM.data1 || form === FORM.implicit_const || form === FORM.sdata || form === FORM.udata) return true;
  return form >= FORM.data2 && form <= FORM.data8;
}

/** Of a unit or a line table, within its section. */
export interface Extent {
  readonly start: number;
  /** Just past the length. */
  readonly contents: number;
  readonly end: number;
  readonly offsetSize: number;
}

/** Reads the length that opens a unit or a line table, which also tells the 64-bit format from the usual one. */
export function readExtent(section: DebugSection, start: number): Extent {
  const reader = section.readerAt(start);
  const short = reader.u32();
  const offsetSize = short === 0xffffffff ? 8 : 4;
  const contents = start + (offsetSize === 8 ? 12 : 4);
  const end = contents + (offsetSize === 8 ? reader.u64() : short);
  if (end > section.size) throw malformed(section.name, 'it is cut short');
  return { start, contents, end, offsetSize };
}

/** Padding between units is passed over, but paid for. */
export function* unitExtentsIn(section: DebugSection, allowance: Allowance): Iterable<Extent> {
  for (let start = 0; start < section.size;) {
    const extent = readExtent(section, start);
    allowance.spend(1);
    if (extent.end > extent.contents) yield extent;
    start = extent.end;
  }
}
