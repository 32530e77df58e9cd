// The only module that uses elfy. elfy names types and flags and drops those that it does not know, and it misreads
// a section's last two fields, so those come from the raw entries.
import elfy, { type RawHeader } from 'elfy';
import { Allowance, MEBIBYTE, pastLimit } from '../support/allowance.js';
import { ByteReader } from '../support/byte-reader.js';
import { BUFFER_LIMIT, type ByteSource } from '../support/byte-source.js';
import { InputError, malformed } from '../support/errors.js';
import { compact } from '../support/numbers.js';
import { HEADER_SIZE, PT, SECTION_ENTRY_SIZE, SEGMENT_ENTRY_SIZE, SHN, SHT } from './constants.js';
import { StringTable } from './string-table.js';

export interface Segment {
  readonly type: number;
  readonly flags: number;
  readonly offset: number;
  readonly address: number;
  readonly physicalAddress: number;
  readonly fileSize: number;
  readonly memorySize: number;
  readonly alignment: number;
}

export interface Section {
  readonly name: string;
  readonly nameOffset: number;
  readonly type: number;
  readonly flags: number;
  readonly address: number;
  readonly offset: number;
  readonly size: number;
  readonly link: number;
  readonly info: number;
  readonly alignment: number;
  readonly entrySize: number;
}

export interface Headers {
  /** One of `ET`. */
  readonly type: number;
  readonly entry: number;
  readonly segmentTableOffset: number;
  readonly sectionTableOffset: number;
  readonly sectionNamesIndex: number;
  readonly segments: readonly Segment[];
  /** Empty if the file has no section headers. */
  readonly sections: readonly Section[];
}

const EM_X86_64 = 62;
const ADDRESS_LIMIT = 2 ** 47;
/** Linux runs no program whose table is larger than 64 KiB. */
const MOST_SEGMENTS = 1170;
const MOST_SECTIONS = 2 ** 22;

const OTHER_FORMATS: readonly [magic: string, description: string][] = [
  ['#!', 'a script'],
  ['MZ', 'a Windows PE file'],
  ['!<arch>', 'an archive: link it first'],
  ['!<thin>', 'an archive: link it first'],
  ['BC\xc0\xde', 'LLVM bitcode: link it first'],
  ['\xcf\xfa\xed\xfe', 'a Mach-O file'],
];

const OTHER_MACHINES: Readonly<Record<number, string>> = {
  3: 'i386',
  8: 'MIPS',
  21: 'PowerPC',
  22: 's390',
  40: 'ARM',
  183: 'AArch64',
  243: 'RISC-V',
};

export function readHeaders(file: ByteSource): Headers {
  const start = file.read(0, Math.min(HEADER_SIZE, file.size));
  checkIdentity(start);
  const parser = new elfy.Parser();
  parser.mapFlags = () => undefined;
  const header = parser.parseHeader(start);
  const sectionNamesIndex =
    header.shstrndx === SHN.XINDEX ? firstSectionEntry(file, header).readUInt32LE(40) : header.shstrndx;
  return {
    type: start.readUInt16LE(16),
    entry: compact(header.entry),
    segmentTableOffset: compact(header.phoff),
    sectionTableOffset: compact(header.shoff),
    sectionNamesIndex,
    segments: readSegments(file, parser, header),
    sections: nameSections(file, readSections(file, parser, header), sectionNamesIndex),
  };
}

function checkIdentity(file: Buffer): void {
  if (file.length === 0) throw new InputError('the file is empty');
  const magic = file.toString('latin1', 0, 8);
  if (!magic.startsWith('\x7fELF')) {
    const format = OTHER_FORMATS.find(([prefix]) => magic.startsWith(prefix));
    throw new InputError(format ? `not an ELF file but ${format[1]}` : 'not an ELF file');
  }
  if (file[4] === 1) throw new InputError('a 32-bit ELF file; only x86-64 is supported');
  if (file.length < HEADER_SIZE) throw malformed('ELF header', 'it is cut short');
  if (file[5] === 2) throw new InputError('a big-endian ELF file; only x86-64 is supported');
  if (file[4] !== 2 || file[5] !== 1) throw malformed('ELF header', 'unknown class or byte order');
  const machine = file.readUInt16LE(18);
  if (machine !== EM_X86_64) {
    throw new InputError(`built for ${OTHER_MACHINES[machine] ?? `machine ${machine}`}; only x86-64 is supported`);
  }
}

