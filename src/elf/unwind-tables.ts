import { pastLimit } from '../support/allowance.js';
import { ByteReader } from '../support/byte-reader.js';
import { type Range } from '../support/collections.js';
import { malformed } from '../support/errors.js';
import { compact } from '../support/numbers.js';
import { PT } from './constants.js';
import { BASE_MASK, EH_PE, FORMAT_MASK, readEncodedNumber, readEncodedPointer } from './encoded-pointers.js';
import type { ElfFile } from './file.js';

/** A CIE: what the frame descriptions that point to it have in common. */
export interface CommonInformation {
  readonly codeAlignment: number;
  readonly dataAlignment: number;
  readonly pointerEncoding: number;
  readonly exceptionTableEncoding: number;
  readonly hasAugmentationData: boolean;
  readonly instructions: Buffer;
}

/** An FDE: how to unwind from one stretch of code. */
export interface FrameDescription extends Range {
  /** Where the record itself lies. */
  readonly address: number;
  readonly common: CommonInformation;
  /** The address of the LSDA; 0 for none. */
  readonly exceptionTable: number;
  readonly instructionsAddress: number;
  readonly instructionsSize: number;
}

export interface UnwindTables {
  /** Sorted by the code that they describe. */
  readonly frames: readonly FrameDescription[];
  /** The records of `.eh_frame`, without the terminator. */
  readonly records: Range;
}

/** A field of a record that is relative to its own address, and so changes if the records move. */
type FieldVisitor = (address: number, size: number) => void;

const STRUCTURE = 'unwind table (.eh_frame)';
const EXTENDED_LENGTH = 0xffffffff;
/** A CIE's instructions are run again for each of its frames. */
const LONGEST_PRELUDE = 4096;

export function readUnwindTables(file: ElfFile, visitRelativeField?: FieldVisitor): UnwindTables {
  const extent = locateRecords(file);
  if (!extent) return { frames: [], records: { start: 0, end: 0 } };
  return new RecordParser(file, extent, visitRelativeField).parse();
}

function locateRecords(file: ElfFile): Range | undefined {
  const section = file.section('.eh_frame');
  if (section) return { start: section.address, end: section.address + section.size };
  const index = file.segment(PT.GNU_EH_FRAME);
  if (!index) return undefined;
  const reader = file.readerAt(index.address, 'unwind index (.eh_frame_hdr)');
  const [, startEncoding, countEncoding, tableEncoding] = reader.take(4);
  const start = readEncodedPointer(reader, startEncoding, index.address);
  if (tableEncoding === EH_PE.OMITTED) return { start, end: start + file.readerAt(start, STRUCTURE).bytes.length };
  // Not every linker writes a terminator, so the last record that the index lists marks the end.
  let last = start;
  let count = readEncodedNumber(reader, countEncoding);
  if (count === 0) return undefined;
  for (; count > 0; count--) {
    readEncodedNumber(reader, tableEncoding);
    last = Math.max(last, readEncodedPointer(reader, tableEncoding, index.address));
  }
  return { start, end: last + 4 + file.readerAt(last, STRUCTURE).u32() };
}

class RecordParser {
  private readonly reader: ByteReader;
  private readonly origin: number;
  private readonly commonAt = new Map<number, CommonInformation>();

  constructor(
    private readonly file: ElfFile,
    extent: Range,
    private readonly visitRelativeField: FieldVisitor | undefined,
  ) {
    this.origin = compact(extent.start);
    this.reader = new ByteReader(file.bytesAt(extent.start, extent.end - extent.start, STRUCTURE), STRUCTURE);
  }

  parse(): UnwindTables {
    const { reader, origin } = this;
    const frames: FrameDescription[] = [];
    let recordsEnd = 0;
    while (reader.position + 4 <= reader.bytes.length) {
      const start = reader.position;
      const length = reader.u32();
      if (length === 0) continue;
      if (length === EXTENDED_LENGTH) throw malformed(STRUCTURE, '64-bit records are not supported');
      recordsEnd = reader.position + length;
      if (recordsEnd > reader.bytes.length) throw malformed(STRUCTURE, 'a record is cut short');
      const backlink = reader.u32();
      if (backlink === 0) this.commonAt.set(start, this.parseCommon(recordsEnd));
      else frames.push(this.parseFrame(start, start + 4 - backlink, recordsEnd));
      reader.position = recordsEnd;
    }
    return {
      frames: frames.filter((frame) => this.describesCode(frame)).sort((a, b) => a.start - b.start),
      records: { start: origin, end: origin + recordsEnd },
    };
  }

  /** A linker may keep the record of a function that it has discarded. */
  private describesCode({ start, end }: FrameDescription): boolean {
    return start !== 0 && end > start && this.file.loadAt(start) !== undefined;
  }

  private parseCommon(end: number): CommonInformation {
    const { reader } = this;
    const version = reader.u8();
    const augmentation = reader.cString();
    const [codeAlignment, dataAlignment] = [reader.uleb(), reader.sleb()];
    if (version === 1) reader.u8();
    else reader.uleb();
    let pointerEncoding: number = EH_PE.ABSOLUTE;
    let exceptionTableEncoding: number = EH_PE.OMITTED;
    const hasAugmentationData = augmentation.startsWith('z');
    if (hasAugmentationData) {
      const dataEnd = reader.uleb() + reader.position;
      for (const letter of augmentation) {
        if (letter === 'R') pointerEncoding = reader.u8();
        else if (letter === 'L') exceptionTableEncoding = reader.u8();
        else if (letter === 'P') this.pointer(reader.u8());
      }
      reader.position = dataEnd;
    }
    const instructions = reader.take(end - reader.position);
    if (instructions.length > LONGEST_PRELUDE) throw pastLimit('bytes in a common unwind entry', LONGEST_PRELUDE);
    return { codeAlignment, dataAlignment, pointerEncoding, exceptionTableEncoding, hasAugmentationData, instructions };
  }

  private parseFrame(position: number, commonPosition: number, end: number): FrameDescription {
    const { reader, origin } = this;
    const common = this.commonAt.get(commonPosition);
    if (!common) throw malformed(STRUCTURE, 'a record points to no common entry');
    const start = this.pointer(common.pointerEncoding);
    const size = readEncodedNumber(reader, common.pointerEncoding & FORMAT_MASK);
    let exceptionTable = 0;
    if (common.hasAugmentationData) {
      const dataEnd = reader.uleb() + reader.position;
      if (common.exceptionTableEncoding !== EH_PE.OMITTED) exceptionTable = this.pointer(common.exceptionTableEncoding);
      reader.position = dataEnd;
    }
    if (reader.position > end) throw malformed(STRUCTURE, 'a record is cut short');
    return {
      start: compact(start),
      end: compact(start + size),
      address: compact(origin + position),
      common,
      exceptionTable: compact(exceptionTable),
      instructionsAddress: compact(origin + reader.position),
      instructionsSize: compact(end - reader.position),
    };
  }

  private pointer(encoding: number): number {
    const { reader, origin } = this;
    const field = reader.position;
    const value = readEncodedPointer(reader, encoding, origin);
    if (value !== 0 && (encoding & BASE_MASK) === EH_PE.PC_RELATIVE) {
      this.visitRelativeField?.(origin + field, reader.position - field);
    }
    return value;
  }
}
