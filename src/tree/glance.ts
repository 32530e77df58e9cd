// Sorts a file by its headers alone, so that a tree of a hundred thousand files is surveyed in seconds.
import { closeSync, constants, openSync, readSync } from 'node:fs';
import { ET, HEADER_SIZE, SECTION_ENTRY_SIZE, SHF, SHT } from '../elf/constants.js';
import { NT_GNU_BUILD_ID, parseNotes } from '../elf/notes.js';
import { native } from '../files/paths.js';
import { ByteReader } from '../support/byte-reader.js';
import { InputError } from '../support/errors.js';

/** A linked x86-64 file, or the debug file of one. */
export interface Glance {
  readonly hasCode: boolean;
  readonly loadedSize: number;
  /** Once unpacked; 0 if it has none. */
  readonly dwarfSize: number;
  readonly buildId?: string;
  readonly debugLink?: string;
}

interface SectionEntry {
  readonly nameOffset: number;
  readonly type: number;
  readonly flags: number;
  readonly offset: number;
  readonly size: number;
}

type Read = (offset: number, size: number) => Buffer;

/** The magic number, 64 bits, little-endian. */
const IDENTITY = Buffer.from('\x7fELF\x02\x01', 'latin1');
const FIELD = { type: 16, machine: 18, sectionTable: 40, sectionCount: 60, namesIndex: 62 } as const;
const EM_X86_64 = 62;
const LARGEST_READ = 4 << 20;
const MOST_NOTE_SECTIONS = 32;
const USUAL_COMPRESSION = 3;

/** Undefined for any other kind of file. One whose sections cannot be read counts as a program, for a worker to judge. */
export function glanceAt(path: string, fileSize: number): Glance | undefined {
  if (fileSize < HEADER_SIZE) return undefined;
  const file = openSync(native(path), constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOFOLLOW);
  const read: Read = (offset, size) => {
    const bytes = Buffer.allocUnsafe(Math.min(size, LARGEST_READ));
    return bytes.subarray(0, offset < fileSize ? readSync(file, bytes, 0, bytes.length, offset) : 0);
  };
  const unknown = { hasCode: true, loadedSize: fileSize, dwarfSize: 0 };
  try {
    const header = read(0, HEADER_SIZE);
    return isLinkedForX86(header) ? (describeSections(header, read, fileSize) ?? unknown) : undefined;
  } catch (error) {
    if (error instanceof InputError) return unknown;
    throw error;
  } finally {
    closeSync(file);
  }
}

function isLinkedForX86(header: Buffer): boolean {
  if (header.length < HEADER_SIZE || !header.subarray(0, IDENTITY.length).equals(IDENTITY)) return false;
  const type = header.readUInt16LE(FIELD.type);
  return header.readUInt16LE(FIELD.machine) === EM_X86_64 && (type === ET.EXEC || type === ET.DYN);
}

function describeSections(header: Buffer, read: Read, fileSize: number): Glance | undefined {
  const count = header.readUInt16LE(FIELD.sectionCount);
  const table = read(Number(header.readBigUInt64LE(FIELD.sectionTable)), count * SECTION_ENTRY_SIZE);
  const sections = Array.from({ length: count }, (_, index): SectionEntry => {
    const entry = new ByteReader(table, 'section header table', index * SECTION_ENTRY_SIZE);
    const [nameOffset, type, flags, , offset, size] = [
      entry.u32(),
      entry.u32(),
      entry.u64(),
      entry.u64(),
      entry.u64(),
      entry.u64(),
    ];
    return { nameOffset, type, flags, offset, size: type === SHT.NOBITS ? 0 : Math.min(size, fileSize) };
  });
  const namesSection = sections.at(header.readUInt16LE(FIELD.namesIndex));
  if (namesSection?.type !== SHT.STRTAB) return undefined;
  const contentsOf = ({ offset, size }: SectionEntry): Buffer => read(offset, size);
  const names = contentsOf(namesSection);
  const named = (prefix: string): SectionEntry[] =>
    sections.filter(({ nameOffset }) => names.toString('latin1', nameOffset, nameOffset + prefix.length) === prefix);
  const total = (some: SectionEntry[]): number => some.reduce((sum, { size }) => sum + size, 0);
  const [plain, link] = [named('.debug_'), named('.gnu_debuglink\0').at(0)];
  const packed = [...plain.filter(({ flags }) => flags & SHF.COMPRESSED), ...named('.zdebug_')];
  const notes = sections.filter(({ type }) => type === SHT.NOTE).slice(0, MOST_NOTE_SECTIONS);
  const hasCodeSections = sections.some(({ flags }) => flags & SHF.EXECINSTR);
  const dwarfSize =
    total([...named('.debug_info\0'), ...named('.zdebug_info\0')]) && total(plain) + USUAL_COMPRESSION * total(packed);
  return {
    hasCode: hasCodeSections ? sections.some(({ flags, size }) => flags & SHF.EXECINSTR && size > 0) : dwarfSize === 0,
    loadedSize: total(sections.filter(({ flags }) => flags & SHF.ALLOC)),
    dwarfSize,
    buildId: notes
      .flatMap((section) => parseNotes(contentsOf(section)))
      .find(({ owner, type }) => owner === 'GNU' && type === NT_GNU_BUILD_ID)
      ?.contents.toString('hex'),
    debugLink: link && contentsOf(link).toString().split('\0', 1)[0],
  };
}