function entries(file: ByteSource, structure: string, offset: number, count: number, size: number): Buffer[] {
  if (offset + count * size > file.size) throw malformed(structure, 'it is cut short');
  const table = file.read(offset, count * size);
  return Array.from({ length: count }, (_, index) => table.subarray(index * size, (index + 1) * size));
}

/** Holds the counts that are too large for the ELF header. */
function firstSectionEntry(file: ByteSource, header: RawHeader): Buffer {
  return entries(file, 'section header table', header.shoff, 1, SECTION_ENTRY_SIZE)[0];
}

/** A byte may be in a few segments at once, but every pass would read it once for each. */
function allowanceForContents(file: ByteSource, kind: string): Allowance {
  return new Allowance(MEBIBYTE + 4 * file.size, `bytes in overlapping ${kind}`);
}

function readSegments(file: ByteSource, parser: elfy.Parser, header: RawHeader): Segment[] {
  if (header.phnum === 0) return [];
  if (header.phentsize !== SEGMENT_ENTRY_SIZE) throw malformed('program header table', 'wrong entry size');
  if (header.phnum > MOST_SEGMENTS) throw pastLimit('program headers', MOST_SEGMENTS);
  const contents = allowanceForContents(file, 'segments');
  return entries(file, 'program header table', header.phoff, header.phnum, SEGMENT_ENTRY_SIZE).map((entry) => {
    const { offset, vaddr, paddr, filesz, memsz, align } = parser.parseProgram(entry, header, entry);
    const type = entry.readUInt32LE(0);
    if (type === PT.LOAD && (filesz > memsz || vaddr + memsz > ADDRESS_LIMIT)) {
      throw malformed('program header table', 'a segment has an impossible address or size');
    }
    contents.spend(Math.min(filesz, file.size));
    return {
      type,
      flags: entry.readUInt32LE(4),
      offset: compact(offset),
      address: compact(vaddr),
      physicalAddress: compact(paddr),
      fileSize: compact(filesz),
      memorySize: compact(memsz),
      alignment: compact(align),
    };
  });
}

function readSections(file: ByteSource, parser: elfy.Parser, header: RawHeader): Section[] {
  if (header.shoff === 0) return [];
  if (header.shentsize !== SECTION_ENTRY_SIZE) throw malformed('section header table', 'wrong entry size');
  const count = header.shnum || firstSectionEntry(file, header).readUInt32LE(32);
  if (count > MOST_SECTIONS) throw pastLimit('sections', MOST_SECTIONS);
  const contents = allowanceForContents(file, 'sections');
  return entries(file, 'section header table', header.shoff, count, SECTION_ENTRY_SIZE).map((entry) => {
    const { name, addr, off, size, link, info } = parser.parseSection(entry, header, entry);
    const type = entry.readUInt32LE(4);
    if (type !== SHT.NOBITS && type !== SHT.NULL) {
      if (off + size > file.size) throw malformed('section header table', 'a section lies beyond the end of the file');
      contents.spend(size);
    }
    const field = (position: number): number => new ByteReader(entry, 'section header', position).u64();
    return {
      name: '',
      nameOffset: name,
      type,
      flags: field(8),
      address: compact(addr),
      offset: compact(off),
      size: compact(size),
      link,
      info,
      alignment: field(48),
      entrySize: field(56),
    };
  });
}

function nameSections(file: ByteSource, sections: Section[], namesIndex: number): Section[] {
  if (sections.length === 0) return sections;
  const names = sections.at(namesIndex);
  if (names?.type !== SHT.STRTAB) throw malformed('section header table', 'the section names are missing');
  if (names.size >= BUFFER_LIMIT) throw pastLimit('bytes of section names', BUFFER_LIMIT);
  const table = new StringTable(file.read(names.offset, names.size), 'section names', 'sections');
  return sections.map((section) => ({
    ...section,
    // The other fields of an inactive entry mean nothing, so it must not be found by name.
    name: section.type === SHT.NULL ? '' : table.at(section.nameOffset),
  }));
}
