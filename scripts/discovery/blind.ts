import { PT } from '../../src/elf/constants.js';
import { ElfFile } from '../../src/elf/file.js';

const SEGMENT_HEADER_SIZE = 56;
const SECTION_HEADER_SIZE = 64;
const SYMBOL_SIZE_FIELD = 16;
const SYMBOL_ENTRY_SIZE = 24;
const HIDDEN_SECTIONS = /^\.(eh_frame|symtab|z?debug_|gnu_debug)/;

/**
 * A copy of a file with nothing left that gives a function's bounds: no unwind tables, no symbol table, no debug
 * information, and no sizes of exported functions. Every address stays. It is for analysis, and need not run.
 */
export function blind(original: Buffer): Buffer {
  const bytes = Buffer.from(original);
  const { headers, segments, sections } = new ElfFile(original);
  const sectionTable = Number(bytes.readBigUInt64LE(0x28));
  segments.forEach(({ type }, position) => {
    if (type === PT.GNU_EH_FRAME) bytes.writeUInt32LE(0, headers.segmentTableOffset + position * SEGMENT_HEADER_SIZE);
  });
  sections.forEach(({ name, offset, size }, position) => {
    const header = sectionTable + position * SECTION_HEADER_SIZE;
    if (HIDDEN_SECTIONS.test(name)) bytes.fill(0, header, header + SECTION_HEADER_SIZE);
    if (name !== '.dynsym') return;
    for (let symbol = offset; symbol < offset + size; symbol += SYMBOL_ENTRY_SIZE) {
      const isFunction = (bytes[symbol + 4] & 0xf) === 2;
      if (isFunction) bytes.writeBigUInt64LE(0n, symbol + SYMBOL_SIZE_FIELD);
    }
  });
  return bytes;
}
