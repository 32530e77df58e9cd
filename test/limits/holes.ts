// Makes files of several GiB that take no room and no time, by holes.
import { closeSync, ftruncateSync, openSync, readFileSync, writeSync } from 'node:fs';
import { SHF } from '../../src/elf/constants.js';
import { ElfFile } from '../../src/elf/file.js';
import type { Section } from '../../src/elf/headers.js';

export const GIB = 2 ** 30;

/** Moves the sections that are not loaded, and their table, behind a hole. `grow` may give a section other parts. */
export function spread(path: string, hole: number, grow?: (section: Section, old: Buffer) => (Buffer | number)[]) {
  const bytes = readFileSync(path);
  const file = new ElfFile(bytes);
  const table = bytes.subarray(file.headers.sectionTableOffset).subarray(0, 64 * file.sections.length);
  const descriptor = openSync(path, 'r+');
  let end = bytes.length + hole;
  for (const [index, section] of file.sections.entries()) {
    if (index === 0 || section.flags & SHF.ALLOC) continue;
    const [start, old] = [end, file.contentsOf(section)];
    for (const part of grow?.(section, old) ?? [old])
      end += typeof part === 'number' ? part : writeSync(descriptor, part, 0, part.length, end);
    table.writeBigUInt64LE(BigInt(start), 64 * index + 24);
    table.writeBigUInt64LE(BigInt(end - start), 64 * index + 32);
  }
  bytes.writeBigUInt64LE(BigInt(end), 40);
  writeSync(descriptor, bytes, 0, 64, 0);
  ftruncateSync(descriptor, end + writeSync(descriptor, table, 0, table.length, end));
  closeSync(descriptor);
}

/** Puts a unit of that size in front of a section's own. Its version is 0, so that it costs a warning and is not read. */
export function prependUnit(path: string, name: string, size: number, contents = Buffer.alloc(0)) {
  const header = Buffer.alloc(12, 0xff);
  header.writeBigUInt64LE(BigInt(size - header.length), 4);
  const hole = size - header.length - contents.length;
  spread(path, 0, (section, old) => (section.name === name ? [header, hole, contents, old] : [old]));
}

export const SKIPPED_UNIT = 'a DWARF unit has an unsupported version; some debug information is ignored';
