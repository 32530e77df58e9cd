// Writes the file: the old loadable part with its edits, the new segments, the sections that are not loaded, the section
// headers, and last a second copy of whatever had been appended to the input.
import { asSource, type ByteSource, JoinedSource } from '../../support/byte-source.js';
import { ByteWriter } from '../../support/byte-writer.js';
import { alignUp } from '../../support/numbers.js';
import { HEADER_SIZE, PAGE, PT, SECTION_ENTRY_SIZE, SEGMENT_ENTRY_SIZE, SHT, WORD } from '../constants.js';
import { checkImageSize, ElfFile } from '../file.js';
import type { Section, Segment } from '../headers.js';
import type { Module } from '../module.js';
import { findGnuNote, invertBuildId, NT_GNU_BUILD_ID } from '../notes.js';
import type { Output } from './output.js';
import { buildSectionTable, moveCovering, renumberSymbols } from './section-table.js';

const HEADER_FIELD = {
  abi: 7,
  entry: 24,
  segments: 32,
  sections: 40,
  segmentCount: 56,
  sectionCount: 60,
  namesIndex: 62,
} as const;

const ABI = { NONE: 0, GNU: 3 } as const;

/** Where the ELF header will be in memory. */
export function headerAddress({ file, frontSize }: Output): number {
  return file.loads[0].address - file.loads[0].offset - frontSize;
}

/** Only the loadable part is built in memory. The rest is read from the input when the result is. */
export function writeElf(module: Module, output: Output): ByteSource {
  const { file } = module;
  const front = output.frontSize;
  const table = file.sections.length > 0 ? buildSectionTable(module, output) : undefined;
  let end = output.fileSize;
  const sections = (table?.sections ?? []).map((section) => {
    if (section.type === SHT.NULL) return section;
    if (!section.contents) return { ...section, offset: front + section.offset };
    const offset = alignUp(end, Math.min(section.alignment, PAGE));
    end = offset + section.contents.size;
    // A note may hold the build id, which is changed in place below.
    const { contents } = section;
    const own = section.type === SHT.NOTE ? asSource(Buffer.from(contents.read(0, contents.size))) : contents;
    return { ...section, offset: front + offset, contents: own };
  });
  const sectionTable = front + (sections.length > 0 ? alignUp(end, WORD) : end);
  checkImageSize(front + output.fileSize);
  const bytes = Buffer.alloc(front + output.fileSize);
  const copied = file.bytes.copy(bytes, front, 0, output.keptSize);
  file.source.readInto(bytes.subarray(front + copied, front + output.keptSize), copied);
  for (const block of output.blocks) if (block.bytes.length > 0) bytes.set(block.bytes, front + block.offset);
  for (const edit of output.edits) bytes.set(edit.bytes, front + output.offsetOf(edit.address));
  for (const { offset, size } of sections.filter(({ type }) => type === SHT.DYNSYM))
    renumberSymbols(bytes.subarray(offset, offset + size), table!.renumber);
  const tableEnd = sectionTable + sections.length * SECTION_ENTRY_SIZE;
  const result = new JoinedSource(
    [
      { offset: 0, contents: asSource(bytes) },
      ...sections.flatMap(({ offset, contents }) => (contents ? { offset, contents } : [])),
      { offset: sectionTable, contents: asSource(encodeSections(sections)) },
      { offset: tableEnd, contents: output.appended },
    ],
    tableEnd + output.appended.size,
  );

  const segmentTable = front ? HEADER_SIZE : output.offsetOf(output.segmentTableAddress!);
  const segments = layOutSegments(output, front, segmentTable);
  bytes.set(encodeSegments(segments), segmentTable);
  file.bytes.copy(bytes, 0, 0, HEADER_SIZE);
  // The type of the trampolines' symbols is a GNU extension.
  if (bytes[HEADER_FIELD.abi] === ABI.NONE && sections.some(({ type }) => type === SHT.SYMTAB))
    bytes[HEADER_FIELD.abi] = ABI.GNU;
  bytes.writeBigUInt64LE(BigInt(output.entry), HEADER_FIELD.entry);
  bytes.writeBigUInt64LE(BigInt(segmentTable), HEADER_FIELD.segments);
  bytes.writeBigUInt64LE(BigInt(sections.length > 0 ? sectionTable : 0), HEADER_FIELD.sections);
  bytes.writeUInt16LE(segments.length, HEADER_FIELD.segmentCount);
  bytes.writeUInt16LE(sections.length, HEADER_FIELD.sectionCount);
  bytes.writeUInt16LE(table?.namesIndex ?? 0, HEADER_FIELD.namesIndex);
  // Crash reports give a build id and distances from the image's start, which a page in front has changed.
  const buildId = front > 0 ? findGnuNote(new ElfFile(result), NT_GNU_BUILD_ID) : undefined;
  buildId?.set(invertBuildId(buildId));
  return result;
}

