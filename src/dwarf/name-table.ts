// A large program repeats millions of names, so none is decoded: an entry is filed under a hash of its name's bytes, and
// compared when it is sought.
import { NumberList } from '../support/number-list.js';
import type { DebugSection, SectionPlace } from './files/section.js';

const HASHED_LENGTH = 4096;
const HASHES_KEPT = { least: 2 ** 10, most: 2 ** 21 } as const;
const BYTES_PER_NAME = 32;
const PROBES = 8;
const MOST_SEEN_BYTES = 2 ** 27;

/** FNV-1a of the start of a string that ends in a zero byte or with the buffer. */
function hashName(bytes: Buffer, position: number): number {
  let hash = 0x811c9dc5 | 0;
  const end = Math.min(position + HASHED_LENGTH, bytes.length);
  while (position < end && bytes[position] !== 0) hash = Math.imul(hash ^ bytes[position++], 0x01000193);
  // Without its sign bit, it takes four bytes in a list.
  return hash & 0x7fffffff;
}

/** Most units repeat the names of their headers, and the linker keeps one copy. Its hash is remembered by its offset. */
export class NameHashes {
  private readonly offsets: Float64Array;
  private readonly hashes: Int32Array;

  constructor(private readonly strings: DebugSection) {
    const wanted = Math.min(Math.max(strings.size / BYTES_PER_NAME, HASHES_KEPT.least), HASHES_KEPT.most);
    const count = 2 ** Math.ceil(Math.log2(wanted));
    this.offsets = new Float64Array(count).fill(-1);
    this.hashes = new Int32Array(count);
  }

  of({ section, offset }: SectionPlace): number {
    if (section !== this.strings) return hashAt(section, offset);
    const { offsets, hashes } = this;
    const first = offset & (offsets.length - PROBES);
    let slot = first;
    while (slot < first + PROBES && offsets[slot] !== offset && offsets[slot] >= 0) slot++;
    if (slot === first + PROBES) slot = first + (offset & (PROBES - 1));
    if (offsets[slot] !== offset) {
      hashes[slot] = hashAt(section, offset);
      offsets[slot] = offset;
    }
    return hashes[slot];
  }
}

/** A bit for each place in the shared strings. */
export class SeenNames {
  private readonly bits: Uint8Array;

  constructor(private readonly strings: DebugSection) {
    this.bits = new Uint8Array(Math.min(Math.ceil(strings.size / 8), MOST_SEEN_BYTES));
  }

  /** True only if it was asked about this very place before. */
  repeats({ section, offset }: SectionPlace): boolean {
    if (section !== this.strings || offset >= this.bits.length * 8) return false;
    const before = this.bits[offset >>> 3];
    return before === (this.bits[offset >>> 3] = before | (1 << (offset & 7)));
  }
}

function hashAt(section: DebugSection, offset: number): number {
  let reader = section.readerAt(offset);
  const mayBeCut = reader.bytes.length - reader.position < HASHED_LENGTH;
  if (mayBeCut && !reader.bytes.includes(0, reader.position)) reader = section.readerAt(offset, HASHED_LENGTH);
  return hashName(reader.bytes, reader.position);
}

export class NameTable {
  private readonly hashes = new NumberList();
  private readonly ids = new NumberList();
  private chains?: { readonly heads: Int32Array; readonly links: Int32Array };

  add(hash: number, id: number): void {
    this.hashes.push(hash);
    this.ids.push(id);
  }

  /** The entries that may have the name, in the order of their units. Nothing can be added afterwards. */
  candidates(name: string): number[] {
    const { heads, links } = (this.chains ??= this.link());
    const hash = hashName(Buffer.from(name), 0);
    const ids: number[] = [];
    for (let index = heads[hash % heads.length]; index >= 0; index = links[index]) {
      if (this.hashes.at(index) === hash) ids.push(this.ids.at(index));
    }
    return ids;
  }

  private link(): { heads: Int32Array; links: Int32Array } {
    const heads = new Int32Array((this.ids.length >>> 1) | 1).fill(-1);
    const links = new Int32Array(this.ids.length);
    for (let index = links.length - 1; index >= 0; index--) {
      const bucket = this.hashes.at(index) % heads.length;
      links[index] = heads[bucket];
      heads[bucket] = index;
    }
    return { heads, links };
  }
}
