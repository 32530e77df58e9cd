// Unpacks a debug section, and never to more than the size that it states.
import { createRequire } from 'node:module';
import type { ZlibOptions } from 'node:zlib';
import { Allowance, LimitError, MEBIBYTE } from '../../support/allowance.js';
import { type ByteSource, chunksOf } from '../../support/byte-source.js';
import { InputError, malformed } from '../../support/errors.js';
import { ReadError } from '../../support/file-source.js';
import { store, type Write } from './scratch.js';
import { unpackZstd } from './zstd.js';

export const ELFCOMPRESS = { ZLIB: 1, ZSTD: 2 } as const;

/** Real sections shrink to a third or a tenth, and small repetitive ones to far less. */
const UNPACKED_SIZE = { fixed: 16 * MEBIBYTE, perFileByte: 200 } as const;
/** zlib makes at most a thousand times as much of it. */
const PACKED_CHUNK = 64 * 1024;

export function allowanceForUnpacking(fileSize: number): Allowance {
  return new Allowance(
    UNPACKED_SIZE.fixed + UNPACKED_SIZE.perFileByte * fileSize,
    'bytes of DWARF when it is decompressed',
  );
}

export function decompress(name: string, packed: ByteSource, method: number, size: number): ByteSource {
  if (method !== ELFCOMPRESS.ZLIB && method !== ELFCOMPRESS.ZSTD) {
    throw new InputError(`debug sections are compressed by unknown method ${method}`);
  }
  return store(size, (write) => {
    let length = 0;
    const keep: Write = (block) => {
      if ((length += block.length) > size) throw new RangeError('it runs on');
      write(block);
    };
    try {
      if (method === ELFCOMPRESS.ZLIB) inflate(packed, size, keep);
      else unpackZstd(packed, size, keep);
    } catch (error) {
      throw error instanceof LimitError || error instanceof ReadError
        ? error
        : malformed(name, 'it cannot be decompressed');
    }
    if (length !== size) throw malformed(name, 'it decompresses to the wrong size');
  });
}

/** Node's zlib works either on all the bytes at once, or asynchronously; minizlib drives it piece by piece. */
function inflate(packed: ByteSource, size: number, write: Write): void {
  // It stays out of the bundle, where it would slow down every start of the command.
  const { Inflate } = createRequire(import.meta.url)('minizlib') as typeof import('minizlib');
  const options: ZlibOptions = { chunkSize: Math.min(size + 64, MEBIBYTE) };
  const stream = new Inflate(options);
  let failure: Error | undefined;
  stream.on('error', (error) => (failure = error as Error)).on('data', write);
  try {
    for (const chunk of chunksOf(packed, PACKED_CHUNK)) if (!failure) stream.write(chunk);
    if (!failure) stream.end();
  } finally {
    stream.close();
  }
  if (failure) throw failure;
}
