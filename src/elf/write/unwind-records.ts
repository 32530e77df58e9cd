// Encodes unwind rules as `.eh_frame` records.
import { ByteWriter } from '../../support/byte-writer.js';
import { EH_PE } from '../encoded-pointers.js';
import { CFA, DWARF_REGISTER, ENTRY_RULES, type FrameRules } from '../frame-rules.js';

/** The rules from `address` up to the next row. */
export interface UnwindRow {
  readonly address: number;
  readonly rules: FrameRules;
}

export interface UnwindRecords {
  readonly bytes: Buffer;
  /** For each FDE: where it is among the bytes, and the code that it starts at. */
  readonly frames: readonly { readonly offset: number; readonly start: number }[];
}

/** An unwinder reads a record from its start, so records are kept short. */
const ROWS_PER_RECORD = 200;
const START_FIELD = 8;
const DATA_ALIGNMENT_MINUS_8 = 0x78;

/** The records are complete once `locateRecords` has been told where they lie. */
export function encodeRecords(rows: readonly UnwindRow[], end: number): UnwindRecords {
  const writer = new ByteWriter();
  const addRecord = (contents: ByteWriter): void => {
    while ((contents.length + 4) % 8 !== 0) contents.u8(CFA.NOP);
    writer.u32(contents.length).bytes(contents.toBuffer());
  };
  const common = new ByteWriter()
    .u32(0)
    .u8(1)
    .cString('zR')
    .uleb(1)
    .u8(DATA_ALIGNMENT_MINUS_8)
    .u8(DWARF_REGISTER.RETURN_ADDRESS);
  common.uleb(1).u8(EH_PE.PC_RELATIVE | EH_PE.SDATA4);
  encodeChange(common, undefined, ENTRY_RULES);
  addRecord(common);
  const frames: UnwindRecords['frames'][number][] = [];
  for (let first = 0; first < rows.length; first += ROWS_PER_RECORD) {
    const start = rows[first].address;
    const size = (rows.at(first + ROWS_PER_RECORD)?.address ?? end) - start;
    const record = new ByteWriter()
      .u32(writer.length + 4)
      .i32(0)
      .u32(size)
      .uleb(0);
    let previous: UnwindRow = { address: start, rules: ENTRY_RULES };
    for (const row of rows.slice(first, first + ROWS_PER_RECORD)) {
      const change = encodeChange(new ByteWriter(), previous.rules, row.rules);
      if (change.length === 0) continue;
      encodeAdvance(record, row.address - previous.address).bytes(change.toBuffer());
      previous = row;
    }
    frames.push({ offset: writer.length, start });
    addRecord(record);
  }
  return { bytes: writer.toBuffer(), frames };
}

export function locateRecords({ bytes, frames }: UnwindRecords, address: number): void {
  for (const { offset, start } of frames)
    bytes.writeInt32LE(start - (address + offset + START_FIELD), offset + START_FIELD);
}

function encodeAdvance(writer: ByteWriter, distance: number): ByteWriter {
  if (distance === 0) return writer;
  if (distance < 0x40) return writer.u8(CFA.ADVANCE_LOC | distance);
  if (distance <= 0xff) return writer.u8(CFA.ADVANCE_LOC1).u8(distance);
  return distance <= 0xffff ? writer.u8(CFA.ADVANCE_LOC2).u16(distance) : writer.u8(CFA.ADVANCE_LOC4).u32(distance);
}

function encodeChange(writer: ByteWriter, from: FrameRules | undefined, to: FrameRules): ByteWriter {
  const [old, next] = [from?.frameAddress, to.frameAddress];
  if (!('register' in next)) writer.bytes(next);
  else if (!old || !('register' in old) || old.register !== next.register) {
    writer.u8(CFA.DEF_CFA).uleb(next.register).uleb(next.offset);
  } else if (old.offset !== next.offset) writer.u8(CFA.DEF_CFA_OFFSET).uleb(next.offset);
  if (from?.saved === to.saved) return writer;
  for (const register of from?.saved.keys() ?? []) {
    if (to.saved.has(register)) continue;
    if (register < 0x40) writer.u8(CFA.RESTORE | register);
    else writer.u8(CFA.RESTORE_EXTENDED).uleb(register);
  }
  for (const [register, rule] of to.saved) {
    const before = from?.saved.get(register);
    if (!before || Buffer.compare(before, rule) !== 0) writer.bytes(rule);
  }
  return writer;
}
