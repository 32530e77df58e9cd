import { SHF, SHT } from '../elf/constants.js';
import type { ElfFile } from '../elf/file.js';
import type { Section } from '../elf/headers.js';
import { ByteReader } from '../support/byte-reader.js';
import { getOrCreate } from '../support/collections.js';
import { malformed } from '../support/errors.js';
import { decompress, ELFCOMPRESS } from './compression.js';
import type { Diagnostics } from './diagnostics.js';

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
