import { ByteReader } from '../support/byte-reader.js';
import type { Range } from '../support/collections.js';
import { malformed } from '../support/errors.js';
import { hex } from '../support/numbers.js';
import { PT, SEGMENT_ENTRY_SIZE, SHT } from './constants.js';
import { type Headers, readHeaders, type Section, type Segment } from './headers.js';

/** An x86-64 ELF file of any type: its headers, and its bytes by section or by address. */
export class ElfFile {
  readonly headers: Headers;
  readonly segments: readonly Segment[];
  readonly sections: readonly Section[];
  readonly loads: readonly Segment[];

  constructor(readonly bytes: Buffer) {
    this.headers = readHeaders(bytes);
    this.segments = this.headers.segments;
    this.sections = this.headers.sections;
    this.loads = this.segments.filter((segment) => segment.type === PT.LOAD);
  }

  segment(type: number): Segment | undefined {
    return this.segments.find((segment) => segment.type === type);
  }

  section(name: string): Section | undefined {
    return this.sections.find((section) => section.name === name);
  }

  contentsOf(section: Section): Buffer {
    return this.bytes.subarray(section.offset, section.offset + (section.type === SHT.NOBITS ? 0 : section.size));
  }

  /** The loadable segment that maps `address`, zero-filled tail included. */
  loadAt(address: number): Segment | undefined {
    for (const load of this.loads) if (address >= load.address && address < load.address + load.memorySize) return load;
    return undefined;
  }

  /** Where the file keeps `size` bytes mapped at `address`, if it keeps them all. */
  offsetOf(address: number, size = 1): number | undefined {
    const load = this.loadAt(address);
    if (!load || address + size > load.address + load.fileSize) return undefined;
    const offset = load.offset + address - load.address;
    return offset + size <= this.bytes.length ? offset : undefined;
  }

  /** Where the program headers are in memory, if they are loaded. */
  segmentTableExtent(): Range | undefined {
    const offset = this.headers.segmentTableOffset;
    const size = this.segments.length * SEGMENT_ENTRY_SIZE;
    const load = this.loads.find((each) => offset >= each.offset && offset + size <= each.offset + each.fileSize);
    const start = load && load.address + offset - load.offset;
    return start === undefined ? undefined : { start, end: start + size };
  }

  /** Exactly `size` bytes at `address`, which the named structure claims are there. */
  bytesAt(address: number, size: number, structure: string): Buffer {
    const offset = size === 0 ? 0 : this.offsetOf(address, size);
    if (offset === undefined) throw malformed(structure, `${hex(size)} bytes at ${hex(address)} are not in the file`);
    return this.bytes.subarray(offset, offset + size);
  }

  /** A reader of everything from `address` to the end of its segment. */
  readerAt(address: number, structure: string): ByteReader {
    const load = this.loadAt(address);
    const size = load ? load.address + load.fileSize - address : 0;
    return new ByteReader(this.bytesAt(address, Math.max(size, 1), structure), structure);
  }
}
