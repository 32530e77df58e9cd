// What is being added to and changed in a file. Each new section gets its address as it is added, so that what comes
// later can refer to it; its contents may be filled in at any time before the file is written.
import { BUFFER_LIMIT, type ByteSource, sliceOf } from '../../support/byte-source.js';
import type { Range } from '../../support/collections.js';
import { InputError } from '../../support/errors.js';
import { alignUp } from '../../support/numbers.js';
import { PAGE, PF, PT, SECTION_ENTRY_SIZE, SHF, SHT, WORD } from '../constants.js';
import type { ElfFile } from '../file.js';
import type { Segment } from '../headers.js';

export interface Edit {
  readonly address: number;
  readonly bytes: Uint8Array;
}

/** Bytes in a new segment. */
export interface Block {
  readonly address: number;
  readonly offset: number;
  readonly size: number;
  /** Empty for memory that starts out as zeros and takes no room in the file. */
  readonly bytes: Buffer;
}

export interface NewSection {
  readonly name: string;
  readonly type: number;
  readonly flags: number;
  readonly alignment: number;
  readonly entrySize: number;
  readonly block: Block;
}

/** Something that has moved or grown. The section and segment headers that described it follow. */
export interface Move {
  readonly from: number;
  readonly oldSize: number;
  readonly to: number;
  readonly newSize: number;
  /** True if its old contents have not shifted, so that symbols within it stay. */
  readonly keepsSymbols?: boolean;
}

export interface NewSymbol {
  readonly name: string;
  readonly address: number;
  readonly size: number;
  /** One of `STT`. */
  readonly type: number;
}

/** Code reaches what is added with 32-bit distances. */
const REACH = 2 ** 31;

export class Output {
  readonly edits: Edit[] = [];
  readonly moves: Move[] = [];
  readonly blocks: Block[] = [];
  readonly sections: NewSection[] = [];
  readonly symbols: NewSymbol[] = [];
  readonly renamedSections = new Map<string, string>();
  /** The new program headers, in order. */
  readonly segments: Segment[] = [];
  /** What follows the input's last structure. A program may seek it from either end of its file. */
  readonly appended: ByteSource;
  /** The part of the input that keeps its place: what segments cover or, if data are appended, all of it. */
  readonly keptSize: number;
  entry: number;
  /** Where the program headers go, unless that is in front. */
  segmentTableAddress: number | undefined;
  /** How much is put in front of the file and below the image, for a new ELF header and the program headers. */
  frontSize = 0;
  /** The old program headers and the loader's tables behind them, if they are written anew. */
  repacked: Range | undefined;
  private address: number;
  private offset: number;

  constructor(readonly file: ElfFile) {
    const last = file.loads.at(-1)!;
    const loadedSize = Math.max(...file.segments.map(({ offset, fileSize }) => fileSize && offset + fileSize));
    const { source } = file;
    this.appended = sliceOf(source, Math.min(Math.max(loadedSize, endOfSections(file)), source.size));
    this.keptSize = this.appended.size > 0 ? source.size : Math.min(source.size, loadedSize);
    if (this.keptSize >= BUFFER_LIMIT)
      throw new InputError('too large for a file with appended data: the limit is 2 GiB; harden it before appending');
    this.address = last.address + last.memorySize;
    this.offset = this.keptSize;
    this.entry = file.headers.entry;
  }

  get fileSize(): number {
    return this.offset;
  }

  /** The address that the next block of that alignment will get. */
  nextAddress(alignment: number): number {
    return alignUp(this.address, alignment);
  }

  /** Starts a loadable segment on a page of its own. Only memory is padded; the file is not. */
  beginSegment(flags: number, alignment: number): void {
    this.offset = alignUp(this.offset, alignment);
    this.address = alignUp(this.address, PAGE) + (this.offset % PAGE);
    this.addLoad(flags);
  }

