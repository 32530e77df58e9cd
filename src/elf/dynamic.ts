import { pastLimit } from '../support/allowance.js';
import { ByteReader } from '../support/byte-reader.js';
import { DT, DYNAMIC_ENTRY_SIZE, PT } from './constants.js';
import type { ElfFile } from './file.js';
import { StringTable } from './string-table.js';

export interface DynamicEntry {
  readonly tag: number;
  readonly value: number;
}

const MOST_ENTRIES = 16_384;

/** What the loader reads from `PT_DYNAMIC`. A static executable has no entries. */
export class DynamicTable {
  readonly entries: DynamicEntry[] = [];
  /** How many entries there is room for, the terminator included. */
  readonly capacity: number = 0;
  readonly strings: Buffer;

  constructor(file: ElfFile) {
    const segment = file.segment(PT.DYNAMIC);
    if (segment) {
      const reader = new ByteReader(file.bytesAt(segment.address, segment.fileSize, 'dynamic table'), 'dynamic table');
      this.capacity = Math.floor(segment.fileSize / DYNAMIC_ENTRY_SIZE);
      for (let tag = reader.u64(); tag !== DT.NULL; tag = reader.u64()) {
        if (this.entries.push({ tag, value: reader.u64() }) > MOST_ENTRIES)
          throw pastLimit('entries in the dynamic table', MOST_ENTRIES);
      }
    }
    this.strings = file.bytesAt(this.get(DT.STRTAB) ?? 0, this.get(DT.STRSZ) ?? 0, 'dynamic string table');
  }

  get(tag: number): number | undefined {
    return this.entries.find((entry) => entry.tag === tag)?.value;
  }

  get neededLibraries(): string[] {
    const names = new StringTable(this.strings, 'dynamic string table', 'libraries');
    return this.entries.filter((entry) => entry.tag === DT.NEEDED).map((entry) => names.at(entry.value));
  }
}
