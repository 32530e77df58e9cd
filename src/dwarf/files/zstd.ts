// Runs fzstd over the frames of RFC 8878, within bounds that it does not keep by itself.
import { runInNewContext } from 'node:vm';
import { Decompress } from 'fzstd';
import { MEBIBYTE, pastLimit } from '../../support/allowance.js';
import { ByteReader } from '../../support/byte-reader.js';
import { type ByteSource, sliceOf } from '../../support/byte-source.js';
import { malformed } from '../../support/errors.js';
import { readUnsigned } from '../format/forms.js';
import type { Write } from './scratch.js';

/** The first is the default of zstd's own decoder. A larger section may have a window of its own size, up to the second. */
const WINDOW = { usual: 128 * MEBIBYTE, largest: 1024 * MEBIBYTE } as const;
/** A hundred times what sound data takes. */
const MILLISECONDS = { fixed: 5000, perMebibyte: 1000 } as const;

const STRUCTURE = 'zstd frame';
const ZSTD_MAGIC = 0xfd2fb528;
const SKIPPABLE_MAGIC = 0x184d2a50;
const FRAME_FLAG = { SINGLE_SEGMENT: 0x20, CHECKSUM: 4 } as const;
const RUN_LENGTH_BLOCK = 1;
const LONGEST_FRAME_HEADER = 18;
const BLOCK_HEADER_SIZE = 3;

export function unpackZstd(packed: ByteSource, size: number, write: Write): void {
  const largestWindow = Math.min(Math.max(size, WINDOW.usual), WINDOW.largest);
  const unpack = (): void => {
    for (let start = 0, end; start < packed.size; start = end) {
      const { length, holdsData } = measureFrame(sliceOf(packed, start), largestWindow);
      end = start + length;
      if (end > packed.size) throw malformed(STRUCTURE, 'it is cut short');
      const stream = new Decompress(write);
      for (let offset = start; holdsData && offset < end; offset += MEBIBYTE)
        stream.push(packed.read(offset, Math.min(MEBIBYTE, end - offset)), offset + MEBIBYTE >= end);
    }
  };
  // fzstd does not check a block's copies against its size, so one damaged block can keep it busy for minutes.
  const timeout = Math.ceil(MILLISECONDS.fixed + (MILLISECONDS.perMebibyte * size) / MEBIBYTE);
  try {
    runInNewContext('unpack()', { unpack }, { timeout });
  } catch (error) {
    const isLate = (error as NodeJS.ErrnoException).code === 'ERR_SCRIPT_EXECUTION_TIMEOUT';
    throw isLate ? pastLimit('milliseconds to decompress a debug section', timeout) : error;
  }
}

/** fzstd would allocate any window that a frame asks for. */
function measureFrame(frame: ByteSource, largestWindow: number): { length: number; holdsData: boolean } {
  const reader = new ByteReader(frame.read(0, Math.min(LONGEST_FRAME_HEADER, frame.size)), STRUCTURE);
  const magic = reader.u32();
  if (magic >>> 4 === SKIPPABLE_MAGIC >>> 4) return { length: reader.u32() + reader.position, holdsData: false };
  if (magic !== ZSTD_MAGIC) throw malformed(STRUCTURE, 'it has no magic number');
  const flags = reader.u8();
  const descriptor = flags & FRAME_FLAG.SINGLE_SEGMENT ? undefined : reader.u8();
  reader.skip([0, 1, 2, 4][flags & 3]); // the dictionary's id
  const sizeWidth = [descriptor === undefined ? 1 : 0, 2, 4, 8][flags >> 6];
  const contentSize = sizeWidth && readUnsigned(reader, sizeWidth);
  const window = descriptor === undefined ? contentSize : 2 ** (7 + (descriptor >> 3)) * (8 + (descriptor & 7));
  if (window > largestWindow) throw pastLimit("bytes in the window of a debug section's zstd frame", largestWindow);
  let length = reader.position;
  for (let header = 0; !(header & 1);) {
    if (length + BLOCK_HEADER_SIZE > frame.size) throw malformed(STRUCTURE, 'it is cut short');
    header = frame.read(length, BLOCK_HEADER_SIZE).readUIntLE(0, BLOCK_HEADER_SIZE);
    length += BLOCK_HEADER_SIZE + (((header >> 1) & 3) === RUN_LENGTH_BLOCK ? 1 : header >> 3);
  }
  return { length: length + (flags & FRAME_FLAG.CHECKSUM ? 4 : 0), holdsData: true };
}
