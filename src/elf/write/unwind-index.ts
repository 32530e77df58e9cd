// Adds unwind records where both kinds of reader find them: the C++ run time through the sorted index, which is built
// anew, and debuggers through the one section named `.eh_frame`. The old index lies next to that section, so the
// section grows into its place; only where that is too small is the section copied.
import { ByteWriter } from '../../support/byte-writer.js';
import type { Range } from '../../support/collections.js';
import { malformed } from '../../support/errors.js';
import { alignUp } from '../../support/numbers.js';
import { PF, PT, WORD } from '../constants.js';
import { EH_PE } from '../encoded-pointers.js';
import type { Module } from '../module.js';
import { readUnwindTables } from '../unwind-tables.js';
import type { Output } from './output.js';
import { locateRecords, type UnwindRecords } from './unwind-records.js';

export interface Room {
  readonly added: number;
  readonly unused: Range;
}

interface Placement {
  /** Where `.eh_frame` now starts. */
  readonly start: number;
  /** How far the old records have moved. */
  readonly shift: number;
  /** Where the new ones are. */
  readonly added: number;
}

const TERMINATOR = Buffer.alloc(4);
const LARGEST_GAP = 2 * WORD;

/** Uses the output's current segment. */
export function addUnwindRecords(module: Module, output: Output, records: UnwindRecords, room: Room | undefined): void {
  const { start, shift, added } = room
    ? growInPlace(module, output, records, room)
    : copyAndGrow(module, output, records);
  locateRecords(records, added);
  output.edits.push({ address: added, bytes: records.bytes });
  const count = module.unwind.frames.length + records.frames.length;
  const size = 12 + 8 * count;
  const old = module.file.segment(PT.GNU_EH_FRAME);
  const { address, offset, bytes } = old ? output.addBlock(size, 4) : output.addSection('.eh_frame_hdr', size, 4);
  const index = new ByteWriter().bytes([
    1,
    EH_PE.PC_RELATIVE | EH_PE.SDATA4,
    EH_PE.UDATA4,
    EH_PE.DATA_RELATIVE | EH_PE.SDATA4,
  ]);
  index.i32(start - (address + 4)).u32(count);
  for (const frame of module.unwind.frames) index.i32(frame.start - address).i32(frame.address + shift - address);
  for (const frame of records.frames) index.i32(frame.start - address).i32(added + frame.offset - address);
  index.toBuffer().copy(bytes);
  if (old) output.moves.push({ from: old.address, oldSize: old.fileSize, to: address, newSize: size });
  else {
    const extent = { offset, address, physicalAddress: address, fileSize: size, memorySize: size };
    output.segments.push({ type: PT.GNU_EH_FRAME, flags: PF.R, alignment: 4, ...extent });
  }
}

/** Where the new records fit beside the old, in the old index's place, and how much of that place they leave unused. */
export function findRoom(
  { file, unwind }: Module,
  { bytes }: UnwindRecords,
  isPinned: (address: number) => boolean,
): Room | undefined {
  const index = file.segment(PT.GNU_EH_FRAME);
  if (!index || isPinned(index.address) || file.loadAt(index.address) !== file.loadAt(unwind.records.start))
    return undefined;
  const { start, end } = unwind.records;
  const indexEnd = index.address + index.fileSize;
  const unused = (from: number, to: number): Range => ({ start: alignUp(from, WORD), end: to - (to % WORD) });
  if (indexEnd <= start && start - indexEnd <= LARGEST_GAP && start - bytes.length >= index.address) {
    return { added: start - bytes.length, unused: unused(index.address, start - bytes.length) };
  }
  const grownEnd = end + bytes.length + TERMINATOR.length;
  const fitsAfter = index.address >= end && index.address - end <= LARGEST_GAP && grownEnd <= indexEnd;
  return fitsAfter ? { added: end, unused: unused(Math.max(grownEnd, index.address), indexEnd) } : undefined;
}

function growInPlace({ file, unwind }: Module, output: Output, { bytes }: UnwindRecords, { added }: Room): Placement {
  const { start, end } = unwind.records;
  const oldSize = file.section('.eh_frame')?.size ?? end - start;
  const isAfter = added === end;
  if (isAfter) output.edits.push({ address: end + bytes.length, bytes: TERMINATOR });
  const newSize = bytes.length + (isAfter ? end - start + TERMINATOR.length : oldSize);
  output.moves.push({ from: start, oldSize, to: Math.min(start, added), newSize, keepsSymbols: true });
  return { start: Math.min(start, added), shift: 0, added };
}

/** The old section stays under another name: a static program registers it by its address. */
function copyAndGrow({ file, unwind }: Module, output: Output, { bytes }: UnwindRecords): Placement {
  const { start, end } = unwind.records;
  output.renamedSections.set('.eh_frame', '.vtv.old_eh_frame');
  const copy = output.addSection('.eh_frame', end - start + bytes.length + TERMINATOR.length, WORD);
  const shift = copy.address - start;
  file.bytesAt(start, end - start, 'unwind table (.eh_frame)').copy(copy.bytes);
  readUnwindTables(file, (address, size) => {
    const field = address - start;
    if (size === 8) copy.bytes.writeBigInt64LE(copy.bytes.readBigInt64LE(field) - BigInt(shift), field);
    else if (size === 4) copy.bytes.writeInt32LE((copy.bytes.readInt32LE(field) - shift) | 0, field);
    else throw malformed('unwind table (.eh_frame)', 'a relative pointer is too narrow to be moved');
  });
  return { start: copy.address, shift, added: copy.address + end - start };
}
