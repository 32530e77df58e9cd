// MiniDebugInfo: Fedora and its kin keep a stripped file's symbols in an ELF file of their own, packed with xz.
import { createRequire } from 'node:module';
import { Allowance, MEBIBYTE } from '../support/allowance.js';
import { InputError } from '../support/errors.js';
import type { ElfFile } from './file.js';

export const MINI_DEBUG_INFO = '.gnu_debugdata';

/** Real tables shrink to about a tenth. */
const UNPACKED_SIZE = { fixed: 16 * MEBIBYTE, perPackedByte: 200, most: 1024 * MEBIBYTE } as const;

/** The section is damaged, as opposed to past its limit. */
export class DamagedPacking extends InputError {}

/** The bytes of the packed file, if there is one. */
export async function unpackMiniDebugInfo(file: ElfFile): Promise<Buffer | undefined> {
  const section = file.section(MINI_DEBUG_INFO);
  if (!section) return undefined;
  const packed = file.contentsOf(section);
  const limit = Math.min(UNPACKED_SIZE.fixed + UNPACKED_SIZE.perPackedByte * packed.length, UNPACKED_SIZE.most);
  const allowance = new Allowance(limit, `bytes in ${MINI_DEBUG_INFO} when it is decompressed`);
  const chunks: Uint8Array[] = [];
  for await (const chunk of unpackXz(packed)) {
    allowance.spend(chunk.length);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

async function* unpackXz(packed: Buffer): AsyncIterable<Uint8Array> {
  // It stays out of the bundle, where it would slow down every start of the command.
  const { XzReadableStream } = createRequire(import.meta.url)('xz-decompress') as typeof import('xz-decompress');
  try {
    yield* new XzReadableStream(new Blob([Buffer.from(packed)]).stream()) as unknown as AsyncIterable<Uint8Array>;
  } catch {
    throw new DamagedPacking('the section cannot be decompressed');
  }
}
