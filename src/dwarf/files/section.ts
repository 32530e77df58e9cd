import { pastLimit } from '../../support/allowance.js';
import { ByteReader, Overrun } from '../../support/byte-reader.js';
import { BUFFER_LIMIT, type ByteSource } from '../../support/byte-source.js';
import { malformed } from '../../support/errors.js';
import { compact } from '../../support/numbers.js';
import { OVERLAP, PAGE_SIZE, type PageCache, type PageTable } from './pages.js';

/** The contents of a debug section of any size, or a package's share of them. */
export class DebugSection {
  constructor(
    readonly name: string,
    private readonly source: ByteSource,
    private readonly cache: PageCache,
    private readonly table: PageTable = new Array<undefined>(Math.floor(source.size / PAGE_SIZE) + 1),
    private readonly start = 0,
    readonly size = source.size,
  ) {}

  slice(offset: number, size: number): DebugSection {
    this.checkHolds(offset, size);
    return new DebugSection(this.name, this.source, this.cache, this.table, this.start + offset, size);
  }

  /** Bytes that may be kept. */
  read(offset: number, size: number): Buffer {
    this.checkHolds(offset, size);
    if (size >= BUFFER_LIMIT) throw pastLimit(`bytes in one table or value of ${this.name}`, BUFFER_LIMIT);
    return this.source.read(this.start + offset, size);
  }

  /** A reader for use at once. It has at least `size` bytes and `OVERLAP` before it, unless the section ends first. */
  readerAt(offset: number, size = 0): ByteReader {
    this.checkHolds(offset, 0);
    const place = this.start + offset;
    const index = (place / PAGE_SIZE) | 0;
    const position = compact(place - index * PAGE_SIZE);
    const left = this.size - offset;
    if (Math.min(size, left) > PAGE_SIZE + OVERLAP - position)
      return new ByteReader(this.read(offset, Math.min(size, left)), this.name);
    const bytes = this.cache.bytesOf(this.table, index, this.source);
    return new ByteReader(
      position + left < bytes.length ? bytes.subarray(0, position + left) : bytes,
      this.name,
      position,
    );
  }

  /** For what tells its length only by ending. If `read` runs out of bytes, it is called again with more. */
  parse<T>(offset: number, read: (reader: ByteReader) => T): T {
    for (let size = 0; ;) {
      const reader = this.readerAt(offset, size);
      const available = reader.bytes.length - reader.position;
      try {
        return read(reader);
      } catch (error) {
        if (!(error instanceof Overrun && error.reader === reader && offset + available < this.size)) throw error;
        size = 4 * available;
      }
    }
  }

  private checkHolds(offset: number, size: number): void {
    if (!(offset >= 0 && offset + size <= this.size)) throw malformed(this.name, 'it is cut short');
  }
}

export interface SectionPlace {
  readonly section: DebugSection;
  readonly offset: number;
}
