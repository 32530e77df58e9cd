import { constants, type Stats } from 'node:fs';
import { type FileHandle, open, stat } from 'node:fs/promises';
import { MEBIBYTE } from '../support/allowance.js';
import { InputError } from '../support/errors.js';
import { newSharedBytes } from '../support/shared-bytes.js';
import { concerning } from './errors.js';
import { native } from './paths.js';

export const SIZE_LIMIT = 2 ** 31;

/** Only so large a file gets several threads unasked. */
const SIZE_WORTH_SHARING = 8 * MEBIBYTE;

export interface InputFile {
  readonly path: string;
  readonly bytes: Buffer;
  readonly stats: Stats;
}

/** Reads a regular file. Anything else is refused unopened: a FIFO would block, and a device might never end. */
export function readInput(path: string): Promise<InputFile> {
  return concerning(path, async () => {
    checkReadable(await stat(native(path)));
    const file = await open(native(path), constants.O_RDONLY | constants.O_NONBLOCK);
    try {
      const stats = await file.stat();
      checkReadable(stats);
      return {
        path,
        bytes: await (stats.size < SIZE_WORTH_SHARING ? file.readFile() : readShared(file, stats.size)),
        stats,
      };
    } finally {
      await file.close();
    }
  });
}

async function readShared(file: FileHandle, size: number): Promise<Buffer> {
  const bytes = newSharedBytes(size);
  for (let filled = 0; filled < size;) {
    const { bytesRead } = await file.read(bytes, filled, size - filled, filled);
    if (bytesRead === 0) return bytes.subarray(0, filled);
    filled += bytesRead;
  }
  return bytes;
}

export function checkRegular(stats: Stats): void {
  if (stats.isFile()) return;
  const kind = stats.isDirectory()
    ? 'a folder'
    : stats.isFIFO()
      ? 'a FIFO'
      : stats.isSocket()
        ? 'a socket'
        : 'a device';
  throw new InputError(`${kind}, not a regular file`);
}

function checkReadable(stats: Stats): void {
  checkRegular(stats);
  if (stats.size >= SIZE_LIMIT) throw new InputError(`too large: ${stats.size} bytes, and the limit is 2 GiB`);
}
