import type { ByteReader } from '../../support/byte-reader.js';
import { type InputError, malformed } from '../../support/errors.js';
import type { Abbreviation } from './abbreviations.js';
import { AT, FORM } from './constants.js';
import { isConstantForm, readBlock, readNumber, skipForm, skipLeb } from './forms.js';
import type { SectionPlace } from '../files/section.js';
import type { Unit } from './unit.js';

/** No compiler chains or nests entries this deeply. */
export const DEPTH_LIMIT = 100;

export function cycleError(): InputError {
  return malformed('.debug_info', 'entries refer to each other in a cycle');
}

/** A debugging information entry: a cheap, disposable view of its bytes. Missing attributes read as undefined. */
export class Entry {
  constructor(
    readonly unit: Unit,
    readonly offset: number,
    readonly abbreviation: Abbreviation,
    /** Without its children. */
    readonly size: number,
  ) {}

  get id(): number {
    return this.unit.start + this.offset;
  }

  get tag(): number {
    return this.abbreviation.tag;
  }

  get name(): string | undefined {
    return this.string(AT.name);
  }

  /** DWARF 2 and 3 had only a vendor's attribute for the linkage name. */
  get linkageAttribute(): number {
    return this.has(AT.MIPS_linkage_name) ? AT.MIPS_linkage_name : AT.linkage_name;
  }

  get linkageName(): string | undefined {
    return this.string(this.linkageAttribute);
  }

  parent(): Entry | undefined {
    return this.unit.parentOf(this);
  }

  children(): Entry[] {
    return this.unit.childrenOf(this);
  }

  has(attribute: number): boolean {
    return this.abbreviation.has(attribute);
  }

  formOf(attribute: number): number | undefined {
    const index = this.abbreviation.indexOf(attribute);
    return index < 0 ? undefined : this.abbreviation.forms[index];
  }

  /** The value as it is encoded, be it a constant, an offset or an index. */
  number(attribute: number): number | undefined {
    const index = this.abbreviation.indexOf(attribute);
    if (index < 0) return undefined;
    const form = this.abbreviation.forms[index];
    if (form === FORM.implicit_const) return this.abbreviation.constants[index];
    return form === FORM.flag_present ? 1 : readNumber(this.readerOf(attribute), form, this.unit);
  }

  /** An eight-byte hash, which a number could not hold. */
  signature(attribute: number): bigint | undefined {
    return this.has(attribute) ? this.readerOf(attribute).take(8).readBigUInt64LE() : undefined;
  }

  flag(attribute: number): boolean {
    return Boolean(this.number(attribute));
  }

  /** Undefined also if the value is computed at run time. */
  constant(attribute: number): number | undefined {
    return isConstantForm(this.formOf(attribute) ?? 0) ? this.number(attribute) : undefined;
  }

  address(attribute: number): number | undefined {
    const value = this.number(attribute);
    return value === undefined || this.formOf(attribute) === FORM.addr ? value : this.unit.indexedAddress(value);
  }

  /** For use at once. */
  block(attribute: number): Buffer | undefined {
    const form = this.formOf(attribute);
    return form === undefined ? undefined : readBlock(this.readerOf(attribute), form);
  }

  stringPlace(attribute: number): SectionPlace | undefined {
    const { unit, offset } = this;
    const form = this.formOf(attribute);
    if (form === undefined) return undefined;
    if (form !== FORM.string) return unit.locateString(this.readerOf(attribute), form, unit);
    const { bytes, position } = unit.readerAt(offset, this.size);
    const distance = this.seek(attribute, bytes, position) - position;
    return { section: unit.section, offset: unit.sectionOffset + offset + distance };
  }

  string(attribute: number): string | undefined {
    const place = this.stringPlace(attribute);
    return place && this.unit.source.limits.readString(place);
  }

  reference(attribute: number): Entry | undefined {
    const form = this.formOf(attribute);
    if (form === undefined) return undefined;
    const { set } = this.unit;
    if (form === FORM.ref_sig8) return set.typeWithSignature(this.signature(attribute)!);
    const offset = this.number(attribute)!;
    if (form >= FORM.ref1 && form <= FORM.ref_udata) return this.unit.entryAt(offset);
    if (form === FORM.ref_addr) return this.unit.entryAtSectionOffset(offset);
    if (form === FORM.GNU_ref_alt || form === FORM.ref_sup4 || form === FORM.ref_sup8) {
      return set.supplement.entryAtOffset(offset);
    }
    throw malformed('.debug_info', 'a reference has the wrong form');
  }

  /** The entry, then those that it takes missing attributes from: its abstract origin, its declaration. */
  lineage(): Entry[] {
    const lineage: Entry[] = [this];
    while (lineage.length < DEPTH_LIMIT) {
      const last = lineage[lineage.length - 1];
      const next = last.reference(AT.abstract_origin) ?? last.reference(AT.specification);
      if (!next) return lineage;
      lineage.push(next);
    }
    throw cycleError();
  }

  /** The nearest entry of the lineage that has the attribute. */
  provider(attribute: number): Entry | undefined {
    return this.has(attribute) ? this : this.lineage().find((entry) => entry.has(attribute));
  }

  private readerOf(attribute: number): ByteReader {
    const reader = this.unit.readerAt(this.offset, this.size);
    reader.position = this.seek(attribute, reader.bytes, reader.position);
    return reader;
  }

  /** Where an attribute's value is, if the entry is at `start`. */
  private seek(attribute: number, bytes: Buffer, start: number): number {
    const { attributes, forms } = this.abbreviation;
    let position = skipLeb(bytes, start);
    for (let index = 0; attributes[index] !== attribute; index++) {
      position = skipForm(bytes, position, forms[index], this.unit);
    }
    return position;
  }
}