function layOutSegments(output: Output, front: number, tableOffset: number): Segment[] {
  const { file } = output;
  const at = (segment: Segment, address: number, offset: number, size: number): Segment => ({
    ...segment,
    address,
    physicalAddress: address,
    offset,
    fileSize: size,
    memorySize: size,
  });
  const count = file.segments.length + output.segments.length;
  const old = file.segments.map((segment): Segment => {
    if (segment.type === PT.PHDR) {
      const address = output.segmentTableAddress ?? headerAddress(output) + HEADER_SIZE;
      return at(segment, address, tableOffset - front, count * SEGMENT_ENTRY_SIZE);
    }
    const mayMove =
      segment.type !== PT.LOAD && segment.type !== PT.GNU_RELRO && segment.type !== PT.TLS && segment.fileSize > 0;
    const move = mayMove ? moveCovering(output, segment.address) : undefined;
    if (!move) return segment;
    const address = move.to + segment.address - move.from;
    return at(
      segment,
      address,
      output.offsetOf(address),
      segment.fileSize === move.oldSize ? move.newSize : segment.fileSize,
    );
  });
  // The loader wants the loadable segments in address order. Of two that start together, llvm-strip lays out the first.
  const head = old.slice(0, old.findLastIndex(({ type }) => type === PT.LOAD) + 1);
  const startsNewSegment = ({ offset, fileSize }: Segment): boolean =>
    fileSize > 0 && output.segments.some((added) => added.offset === offset);
  const all = [
    ...head.filter((segment) => !startsNewSegment(segment)),
    ...output.segments,
    ...head.filter(startsNewSegment),
    ...old.slice(head.length),
  ];
  return front ? all.map((segment) => behindFront(segment, front, segment === file.loads[0])) : all;
}

function behindFront(segment: Segment, front: number, isFirstLoad: boolean): Segment {
  const { address, physicalAddress, offset, fileSize, memorySize } = segment;
  // At a fixed address, a loadable segment's alignment says only how its offset and its address agree.
  const alignment = segment.type === PT.LOAD ? Math.min(segment.alignment, front) : segment.alignment;
  if (!isFirstLoad)
    return memorySize === 0 && offset === 0 ? segment : { ...segment, alignment, offset: offset + front };
  const lowered = { address: address - front, physicalAddress: Math.max(physicalAddress - front, 0) };
  return { ...segment, ...lowered, alignment, fileSize: fileSize + front, memorySize: memorySize + front };
}

function encodeSegments(segments: readonly Segment[]): Buffer {
  const table = new ByteWriter();
  for (const { type, flags, offset, address, physicalAddress, fileSize, memorySize, alignment } of segments) {
    table
      .u32(type)
      .u32(flags)
      .u64(offset)
      .u64(address)
      .u64(physicalAddress)
      .u64(fileSize)
      .u64(memorySize)
      .u64(alignment);
  }
  return table.toBuffer();
}

function encodeSections(sections: readonly Section[]): Buffer {
  const table = new ByteWriter();
  for (const { nameOffset, type, flags, address, offset, size, link, info, alignment, entrySize } of sections) {
    table
      .u32(nameOffset)
      .u32(type)
      .u64(flags)
      .u64(address)
      .u64(offset)
      .u64(size)
      .u32(link)
      .u32(info)
      .u64(alignment)
      .u64(entrySize);
  }
  return table.toBuffer();
}
