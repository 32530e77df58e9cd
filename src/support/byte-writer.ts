import { alignUp } from './numbers.js';

/** A growing little-endian buffer. */
export class ByteWriter {
  private buffer = Buffer.allocUnsafe(32);
  length = 0;

  u8(value: number): this {
    return this.unsigned(value, 1);
  }

  u16(value: number): this {
    return this.unsigned(value, 2);
  }

  u32(value: number): this {
    return this.unsigned(value, 4);
  }

  i32(value: number): this {
    const at = this.reserve(4);
    this.buffer.writeInt32LE(value, at);
    return this;
  }

  /** Takes signed and unsigned values alike. */
  u64(value: number): this {
    return this.u32(value >>> 0).u32(Math.floor(value / 2 ** 32) >>> 0);
  }

  uleb(value: number): this {
    for (; value >= 0x80; value = Math.floor(value / 128)) this.u8((value % 128) + 0x80);
    return this.u8(value);
  }

  sleb(value: number): this {
    for (; value < -0x40 || value >= 0x40; value = Math.floor(value / 128)) this.u8((value & 0x7f) | 0x80);
    return this.u8(value & 0x7f);
  }

  bytes(bytes: ArrayLike<number>): this {
    const at = this.reserve(bytes.length);
    this.buffer.set(bytes, at);
    return this;
  }

  cString(text: string): this {
    return this.bytes(Buffer.from(text)).u8(0);
  }

  align(alignment: number, fill = 0): this {
    const at = this.reserve(alignUp(this.length, alignment) - this.length);
    this.buffer.fill(fill, at, this.length);
    return this;
  }

  /** A view of what has been written so far. */
  toBuffer(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  private unsigned(value: number, size: number): this {
    const at = this.reserve(size);
    this.buffer.writeUIntLE(value, at, size);
    return this;
  }

  private reserve(size: number): number {
    const at = this.length;
    this.length += size;
    if (this.length > this.buffer.length) this.buffer = Buffer.concat([this.buffer], this.length * 2);
    return at;
  }
}
