import { SHF, SHT } from '../../elf/constants.js';
import type { ElfFile } from '../../elf/file.js';
import type { Section } from '../../elf/headers.js';
import { type Allowance, pastLimit } from '../../support/allowance.js';
import { ByteReader } from '../../support/byte-reader.js';
import { asSource, type ByteSource, sliceOf } from '../../support/byte-source.js';
import { getOrCreate } from '../../support/collections.js';
import { malformed } from '../../support/errors.js';
import { allowanceForUnpacking, decompress, ELFCOMPRESS } from './compression.js';
import type { Diagnostics } from '../diagnostics.js';
import type { PageCache } from './pages.js';
import { DebugSection } from './section.js';

const EMPTY = asSource(Buffer.alloc(0));
const LARGEST_SECTION = 64 * 2 ** 30;
const LONGEST_HEADER = 24;

function findSections(file: ElfFile, name: string): Section[] {
  const names = [`.debug_${name}`, `.zdebug_${name}`];
  return file.sections.filter(({ name, type, size }) => names.includes(name) && type !== SHT.NOBITS && size > 0);
}

export function hasDwarf(file: ElfFile): boolean {
  return findSections(file, 'info').length > 0;
}

/** Debug sections, named without `.debug_`. Missing ones are empty. */
export interface DebugSections {
  named(name: string): DebugSection;
}

/** A file's debug sections, decompressed on first use. */
export class FileSections implements DebugSections {
  private readonly opened = new Map<string, DebugSection>();
  private readonly unpacked: Allowance;

  constructor(
    private readonly file: ElfFile,
    private readonly diagnostics: Diagnostics,
    private readonly pages: PageCache,
    private readonly suffix = '',
  ) {
    this.unpacked = allowanceForUnpacking(file.source.size);
  }

  named(name: string): DebugSection {
    return getOrCreate(this.opened, name, () => this.open(name, findSections(this.file, name + this.suffix).at(0)));
  }

  /** A file that was never linked may have many sections of one name. */
  allNamed(name: string): DebugSection[] {
    return findSections(this.file, name + this.suffix).map((section) => this.open(name, section));
  }

  private open(name: string, section: Section | undefined): DebugSection {
    const contents = section ? this.diagnostics.attempt(EMPTY, () => this.contentsOf(section)) : EMPTY;
    return new DebugSection(`.debug_${name}`, contents, this.pages);
  }

  private contentsOf(section: Section): ByteSource {
    const stored = this.file.sourceOf(section);
    const header = new ByteReader(stored.read(0, Math.min(LONGEST_HEADER, stored.size)), section.name);
    const { method, size } = readCompressionHeader(header, section) ?? { method: undefined, size: stored.size };
    if (size > LARGEST_SECTION) throw pastLimit(`bytes in ${section.name}`, LARGEST_SECTION);
    if (method === undefined) return stored;
    this.unpacked.spend(size);
    return decompress(section.name, sliceOf(stored, header.position), method, size);
  }
}

function readCompressionHeader(
  reader: ByteReader,
  { name, flags }: Section,
): { method: number; size: number } | undefined {
  if (flags & SHF.COMPRESSED) {
    const [method, , size] = [reader.u32(), reader.u32(), reader.u64(), reader.u64()];
    return { method, size };
  }
  if (!name.startsWith('.zdebug')) return undefined;
  if (reader.take(4).toString('latin1') !== 'ZLIB') throw malformed(name, 'it has no compression header');
  return { method: ELFCOMPRESS.ZLIB, size: Number(reader.take(8).readBigUInt64BE()) };
}
