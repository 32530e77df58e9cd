// DWARF is read here and there, and may be larger than memory, so only the pages in recent use are kept. Their buffers
// are used again, which spares the garbage collector. So bytes that come from a page must be used at once: they stay
// only until some thousands of other pages have been read.
import type { ByteSource } from '../../support/byte-source.js';

export const PAGE_SIZE = 8 * 1024;
/** Each page also holds this much of the next, so that few values straddle two. */
export const OVERLAP = 1024;
const MOST_PAGES = 8192;

interface Page {
  readonly room: Buffer;
  /** Shorter than the room at a section's end. */
  bytes: Buffer;
  lastUse: number;
  table: PageTable;
  index: number;
}

/** The pages of one section that are in memory. */
export type PageTable = (Page | undefined)[];

export class PageCache {
  private readonly pages: Page[] = [];
  private free: Page[] = [];
  private reads = 0;

  bytesOf(table: PageTable, index: number, source: ByteSource): Buffer {
    const page = table[index] ?? this.read(table, index, source);
    page.lastUse = this.reads;
    return page.bytes;
  }

  private read(table: PageTable, index: number, source: ByteSource): Page {
    const page = this.takePage();
    const size = source.size - index * PAGE_SIZE;
    page.bytes = size < page.room.length ? page.room.subarray(0, size) : page.room;
    source.readInto(page.bytes, index * PAGE_SIZE);
    page.table = table;
    page.index = index;
    this.reads++;
    return (table[index] = page);
  }

  private takePage(): Page {
    if (this.pages.length < MOST_PAGES) {
      const room = Buffer.allocUnsafeSlow(PAGE_SIZE + OVERLAP);
      return this.pages[this.pages.push({ room, bytes: room, lastUse: 0, table: [], index: 0 }) - 1];
    }
    if (this.free.length === 0) {
      this.free = this.pages.sort((a, b) => a.lastUse - b.lastUse).slice(0, MOST_PAGES / 4);
      for (const { table, index } of this.free) table[index] = undefined;
    }
    return this.free.pop()!;
  }
}
