// Packages can be larger than memory, so their parts are handled as stretches of files.
import { createHash } from 'node:crypto';
import { open, stat } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { native } from '../files/paths.js';
import { MEBIBYTE, pastLimit } from '../support/allowance.js';
import { InputError } from '../support/errors.js';

export interface Extent {
  readonly path: string;
  readonly start: number;
  readonly size: number;
}

export type Piece = Extent | Buffer;
export type Chunks = AsyncIterable<Buffer>;

const CHUNK_SIZE = MEBIBYTE;
const LARGEST_DOCUMENT = 64 * MEBIBYTE;

export async function wholeFile(path: string): Promise<Extent> {
  return { path, start: 0, size: (await stat(native(path))).size };
}

export function partOf(extent: Extent, offset: number, size = extent.size - offset): Extent {
  return { path: extent.path, start: extent.start + offset, size: Math.max(0, Math.min(size, extent.size - offset)) };
}

export function sizeOf(piece: Piece): number {
  return Buffer.isBuffer(piece) ? piece.length : piece.size;
}

export async function* chunksOf(pieces: readonly Piece[], signal?: AbortSignal): AsyncGenerator<Buffer> {
  for (const piece of pieces) {
    if (Buffer.isBuffer(piece)) {
      yield piece;
      continue;
    }
    const file = await open(native(piece.path));
    try {
      for (let done = 0; done < piece.size;) {
        signal?.throwIfAborted();
        const chunk = Buffer.allocUnsafeSlow(Math.min(CHUNK_SIZE, piece.size - done));
        const { bytesRead } = await file.read(chunk, 0, chunk.length, piece.start + done);
        if (bytesRead === 0) throw new InputError('it was cut short while it was read');
        done += bytesRead;
        yield chunk.subarray(0, bytesRead);
      }
    } finally {
      await file.close();
    }
  }
}

export function bytesOf(piece: Piece): Promise<Buffer> {
  return buffer(chunksOf([piece]));
}

/** For a package's own lists and manifests, which are held in memory. */
export function checkDocumentSize(name: string, size: number): void {
  if (size > LARGEST_DOCUMENT) throw pastLimit(`bytes in ${name}`, LARGEST_DOCUMENT);
}

export function readDocument(name: string, extent: Extent): Promise<Buffer> {
  checkDocumentSize(name, extent.size);
  return bytesOf(extent);
}

export async function hashOf(algorithm: string, pieces: readonly Piece[], signal?: AbortSignal): Promise<Buffer> {
  const hash = createHash(algorithm);
  for await (const chunk of chunksOf(pieces, signal)) hash.update(chunk);
  return hash.digest();
}
