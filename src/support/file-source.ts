// Reads a file as its bytes are needed. It stays open, so renaming another into its place does no harm.
import { closeSync, constants, fstatSync, openSync, type PathLike, readSync, type Stats, statSync } from 'node:fs';
import { MEBIBYTE } from './allowance.js';
import { asSource, type ByteSource, JoinedSource, sliceOf } from './byte-source.js';
import { InputError } from './errors.js';
import { newSharedBytes, sharedMemoryOf } from './shared-bytes.js';

/** A smaller file is read whole. Only so large an image gets several threads unasked, which then share it. */
const LARGE = 8 * MEBIBYTE;

/** A file that could be opened has failed later. Unlike damage, that must never be passed over. */
export class ReadError extends InputError {}

/** A large file is in use for as long as anything can still ask for its DWARF, which no caller can tell. */
const descriptors = new FinalizationRegistry(closeSync);

interface OpenFile {
  /** For errors. */
  readonly name: string;
  readonly descriptor: number;
  readonly size: number;
  readonly mtimeMs: number;
}

class FileSource implements ByteSource {
  readonly size: number;

  constructor(readonly file: OpenFile) {
    this.size = file.size;
  }

  read(offset: number, size: number): Buffer {
    const bytes = size < LARGE ? Buffer.allocUnsafeSlow(size) : newSharedBytes(size);
    this.readInto(bytes, offset);
    return bytes;
  }

  readInto(target: Buffer, offset: number): void {
    readUnchanged(this.file, target, offset);
  }
}

function readUnchanged({ name, descriptor, size, mtimeMs }: OpenFile, target: Buffer, offset: number): void {
  let filled = 0;
  try {
    for (let count = 1; filled < target.length && count > 0; filled += count)
      count = readSync(descriptor, target, filled, target.length - filled, offset + filled);
  } catch (error) {
    throw new ReadError(`cannot read ${name}: ${(error as Error).message}`);
  }
  const now = fstatSync(descriptor);
  if (filled < target.length || now.size !== size || now.mtimeMs !== mtimeMs)
    throw new ReadError(`another process has changed ${name} while it was being read`);
}

/** Takes over a descriptor. */
export function adoptFile(descriptor: number, name: string): ByteSource {
  const { size, mtimeMs } = fstatSync(descriptor);
  const source = new FileSource({ name, descriptor, size, mtimeMs });
  descriptors.register(source, descriptor);
  return source;
}

/** Opens a regular file. Anything else is refused unopened: a FIFO would block, and a device might never end. */
export function openFile(path: PathLike, name: string): { contents: ByteSource; stats: Stats } {
  checkRegular(statSync(path));
  const descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  let isKept = false;
  try {
    const stats = fstatSync(descriptor);
    checkRegular(stats);
    const { size, mtimeMs } = stats;
    isKept = size >= LARGE;
    if (isKept) return { contents: adoptFile(descriptor, name), stats };
    return { contents: asSource(new FileSource({ name, descriptor, size, mtimeMs }).read(0, size)), stats };
  } finally {
    if (!isKept) closeSync(descriptor);
  }
}

/** For one of more files than could be open, or in memory, at once. It is opened anew for each read. */
export function visitFile(path: string): ByteSource {
  const stats = statSync(path);
  checkRegular(stats);
  const { size, mtimeMs } = stats;
  const readInto = (target: Buffer, offset: number): void => {
    let descriptor: number;
    try {
      descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    } catch (error) {
      throw new ReadError(`cannot read ${path}: ${(error as Error).message}`);
    }
    try {
      readUnchanged({ name: path, descriptor, size, mtimeMs }, target, offset);
    } finally {
      closeSync(descriptor);
    }
  };
  const read = (offset: number, length: number): Buffer => {
    const bytes = Buffer.allocUnsafeSlow(length);
    readInto(bytes, offset);
    return bytes;
  };
  return { size, read, readInto };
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

/** A source in the form in which it crosses to another thread. */
export interface SharedSource {
  readonly head: SharedArrayBuffer;
  readonly rest?: OpenFile;
}

/** `head` is what has been read of its start. The source must outlive the other thread's use of it. */
export function shareSource(source: ByteSource, head: Buffer): SharedSource {
  return source instanceof FileSource
    ? { head: sharedMemoryOf(head), rest: source.file }
    : { head: sharedMemoryOf(source.read(0, source.size)) };
}

export function receiveSource({ head, rest }: SharedSource): ByteSource {
  const inMemory = asSource(new Uint8Array(head));
  if (!rest) return inMemory;
  const tail = sliceOf(new FileSource(rest), inMemory.size);
  const parts = [
    { offset: 0, contents: inMemory },
    { offset: inMemory.size, contents: tail },
  ];
  return new JoinedSource(parts, rest.size);
}
