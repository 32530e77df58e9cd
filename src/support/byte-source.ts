// A file with DWARF may be many times larger than a Buffer can be, so it is read and written in pieces.
import { createHash } from 'node:crypto';
import { MEBIBYTE } from './allowance.js';

/** Past this, Node's searches and reads go wrong. */
export const BUFFER_LIMIT = 2 ** 31;

export interface ByteSource {
  readonly size: number;
  /** The range must lie within the source. Bytes that are in memory already are not copied. */
  read(offset: number, size: number): Buffer;
  /** Fills `target`. */
  readInto(target: Buffer, offset: number): void;
}

export class MemorySource implements ByteSource {
  readonly size: number;

  constructor(private readonly bytes: Uint8Array) {
    this.size = bytes.length;
  }

  read(offset: number, size: number): Buffer {
    return Buffer.from(this.bytes.buffer, this.bytes.byteOffset + offset, size);
  }

  readInto(target: Buffer, offset: number): void {
    target.set(this.read(offset, target.length));
  }
}

export function asSource(contents: Uint8Array | ByteSource): ByteSource {
  return contents instanceof Uint8Array ? new MemorySource(contents) : contents;
}

export function sliceOf(source: ByteSource, start: number, size = source.size - start): ByteSource {
  return {
    size,
    read: (offset, length) => source.read(start + offset, length),
    readInto: (target, offset) => source.readInto(target, start + offset),
  };
}

export interface Part {
  readonly offset: number;
  readonly contents: ByteSource;
}

/** Parts that do not overlap, with zeros between them. */
export class JoinedSource implements ByteSource {
  constructor(
    private readonly parts: readonly Part[],
    readonly size: number,
  ) {}

  read(offset: number, size: number): Buffer {
    const home = this.parts.find((part) => part.offset <= offset && offset + size <= part.offset + part.contents.size);
    if (home) return home.contents.read(offset - home.offset, size);
    const bytes = Buffer.allocUnsafeSlow(size);
    this.readInto(bytes, offset);
    return bytes;
  }

  readInto(target: Buffer, offset: number): void {
    target.fill(0);
    for (const part of this.parts) {
      const start = Math.max(offset, part.offset);
      const end = Math.min(offset + target.length, part.offset + part.contents.size);
      if (start < end) part.contents.readInto(target.subarray(start - offset, end - offset), start - part.offset);
    }
  }
}

/** Each chunk is overwritten by the next. */
export function* chunksOf(source: ByteSource, chunkSize = MEBIBYTE): Iterable<Buffer> {
  const buffer = Buffer.allocUnsafe(Math.min(chunkSize, source.size));
  for (let offset = 0; offset < source.size; offset += chunkSize) {
    const chunk = buffer.subarray(0, Math.min(chunkSize, source.size - offset));
    source.readInto(chunk, offset);
    yield chunk;
  }
}

/** The SHA-256 of all the parts, in hexadecimal. */
export function digestOf(...parts: (string | Uint8Array | ByteSource)[]): string {
  const hash = createHash('sha256');
  for (const part of parts) {
    for (const chunk of typeof part === 'string' ? [part] : chunksOf(asSource(part))) hash.update(chunk);
  }
  return hash.digest('hex');
}
