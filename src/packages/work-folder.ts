// The private folder into which a package is unpacked, and the limits on what may go there.
import { appendFile, mkdtemp, open, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { concerning, FileError } from '../files/errors.js';
import { canonical } from '../files/paths.js';
import { Allowance, MEBIBYTE } from '../support/allowance.js';
import { InputError, malformed } from '../support/errors.js';
import { type Chunks, chunksOf, type Extent, type Piece, wholeFile } from './pieces.js';

/** Real packages unpack to 3 to 15 times their size. The fixed part is for those with a large file of zeros. */
const UNPACKED_SIZE = { fixed: 1024 * MEBIBYTE, perPackedByte: 100 } as const;
const MOST_NAMES = 2_000_000;

export class WorkFolder {
  /** Of the archives as they are read. */
  readonly entries = new Allowance(MOST_NAMES, 'entries in its archives');
  /** Of what they would install: a layer counts for each image that has it. */
  readonly names = new Allowance(MOST_NAMES, 'files and folders');
  private readonly limit: number;
  private unpacked = 0;
  private fileCount = 0;

  private constructor(
    readonly path: string,
    packedSize: number,
    readonly signal: AbortSignal | undefined,
  ) {
    this.limit = UNPACKED_SIZE.fixed + UNPACKED_SIZE.perPackedByte * packedSize;
  }

  static async use<T>(
    packedSize: number,
    signal: AbortSignal | undefined,
    job: (work: WorkFolder) => Promise<T>,
  ): Promise<T> {
    const path = await concerning(tmpdir(), () => mkdtemp(join(canonical(tmpdir()), 'vtv-rewrite-')));
    try {
      return await job(new WorkFolder(path, packedSize, signal));
    } finally {
      await rm(path, { recursive: true, force: true });
    }
  }

  /** Refuses by a stated size, before the work of unpacking it. */
  checkRoomFor(size: number): void {
    if (this.unpacked + size <= this.limit) return;
    throw new InputError(`it unpacks to more than ${Math.floor(this.limit / MEBIBYTE)} MiB, the limit for its size`);
  }

  countUnpacked(size: number): void {
    this.checkRoomFor(size);
    this.unpacked += size;
  }

  /** An empty file, with a name that no archive chose. */
  async newFile(): Promise<string> {
    const path = join(this.path, String(this.fileCount++));
    await (await open(path, 'wx')).close();
    return path;
  }

  append(path: string, bytes: Uint8Array): Promise<void> {
    this.signal?.throwIfAborted();
    return concerning(this.path, () => appendFile(path, bytes));
  }

  read(pieces: readonly Piece[]): Chunks {
    return chunksOf(pieces, this.signal);
  }

  async keep(chunks: Chunks): Promise<Extent> {
    const path = await this.newFile();
    for await (const chunk of chunks) await this.append(path, chunk);
    return wholeFile(path);
  }

  copy(extent: Extent, path: string | Buffer): Promise<void> {
    return writeFile(path, this.read([extent]), { flag: 'wx' });
  }
}

/** A library throws plain errors at bad input. */
export async function parsing<T>(structure: string, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const isNamed = error instanceof InputError || error instanceof FileError;
    if (isNamed || !(error instanceof Error) || 'syscall' in error) throw error;
    throw malformed(structure, error.message);
  }
}
