import { ByteReader } from '../support/byte-reader.js';
import { alignUp } from '../support/numbers.js';
import { PT, SHT } from './constants.js';
import type { ElfFile } from './file.js';

export interface Note {
  readonly owner: string;
  readonly type: number;
  readonly contents: Buffer;
}

export const NT_GNU_BUILD_ID = 3;
export const NT_GNU_GOLD_VERSION = 4;

const NOTE_HEADER_SIZE = 12;
const FIELD_ALIGNMENT = 4;

/**
 * Some linkers merge notes of different alignments into one segment, so the stated alignment cannot be trusted. Padding
 * is known by its zeros instead, as no note's owner is empty.
 */
export function parseNotes(bytes: Buffer): Note[] {
  const reader = new ByteReader(bytes, 'note');
  const notes: Note[] = [];
  while (reader.position + NOTE_HEADER_SIZE <= bytes.length) {
    const ownerSize = reader.u32();
    if (ownerSize === 0) continue;
    const [contentsSize, type] = [reader.u32(), reader.u32()];
    if (alignUp(reader.position + ownerSize, FIELD_ALIGNMENT) + contentsSize > bytes.length) break;
    const owner = reader.take(alignUp(ownerSize, FIELD_ALIGNMENT)).toString('latin1').split('\0', 1)[0];
    notes.push({ owner, type, contents: reader.take(contentsSize) });
    reader.position = alignUp(reader.position, FIELD_ALIGNMENT);
  }
  return notes;
}

export function readNotes(file: ElfFile): Note[] {
  if (file.sections.length > 0) {
    return file.sections
      .filter((section) => section.type === SHT.NOTE)
      .flatMap((section) => parseNotes(file.contentsOf(section)));
  }
  return file.segments
    .filter((segment) => segment.type === PT.NOTE)
    .flatMap(({ offset, fileSize }) => parseNotes(file.read(offset, fileSize, 'note')));
}

export function findGnuNote(file: ElfFile, type: number): Buffer | undefined {
  return readNotes(file).find((note) => note.owner === 'GNU' && note.type === type)?.contents;
}

/** The id that a build gets if hardening moves its start. It differs in any prefix, and leads back to the original. */
export function invertBuildId(id: Buffer): Buffer {
  return Buffer.from(id.map((byte) => ~byte));
}
