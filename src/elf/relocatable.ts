// Lets an object file be read as a module. In a copy, every section gets its file offset as its address, the symbol
// table becomes a dynamic one, and the pointers in data become dynamic relocations. Code is left unrelocated, so the
// result shows classes and vtables, but not calls.
import { ByteReader } from '../support/byte-reader.js';
import { BUFFER_LIMIT } from '../support/byte-source.js';
import { ByteWriter } from '../support/byte-writer.js';
import { InputError, malformed } from '../support/errors.js';
import {
  DT,
  ET,
  PF,
  PT,
  R_X86_64,
  SECTION_ENTRY_SIZE,
  SEGMENT_ENTRY_SIZE,
  SHF,
  SHN,
  SHT,
  SYMBOL_SIZE,
  WORD,
} from './constants.js';
import type { ElfFile } from './file.js';
import type { Section } from './headers.js';
import { Module } from './module.js';
import { parseRelocations } from './relocations.js';
import { readStaticSymbols } from './symbols.js';

const HEADER_FIELD = { type: 16, segmentTable: 32, segmentEntrySize: 54, segmentCount: 56 } as const;
const SECTION_FIELD = { type: 4, address: 16 } as const;
const SYMBOL_FIELD = { sectionIndex: 6, value: 8 } as const;
const SHT_SYMTAB_SHNDX = 18;
const SHT_CREL = 0x40000014;

export function loadRelocatable(file: ElfFile): Module {
  const symbols = file.sections.find(({ type }) => type === SHT.SYMTAB);
  if (!symbols) throw new InputError('an object file without symbols, so its vtables cannot be read');
  if (file.sections.some(({ type }) => type === SHT_CREL)) {
    throw new InputError('compact relocations (CREL) are not supported: inspect the linked file');
  }
  const { source } = file;
  if (source.size >= BUFFER_LIMIT) throw new InputError('too large for an object file: the limit is 2 GiB');
  const image = Buffer.alloc(source.size);
  source.readInto(image, 0);
  placeSymbols(file, symbols, image);
  placeSections(file, symbols, image);
  return new Module(addLoaderTables(file, symbols, image));
}

function isPlaced(section: Section | undefined): section is Section {
  return section !== undefined && (section.flags & SHF.ALLOC) !== 0 && section.type !== SHT.NOBITS;
}

function placeSections(file: ElfFile, symbols: Section, image: Buffer): void {
  file.sections.forEach((section, index) => {
    const entry = image.subarray(file.headers.sectionTableOffset + index * SECTION_ENTRY_SIZE);
    if (section === symbols) entry.writeUInt32LE(SHT.DYNSYM, SECTION_FIELD.type);
    writeWord(entry, SECTION_FIELD.address, section.type === SHT.NOBITS ? 0 : section.offset);
  });
}

function placeSymbols(file: ElfFile, table: Section, image: Buffer): void {
  const extension = file.sections.find(({ type }) => type === SHT_SYMTAB_SHNDX);
  const largeIndexes = extension ? file.contentsOf(extension) : Buffer.alloc(0);
  for (const { index, name, address, sectionIndex } of readStaticSymbols(file)) {
    if (name === '__gnu_lto_slim') throw new InputError('an object file that holds only LTO bytecode: link it first');
    if (sectionIndex === SHN.UNDEF) continue;
    let section = sectionIndex < SHN.LORESERVE ? file.sections.at(sectionIndex) : undefined;
    if (sectionIndex === SHN.XINDEX) {
      section = file.sections.at(new ByteReader(largeIndexes, 'table of section indexes', index * 4).u32());
    }
    const entry = image.subarray(table.offset + index * SYMBOL_SIZE);
    if (!isPlaced(section)) entry.writeUInt16LE(SHN.ABS, SYMBOL_FIELD.sectionIndex);
    else if (address > section.size) throw malformed('symbol table', 'a symbol lies beyond the end of its section');
    else writeWord(entry, SYMBOL_FIELD.value, section.offset + address);
  }
}

function addLoaderTables(file: ElfFile, symbols: Section, image: Buffer): Buffer {
  const writer = new ByteWriter().bytes(image).align(WORD);
  const relocations = writer.length;
  writePointerRelocations(file, writer);

  const dynamic = writer.length;
  const names = file.sections[symbols.link];
  writer.u64(DT.RELA).u64(relocations);
  writer.u64(DT.RELASZ).u64(dynamic - relocations);
  writer.u64(DT.SYMTAB).u64(symbols.offset);
  writer.u64(DT.STRTAB).u64(names.offset);
  writer.u64(DT.STRSZ).u64(names.size);
  writer.u64(DT.NULL).u64(0);

  const segmentTable = writer.length;
  const segments = [
    { type: PT.LOAD, start: 0, size: segmentTable },
    { type: PT.DYNAMIC, start: dynamic, size: segmentTable - dynamic },
  ];
  for (const { type, start, size } of segments) {
    writer.u32(type).u32(PF.R).u64(start).u64(start).u64(start).u64(size).u64(size).u64(WORD);
  }

  const bytes = writer.toBuffer();
  bytes.writeUInt16LE(ET.DYN, HEADER_FIELD.type);
  writeWord(bytes, HEADER_FIELD.segmentTable, segmentTable);
  bytes.writeUInt16LE(SEGMENT_ENTRY_SIZE, HEADER_FIELD.segmentEntrySize);
  bytes.writeUInt16LE(segments.length, HEADER_FIELD.segmentCount);
  return bytes;
}

function writePointerRelocations(file: ElfFile, writer: ByteWriter): void {
  let room = file.source.size;
  for (const table of file.sections) {
    const target = table.type === SHT.RELA ? file.sections.at(table.info) : undefined;
    if (!isPlaced(target) || target.flags & SHF.EXECINSTR) continue;
    if ((room -= table.size) < 0) throw malformed('section header table', 'relocation tables overlap');
    for (const { address, type, symbolIndex, addend } of parseRelocations(file.contentsOf(table))) {
      if (type !== R_X86_64.ABS64) continue;
      if (address + WORD > target.size) throw malformed('relocation table', 'an entry lies beyond its section');
      writer.u64(target.offset + address);
      writer.u32(type).u32(symbolIndex).u64(addend);
    }
  }
}

function writeWord(bytes: Buffer, position: number, value: number): void {
  bytes.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value)), position);
}
