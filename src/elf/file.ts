import { ByteReader } from '../support/byte-reader.js';
import { asSource, BUFFER_LIMIT, type ByteSource, sliceOf } from '../support/byte-source.js';
import type { Range } from '../support/collections.js';
import { InputError, malformed } from '../support/errors.js';
import { hex } from '../support/numbers.js';
import { PAGE, PT, SEGMENT_ENTRY_SIZE, SHT } from './constants.js';
import { type Headers, readHeaders, type Section, type Segment } from './headers.js';

export function checkImageSize(size: number): void {
  if (size >= BUFFER_LIMIT)
    throw new InputError(`too large: its segments reach ${size} bytes into the file, and the limit is 2 GiB`);
}

/** An x86-64 ELF file of any type: its headers, and its bytes by section or by address. */
export class ElfFile {
  readonly headers: Headers;
  readonly segments: readonly Segment[];
  readonly sections: readonly Section[];
  readonly loads: readonly Segment[];
  /** The whole file, which may be too large to hold. */
  readonly source: ByteSource;
  private image: Buffer | undefined;

  constructor(contents: Uint8Array | ByteSource) {
    this.source = asSource(contents);
    this.headers = readHeaders(this.source);
    this.segments = this.headers.segments;
    this.sections = this.headers.sections;
    this.loads = this.segments.filter((segment) => segment.type === PT.LOAD);
  }

  /** The file from its start to the end of its last loadable segment. It is read when first needed, which a debug file's never is. */
  get bytes(): Buffer {
    return this.image ?? this.readImage();
  }

  private readImage(): Buffer {
    const ends = this.loads.map(({ offset, fileSize }) => fileSize && offset + fileSize);
    const size = Math.min(Math.max(PAGE, ...ends), this.source.size);
    checkImageSize(size);
    return (this.image = this.source.read(0, size));
  }

  segment(type: number): Segment | undefined {
    return this.segments.find((segment) => segment.type === type);
  }

  section(name: string): Section | undefined {
    return this.sections.find((section) => section.name === name);
  }

  contentsOf(section: Section): Buffer {
    return this.read(section.offset, this.sourceOf(section).size, `section ${section.name}`);
  }

  /** As many of these bytes as the file has. They are a part of `bytes`, if that has been read and holds them. */
  read(offset: number, size: number, structure: string): Buffer {
    const { image, source } = this;
    const [start, end] = [Math.min(offset, source.size), Math.min(offset + size, source.size)];
    if (end - start >= BUFFER_LIMIT) throw new InputError(`its ${structure} is too large: the limit is 2 GiB`);
    return image && end <= image.length ? image.subarray(start, end) : source.read(start, end - start);
  }

  /** The contents of a section of any size. */
  sourceOf({ type, offset, size }: Section): ByteSource {
    return type === SHT.NOBITS || type === SHT.NULL ? sliceOf(this.source, 0, 0) : sliceOf(this.source, offset, size);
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
