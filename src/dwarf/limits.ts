// Entries refer to strings, lists and tables by offset, so any number of them can share one long one, or its tails.
import { Allowance, allowanceForNames, MEBIBYTE } from '../support/allowance.js';
import type { ByteReader } from '../support/byte-reader.js';

/** Below these, the entry that refers to one has paid for it by its own size. */
const LONG_STRING = 1024;
const LONG_LIST = 1024;
const BYTES_PER_UNIT = 16;

/** What may be read from the DWARF of one file. */
export class DwarfLimits {
  readonly units: Allowance;
  readonly abbreviations: Allowance;
  readonly lineTables: Allowance;
  private readonly lists: Allowance;
  private readonly names: Allowance;
  private readonly longStrings = new Map<Buffer, Map<number, string>>();

  constructor(fileSize: number) {
    const bytes = (of: string): Allowance => new Allowance(16 * MEBIBYTE + 32 * fileSize, `bytes of DWARF ${of}`);
    this.units = new Allowance(2 ** 16 + Math.ceil(fileSize / BYTES_PER_UNIT), 'DWARF units');
    this.abbreviations = bytes('abbreviations');
    this.lineTables = bytes('line tables');
    this.lists = bytes('address lists');
    this.names = allowanceForNames(fileSize, 'DWARF entries');
  }

  /** A long string is decoded once, however many entries have it. */
  readString(reader: ByteReader): string {
    const { bytes, position } = reader;
    const known = this.longStrings.get(bytes)?.get(position);
    if (known !== undefined) {
      reader.position = bytes.indexOf(0, position) + 1;
      return known;
    }
    this.names.checkNotExhausted();
    const text = reader.cString();
    if (text.length < LONG_STRING) return text;
    this.names.spend(text.length);
    this.longStrings.set(bytes, (this.longStrings.get(bytes) ?? new Map<number, string>()).set(position, text));
    return text;
  }

  /** `owner` is the id of the entry whose list `read` takes from `reader`. */
  readList(owner: number, reader: ByteReader, read: () => void): void {
    const start = reader.position;
    this.lists.checkNotExhausted();
    try {
      read();
    } finally {
      if (reader.position - start >= LONG_LIST) this.lists.spendOnce(owner, reader.position - start);
    }
  }
}
