// A large compressed section is unpacked once, into a file without a name, and then read like any other.
import { randomBytes } from 'node:crypto';
import { closeSync, openSync, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MEBIBYTE } from '../../support/allowance.js';
import { asSource, BUFFER_LIMIT, type ByteSource } from '../../support/byte-source.js';
import { adoptFile, ReadError } from '../../support/file-source.js';

const LARGEST_IN_MEMORY = 16 * MEBIBYTE;

export type Write = (block: Uint8Array) => void;
/** Gives `size` bytes to `write`, in order. */
type Producer = (write: Write) => void;

/** Where the temporary folder is full or cannot be written, memory has to do. */
export function store(size: number, produce: Producer): ByteSource {
  try {
    if (size > LARGEST_IN_MEMORY) return storeInFile(produce);
  } catch (error) {
    if (!(error instanceof ReadError) || size >= BUFFER_LIMIT) throw error;
  }
  const bytes = Buffer.allocUnsafeSlow(size);
  let length = 0;
  produce((block) => {
    bytes.set(block, length);
    length += block.length;
  });
  return asSource(bytes);
}

function storeInFile(produce: Producer): ByteSource {
  const path = join(tmpdir(), `vtv-dwarf-${randomBytes(8).toString('hex')}`);
  const descriptor = writing(() => openSync(path, 'wx+', 0o600));
  try {
    writing(() => unlinkSync(path));
    produce((block) => writing(() => writeFileSync(descriptor, block)));
  } catch (error) {
    closeSync(descriptor);
    throw error;
  }
  return adoptFile(descriptor, 'the unpacked DWARF');
}

function writing<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new ReadError(`cannot unpack its DWARF in ${tmpdir()} (${code}): set TMPDIR to a folder with room`);
  }
}
