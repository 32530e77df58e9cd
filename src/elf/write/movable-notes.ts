// A program that finds a note through the program headers finds it wherever it lies. The note can therefore move, unless
// it holds its own distance from something that stays, as Crashpad's and HWASan's do.
import { contains, type Range } from '../../support/collections.js';
import { int32At } from '../../support/numbers.js';
import type { ElfFile } from '../file.js';
import type { Segment } from '../headers.js';
import { type Note, parseNotes } from '../notes.js';

/** Their formats are public, and hold no distance. */
const KNOWN_OWNERS = new Set(['GNU', 'Go', 'FDO', 'Android', 'NetBSD', 'FreeBSD']);
/** As a distance, four printable characters would be more than 500 MB. */
const TEXT = /^[\t\n -~]{4,}\0*$/;
const FIELD_SIZE = 4;

export function mayMoveNotes(file: ElfFile, segment: Segment): boolean {
  const { address, fileSize } = segment;
  const bytes = file.bytesAt(address, fileSize, 'note');
  const own: Range = { start: address, end: address + fileSize };
  const mayHoldDistance = ({ owner, contents }: Note): boolean => {
    if (KNOWN_OWNERS.has(owner) || TEXT.test(contents.toString('latin1'))) return false;
    const start = address + contents.byteOffset - bytes.byteOffset;
    for (let field = 0; field + FIELD_SIZE <= contents.length; field += FIELD_SIZE) {
      const distance = int32At(contents, field);
      // It may count from the field, or from the start of the note or of its contents.
      const targets = [start + field + distance, start + distance, address + distance];
      if (targets.some((target) => !contains(own, target) && file.loadAt(target))) return true;
    }
    return false;
  };
  const notes = parseNotes(bytes);
  const last = notes.at(-1)?.contents;
  const unread = bytes.subarray(last ? last.byteOffset - bytes.byteOffset + last.length : bytes.length);
  return !unread.some(Boolean) && !notes.some(mayHoldDistance);
}
