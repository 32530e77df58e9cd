// Unpacks a debug section, and never to more than the size that it states.
import { runInNewContext } from 'node:vm';
import { inflateSync } from 'node:zlib';
import { Decompress } from 'fzstd';
import { Allowance, MEBIBYTE } from '../../support/allowance.js';
import { ByteReader } from '../../support/byte-reader.js';
import { InputError, malformed } from '../../support/errors.js';
import { readUnsigned } from '../format/forms.js';

export const ELFCOMPRESS = { ZLIB: 1, ZSTD: 2 } as const;

/** Real sections shrink to a third or a tenth, and small repetitive ones to far less. */
const UNPACKED_SIZE = { fixed: 16 * MEBIBYTE, perFileByte: 200 } as const;
/** The default of zstd's own decoder. */
const LARGEST_WINDOW = 128 * MEBIBYTE;
/** A hundred times what sound data takes. */
const MILLISECONDS = { fixed: 5000, perMebibyte: 1000 } as const;

const ZSTD_MAGIC = 0xfd2fb528;
const SKIPPABLE_MAGIC = 0x184d2a50;
const FRAME_FLAG = { SINGLE_SEGMENT: 0x20, CHECKSUM: 4 } as const;
const RUN_LENGTH_BLOCK = 1;

export function allowanceForUnpacking(fileSize: number): Allowance {
  return new Allowance(
    UNPACKED_SIZE.fixed + UNPACKED_SIZE.perFileByte * fileSize,
    'bytes of DWARF when it is decompressed',
  );
}

export function decompress(reader: ByteReader, method: number, size: number, allowance: Allowance): Buffer {
  if (method !== ELFCOMPRESS.ZLIB && method !== ELFCOMPRESS.ZSTD) {
    throw new InputError(`debug sections are compressed by unknown method ${method}`);
  }
  const packed = reader.bytes.subarray(reader.position);
  allowance.spend(size);
  let bytes: Buffer;
  try {
    // With one chunk that holds it all, zlib has no pieces to join, which would double the memory needed.
    const options = { maxOutputLength: size + 1, chunkSize: Math.min(size, packed.length * 64) + 64 };
    bytes = method === ELFCOMPRESS.ZLIB ? inflateSync(packed, options) : unpackZstd(reader, size);
  } catch {
    throw malformed(reader.structure, 'it cannot be decompressed');
  }
  if (bytes.length !== size) throw malformed(reader.structure, 'it decompresses to the wrong size');
  return bytes;
}

function unpackZstd(reader: ByteReader, size: number): Buffer {
  const bytes = Buffer.alloc(size);
  let length = 0;
  const keep = (block: Uint8Array): void => {
    bytes.set(block, length); // throws past the end
    length += block.length;
  };
  const unpack = (): void => {
    while (!reader.atEnd) {
      const frame = takeFrame(reader, Math.max(size, LARGEST_WINDOW));
      if (frame) new Decompress(keep).push(frame, true);
    }
  };
  // fzstd does not check a block's copies against its size, so one damaged block can keep it busy for minutes.
  const timeout = Math.ceil(MILLISECONDS.fixed + (MILLISECONDS.perMebibyte * size) / MEBIBYTE);
  runInNewContext('unpack()', { unpack }, { timeout });
  return bytes.subarray(0, length);
}

/** One frame of RFC 8878; undefined if it holds no data. fzstd would allocate any window that a frame asks for. */
function takeFrame(reader: ByteReader, largestWindow: number): Buffer | undefined {
  const start = reader.position;
  const magic = reader.u32();
  if (magic >>> 4 === SKIPPABLE_MAGIC >>> 4) return void reader.skip(reader.u32());
  const flags = reader.u8();
  const descriptor = flags & FRAME_FLAG.SINGLE_SEGMENT ? undefined : reader.u8();
  reader.skip([0, 1, 2, 4][flags & 3]); // the dictionary's id
  const sizeWidth = [descriptor === undefined ? 1 : 0, 2, 4, 8][flags >> 6];
  const contentSize = sizeWidth && readUnsigned(reader, sizeWidth);
  const window = descriptor === undefined ? contentSize : 2 ** (7 + (descriptor >> 3)) * (8 + (descriptor & 7));
  if (magic !== ZSTD_MAGIC || window > largestWindow) throw malformed(reader.structure, 'a frame is impossible');
  for (let header = 0; !(header & 1);) {
    header = readUnsigned(reader, 3);
    reader.skip(((header >> 1) & 3) === RUN_LENGTH_BLOCK ? 1 : header >> 3);
  }
  if (flags & FRAME_FLAG.CHECKSUM) reader.skip(4);
  return reader.bytes.subarray(start, reader.position);
}
