// Entries refer to strings, lists and tables by offset, so any number of them can share one long one, or its tails.
import { Allowance, allowanceForNames, MEBIBYTE } from '../support/allowance.js';
import type { ByteReader } from '../support/byte-reader.js';
import { getOrCreate } from '../support/collections.js';
import type { DebugSection, SectionPlace } from './files/section.js';

/** Below these, the entry that refers to one has paid for it by its own size. */
const LONG_STRING = 1024;
const LONG_LIST = 1024;
const BYTES_PER_UNIT = 16;
/** V8 has no larger Map. */
const MOST_UNITS = 2 ** 24;

/** What may be read from the DWARF of one file. */
export class DwarfLimits {
  readonly units: Allowance;
  readonly abbreviations: Allowance;
  readonly lineTables: Allowance;
  readonly longEntries: Allowance;
  private readonly lists: Allowance;
  private readonly names: Allowance;
  private readonly longStrings = new Map<DebugSection, Map<number, string>>();

  constructor(fileSize: number) {
    const bytes = (of: string): Allowance => new Allowance(16 * MEBIBYTE + 32 * fileSize, `bytes of DWARF ${of}`);
    this.units = new Allowance(Math.min(2 ** 16 + Math.ceil(fileSize / BYTES_PER_UNIT), MOST_UNITS), 'DWARF units');
    this.abbreviations = bytes('abbreviations');
    this.lineTables = bytes('line tables');
    this.longEntries = bytes('entries of more than 64 KiB');
    this.lists = bytes('address lists');
    this.names = allowanceForNames(fileSize, 'DWARF entries');
  }

  /** A long string is decoded once, however many entries have it. */
  readString({ section, offset }: SectionPlace): string {
    const known = this.longStrings.get(section)?.get(offset);
    if (known !== undefined) return known;
    this.names.checkNotExhausted();
    const text = section.parse(offset, this.readOrPay);
    if (text.length < LONG_STRING) return text;
    this.names.spend(text.length);
    getOrCreate(this.longStrings, section, () => new Map<number, string>()).set(offset, text);
    return text;
  }

  /** A search for a string's end is paid for even if it fails. */
  private readonly readOrPay = (reader: ByteReader): string => {
    try {
      return reader.cString();
    } catch (error) {
      this.names.spend(reader.bytes.length - reader.position);
      throw error;
    }
  };

  /** `owner` is the id of the entry whose list it is. `read` may be called more than once. */
  readList<T>(owner: number, { section, offset }: SectionPlace, read: (reader: ByteReader) => T): T {
    this.lists.checkNotExhausted();
    let length = 0;
    try {
      return section.parse(offset, (reader) => {
        const start = reader.position;
        try {
          return read(reader);
        } finally {
          length = reader.position - start;
        }
      });
    } finally {
      if (length >= LONG_LIST) this.lists.spendOnce(owner, length);
    }
  }
}
