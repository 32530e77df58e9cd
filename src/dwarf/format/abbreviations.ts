import { type Allowance, pastLimit } from '../../support/allowance.js';
import type { ByteReader } from '../../support/byte-reader.js';
import { getOrCreate } from '../../support/collections.js';
import { malformed } from '../../support/errors.js';
import { AT, FORM, TAG } from './constants.js';
import { type Encoding, OFFSET_SIZED, sizeOfForm, skipForm } from './forms.js';
import type { DebugSections } from '../files/sections.js';

/** An attribute may take no room in an entry, and yet takes time. */
const MOST_ATTRIBUTES = 256;

interface Stretch {
  readonly fixedBytes: number;
  readonly offsetCount: number;
  readonly form: number;
}

/** The shape that entries share: a tag, and the name and form of each attribute. */
export class Abbreviation {
  readonly tag: number;
  readonly hasChildren: boolean;
  /** Whether it is that of a function with code, or of one that gives a declaration its linkage name. */
  readonly definesFunction: boolean;
  readonly attributes: number[] = [];
  readonly forms: number[] = [];
  /** By position, the values that the abbreviation itself holds. */
  readonly constants: number[] = [];
  /** The values in stretches, each of some that have fixed sizes and then one that has not. */
  private readonly stretches: Stretch[] = [];
  /** What follows the last of these. */
  private fixedBytes = 0;
  private offsetCount = 0;

  constructor(reader: ByteReader) {
    this.tag = reader.uleb();
    this.hasChildren = reader.u8() !== 0;
    for (;;) {
      const attribute = reader.uleb();
      const form = reader.uleb();
      if (attribute === 0 && form === 0) break;
      if (this.attributes.push(attribute) > MOST_ATTRIBUTES)
        throw pastLimit('attributes in a DWARF entry', MOST_ATTRIBUTES);
      this.forms.push(form);
      this.constants.push(form === FORM.implicit_const ? reader.sleb() : 0);
      const size = sizeOfForm(form);
      if (size >= 0) this.fixedBytes += size;
      else if (size === OFFSET_SIZED) this.offsetCount++;
      else {
        this.stretches.push({ fixedBytes: this.fixedBytes, offsetCount: this.offsetCount, form });
        this.fixedBytes = this.offsetCount = 0;
      }
    }
    const isNamed = this.has(AT.specification) && (this.has(AT.linkage_name) || this.has(AT.MIPS_linkage_name));
    this.definesFunction = this.tag === TAG.subprogram && (this.has(AT.low_pc) || this.has(AT.ranges) || isNamed);
  }

  has(attribute: number): boolean {
    return this.indexOf(attribute) >= 0;
  }

  /** For so short a list, a loop is faster than a call of the built-in. */
  indexOf(attribute: number): number {
    const { attributes } = this;
    for (let index = 0; index < attributes.length; index++) if (attributes[index] === attribute) return index;
    return -1;
  }

  /** Where the values that begin at `position` end. */
  skipValues(bytes: Buffer, position: number, encoding: Encoding): number {
    const { stretches } = this;
    for (let index = 0; index < stretches.length; index++) {
      const { fixedBytes, offsetCount, form } = stretches[index];
      position = skipForm(bytes, position + fixedBytes + offsetCount * encoding.offsetSize, form, encoding);
    }
    return position + this.fixedBytes + this.offsetCount * encoding.offsetSize;
  }
}

/** Indexed by code. */
export type AbbreviationTable = readonly (Abbreviation | undefined)[];

const LARGEST_CODE = 1 << 20;
/** Past this, V8 keeps an array as a dictionary. */
const LARGEST_HOLE = 1024;

export class AbbreviationTables {
  private readonly tables = new Map<number, AbbreviationTable>();
  /** Thousands of units repeat the same few shapes, so equal ones are shared. */
  private readonly shapes = new Map<string, Abbreviation>();

  constructor(
    private readonly sections: DebugSections,
    private readonly allowance: Allowance,
  ) {}

  at(offset: number): AbbreviationTable {
    return getOrCreate(this.tables, offset, () =>
      this.sections.named('abbrev').parse(offset, (reader) => this.read(reader)),
    );
  }

  private read(reader: ByteReader): AbbreviationTable {
    const table: (Abbreviation | undefined)[] = [undefined];
    for (let code = reader.uleb(); code !== 0; code = reader.uleb()) {
      if (code > LARGEST_CODE || table[code]) throw malformed(reader.structure, 'a code is repeated or too large');
      const start = reader.position;
      const abbreviation = new Abbreviation(reader);
      // A code that skips others leaves their places in the table empty.
      this.allowance.spend(reader.position - start + Math.min(Math.max(code - table.length, 0), LARGEST_HOLE));
      table[code] = getOrCreate(
        this.shapes,
        reader.bytes.toString('latin1', start, reader.position),
        () => abbreviation,
      );
    }
    return table;
  }
}
