import { InputError, malformed } from './errors.js';
import { compact, int32At, int64At } from './numbers.js';

export class Overrun extends InputError {
  /** Hidden, so that an error that is copied or printed does not take the bytes along. */
  readonly #reader: ByteReader;

  constructor(reader: ByteReader, detail: string) {
    super(malformed(reader.structure, detail).message);
    this.#reader = reader;
  }

  get reader(): ByteReader {
    return this.#reader;
  }
}

/** A little-endian cursor. Every read is bounds-checked, and an overrun names the structure being read. */
export class ByteReader {
  constructor(
    readonly bytes: Buffer,
    readonly structure: string,
    public position = 0,
  ) {}

  get atEnd(): boolean {
    return this.position >= this.bytes.length;
  }

  /** Advances by `size` bytes and returns where they began. */
  skip(size: number): number {
    const start = this.position;
    if (!(start >= 0 && size >= 0 && start + size <= this.bytes.length)) {
      throw new Overrun(this, 'it is cut short');
    }
    this.position = compact(start + size);
    return start;
  }

  u8(): number {
    const { bytes, position } = this;
    if (!(position >= 0 && position < bytes.length)) throw new Overrun(this, 'it is cut short');
    this.position = position + 1;
    return bytes[position];
  }

  i8(): number {
    return (this.u8() << 24) >> 24;
  }

  u16(): number {
    return this.bytes.readUInt16LE(this.skip(2));
  }

  i16(): number {
    return this.bytes.readInt16LE(this.skip(2));
  }

  u32(): number {
    const value = this.i32();
    return value < 0 ? value >>> 0 : value;
  }

  i32(): number {
    return int32At(this.bytes, this.skip(4));
  }

  /** Exact up to 2^53, which is beyond every address and size. */
  u64(): number {
    const value = this.i64();
    return value < 0 ? value + 2 ** 64 : value;
  }

  i64(): number {
    return int64At(this.bytes, this.skip(8));
  }

  uleb(): number {
    const first = this.u8();
    return first < 0x80 ? first : this.leb(first, false);
  }

  sleb(): number {
    return this.leb(this.u8(), true);
  }

  take(size: number): Buffer {
    const start = this.skip(size);
    return this.bytes.subarray(start, start + size);
  }

  cString(): string {
    const end = this.position >= 0 ? this.bytes.indexOf(0, this.position) : -1;
    if (end < 0) throw new Overrun(this, 'a string has no end');
    return this.bytes.toString('utf8', this.skip(end + 1 - this.position), end);
  }

  private leb(first: number, signed: boolean): number {
    let value = 0;
    for (let byte = first, scale = 1; scale < 2 ** 133; byte = this.u8(), scale *= 128) {
      if (byte < 0x80) return compact(value + (signed && byte & 0x40 ? byte - 0x80 : byte) * scale);
      value += (byte & 0x7f) * scale;
    }
    throw malformed(this.structure, 'a number has no end');
  }
}
