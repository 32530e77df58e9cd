import { ElfFile } from '../../src/elf/file.js';

/** A copy in which a section has other contents, at the end of the file. */
export function withSection(bytes: Buffer, name: string, contents: Buffer, flags?: number): Buffer {
  const { sections, headers } = new ElfFile(bytes);
  const copy = Buffer.concat([bytes, contents]);
  const entry = copy.subarray(headers.sectionTableOffset + 64 * sections.findIndex((each) => each.name === name));
  if (flags !== undefined) entry.writeBigUInt64LE(BigInt(flags), 8);
  entry.writeBigUInt64LE(BigInt(bytes.length), 24);
  entry.writeBigUInt64LE(BigInt(contents.length), 32);
  return copy;
}

export function contentsOf(bytes: Buffer, name: string): Buffer {
  const file = new ElfFile(bytes);
  return file.contentsOf(file.section(name)!);
}

export function repeat(count: number, part: (index: number) => Buffer): Buffer {
  return Buffer.concat(Array.from({ length: count }, (_, index) => part(index)));
}
