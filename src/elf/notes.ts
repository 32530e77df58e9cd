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

export function parseNotes(bytes: Buffer, alignment: number): Note[] {
  const reader = new ByteReader(bytes, 'note');
  const takePadded = (size: number): Buffer => {
    const field = reader.take(size);
    reader.position = alignUp(reader.position, alignment === 8 ? 8 : 4);
    return field;
  };
  const notes: Note[] = [];
  while (reader.position + NOTE_HEADER_SIZE <= bytes.length) {
    const [ownerSize, contentsSize, type] = [reader.u32(), reader.u32(), reader.u32()];
    // Some linkers merge notes of different alignments into one segment; what precedes the seam is still good.
    if (alignUp(reader.position + ownerSize, 4) + contentsSize > bytes.length) break;
    const owner = takePadded(ownerSize).toString('latin1').split('\0')[0];
    if (reader.position + contentsSize > bytes.length) break;
    notes.push({ owner, type, contents: takePadded(contentsSize) });
  }
  return notes;
}

export function readNotes(file: ElfFile): Note[] {
  if (file.sections.length > 0) {
    return file.sections
      .filter((section) => section.type === SHT.NOTE)
      .flatMap((section) => parseNotes(file.contentsOf(section), section.alignment));
  }
  return file.segments
    .filter((segment) => segment.type === PT.NOTE)
    .flatMap(({ offset, fileSize, alignment }) =>
      parseNotes(file.bytes.subarray(offset, offset + fileSize), alignment),
    );
}

export function findGnuNote(file: ElfFile, type: number): Buffer | undefined {
  return readNotes(file).find((note) => note.owner === 'GNU' && note.type === type)?.contents;
}
