import { inflateSync } from 'node:zlib';
import { decompress as decompressZstd } from 'fzstd';
import { SHF, SHT } from '../elf/constants.js';
import type { ElfFile } from '../elf/file.js';
import type { Section } from '../elf/headers.js';
import { ByteReader } from '../support/byte-reader.js';
import { getOrCreate } from '../support/collections.js';
import { InputError, malformed } from '../support/errors.js';
import type { Diagnostics } from './diagnostics.js';

const ELFCOMPRESS = { ZLIB: 1, ZSTD: 2 } as const;
const EMPTY: Buffer = Buffer.alloc(0);

function findSection(file: ElfFile, name: string): Section | undefined {
  const section = file.section(`.debug_${name}`) ?? file.section(`.zdebug_${name}`);
  return section && section.type !== SHT.NOBITS && section.size > 0 ? section : undefined;
}

export function hasDwarf(file: ElfFile): boolean {
  return findSection(file, 'info') !== undefined;
}

/** A file's debug sections, named without `.debug_` and decompressed on first use. Missing ones are empty. */
export class DebugSections {
  private readonly contents = new Map<string, Buffer>();

  constructor(
    private readonly file: ElfFile,
    private readonly diagnostics: Diagnostics,
  ) {}

  bytes(name: string): Buffer {
    return getOrCreate(this.contents, name, () => {
      const section = findSection(this.file, name);
      return section ? this.diagnostics.attempt(EMPTY, () => readSection(this.file, section)) : EMPTY;
    });
  }

  reader(name: string, position: number): ByteReader {
    return new ByteReader(this.bytes(name), `.debug_${name}`, position);
  }
}

function readSection(file: ElfFile, section: Section): Buffer {
  const reader = new ByteReader(file.contentsOf(section), section.name);
  if (section.flags & SHF.COMPRESSED) {
    const [method, , size] = [reader.u32(), reader.u32(), reader.u64(), reader.u64()];
    return decompress(reader, method, size);
  }
  if (!section.name.startsWith('.zdebug')) return reader.bytes;
  if (reader.take(4).toString('latin1') !== 'ZLIB') throw malformed(section.name, 'it has no compression header');
  return decompress(reader, ELFCOMPRESS.ZLIB, Number(reader.take(8).readBigUInt64BE()));
}

function decompress(reader: ByteReader, method: number, size: number): Buffer {
  if (method !== ELFCOMPRESS.ZLIB && method !== ELFCOMPRESS.ZSTD) {
    throw new InputError(`debug sections are compressed by unknown method ${method}`);
  }
  const packed = reader.bytes.subarray(reader.position);
  let bytes: Uint8Array;
  try {
    // With one chunk that holds it all, zlib has no pieces to join, which would double the memory needed.
    const options = { maxOutputLength: size + 1, chunkSize: Math.min(size, packed.length * 64) + 64 };
    bytes = method === ELFCOMPRESS.ZLIB ? inflateSync(packed, options) : decompressZstd(packed);
  } catch {
    throw malformed(reader.structure, 'it cannot be decompressed');
  }
  if (bytes.length !== size) throw malformed(reader.structure, 'it decompresses to the wrong size');
  return Buffer.from(bytes.buffer, bytes.byteOffset, size);
}
