import { SHF, SHT } from '../../elf/constants.js';
import type { ElfFile } from '../../elf/file.js';
import type { Section } from '../../elf/headers.js';
import type { Allowance } from '../../support/allowance.js';
import { ByteReader } from '../../support/byte-reader.js';
import { getOrCreate } from '../../support/collections.js';
import { malformed } from '../../support/errors.js';
import { allowanceForUnpacking, decompress, ELFCOMPRESS } from './compression.js';
import type { Diagnostics } from '../diagnostics.js';

const EMPTY: Buffer = Buffer.alloc(0);

function findSections(file: ElfFile, name: string): Section[] {
  const names = [`.debug_${name}`, `.zdebug_${name}`];
  return file.sections.filter(({ name, type, size }) => names.includes(name) && type !== SHT.NOBITS && size > 0);
}

export function hasDwarf(file: ElfFile): boolean {
  return findSections(file, 'info').length > 0;
}

/** Debug sections, named without `.debug_`. Missing ones are empty. */
export abstract class DebugSections {
  abstract bytes(name: string): Buffer;

  reader(name: string, position: number): ByteReader {
    return new ByteReader(this.bytes(name), `.debug_${name}`, position);
  }
}

/** A file's debug sections, decompressed on first use. */
export class FileSections extends DebugSections {
  private readonly contents = new Map<string, Buffer>();
  private readonly unpacked: Allowance;

  constructor(
    private readonly file: ElfFile,
    private readonly diagnostics: Diagnostics,
    private readonly suffix = '',
  ) {
    super();
    this.unpacked = allowanceForUnpacking(file.bytes.length);
  }

  bytes(name: string): Buffer {
    return getOrCreate(this.contents, name, () => {
      const section = findSections(this.file, name + this.suffix).at(0);
      return section ? this.read(section) : EMPTY;
    });
  }

  /** A file that was never linked may have many sections of one name. */
  allNamed(name: string): Buffer[] {
    return findSections(this.file, name + this.suffix).map((section) => this.read(section));
  }

  private read(section: Section): Buffer {
    return this.diagnostics.attempt(EMPTY, () => readSection(this.file, section, this.unpacked));
  }
}

function readSection(file: ElfFile, section: Section, allowance: Allowance): Buffer {
  const reader = new ByteReader(file.contentsOf(section), section.name);
  if (section.flags & SHF.COMPRESSED) {
    const [method, , size] = [reader.u32(), reader.u32(), reader.u64(), reader.u64()];
    return decompress(reader, method, size, allowance);
  }
  if (!section.name.startsWith('.zdebug')) return reader.bytes;
  if (reader.take(4).toString('latin1') !== 'ZLIB') throw malformed(section.name, 'it has no compression header');
  return decompress(reader, ELFCOMPRESS.ZLIB, Number(reader.take(8).readBigUInt64BE()), allowance);
}