  /** Starts a segment that is as far from the ELF header in memory as it is in the file, which is padded to that end. */
  beginSegmentInStep(flags: number): void {
    const header = this.file.loads[0].address - this.file.loads[0].offset;
    const firstFree = alignUp(this.address, PAGE) - header;
    this.offset += alignUp(Math.max(firstFree - this.offset, 0), PAGE);
    this.address = header + this.offset;
    this.addLoad(flags);
  }

  private addLoad(flags: number): void {
    const { address, offset } = this;
    this.segments.push({
      type: PT.LOAD,
      flags,
      offset,
      address,
      physicalAddress: address,
      fileSize: 0,
      memorySize: 0,
      alignment: PAGE,
    });
  }

  addBlock(size: number, alignment: number, isInFile = true): Block {
    const position = this.segments.findLastIndex(({ type }) => type === PT.LOAD);
    const segment = this.segments[position];
    const address = this.nextAddress(alignment);
    if (address + size - this.file.loads[0].address >= REACH) {
      throw new InputError('its image spans 2 GiB or more, which puts trampolines out of reach');
    }
    const block = {
      address,
      offset: segment.offset + address - segment.address,
      size,
      bytes: Buffer.alloc(isInFile ? size : 0),
    };
    this.address = address + size;
    if (isInFile) this.offset = block.offset + size;
    this.segments[position] = {
      ...segment,
      fileSize: this.offset - segment.offset,
      memorySize: this.address - segment.address,
    };
    this.blocks.push(block);
    return block;
  }

  addSection(name: string, size: number, alignment: number, type: number = SHT.PROGBITS, entrySize = 0): Block {
    const { flags } = this.segments.findLast((segment) => segment.type === PT.LOAD)!;
    const block = this.addBlock(size, alignment, type !== SHT.NOBITS);
    const access = SHF.ALLOC | (flags & PF.W ? SHF.WRITE : 0) | (flags & PF.X ? SHF.EXECINSTR : 0);
    this.sections.push({ name, type, flags: access, alignment, entrySize, block });
    return block;
  }

  /** A constant section in room that an old segment has to spare. */
  addSectionAt(name: string, address: number, bytes: Buffer): void {
    const block = { address, offset: this.offsetOf(address), size: bytes.length, bytes };
    this.blocks.push(block);
    this.sections.push({ name, type: SHT.PROGBITS, flags: SHF.ALLOC, alignment: WORD, entrySize: 0, block });
  }

  /**
   * Memory that starts as zeros. elfutils assigns such a section to a segment by its file offset, which the old .bss
   * may claim too, and complains of one that runs past the end of that claim. So it is split there.
   */
  addZeroedSection(name: string, size: number, alignment: number): void {
    const segment = this.segments.findLast(({ type }) => type === PT.LOAD)!;
    const offset = segment.offset + this.nextAddress(alignment) - segment.address;
    const claimed =
      this.file.loads.map((load) => load.offset + load.memorySize - offset).find((bytes) => bytes > 0) ?? 0;
    const head = claimed < size ? claimed : 0;
    if (head > 0) this.addSection(name, head, alignment, SHT.NOBITS);
    this.addSection(name, size - head, head > 0 ? 1 : alignment, SHT.NOBITS);
  }

  /** The file offset of an address in an old or a new segment. */
  offsetOf(address: number): number {
    const startsBelow = (each: Segment): boolean => each.type === PT.LOAD && address >= each.address;
    const load = this.segments.findLast(startsBelow) ?? this.file.loads.findLast(startsBelow)!;
    return load.offset + address - load.address;
  }
}

function endOfSections({ sections, headers }: ElfFile): number {
  const tableEnd = sections.length > 0 ? headers.sectionTableOffset + sections.length * SECTION_ENTRY_SIZE : 0;
  return sections
    .filter(({ type }) => type !== SHT.NOBITS && type !== SHT.NULL)
    .reduce((last, { offset, size }) => Math.max(last, offset + size), tableEnd);
}
