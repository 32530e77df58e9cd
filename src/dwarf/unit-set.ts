import type { ElfFile } from '../elf/file.js';
import { pastLimit } from '../support/allowance.js';
import { findRange } from '../support/collections.js';
import { InputError, malformed } from '../support/errors.js';
import { AbbreviationTables } from './abbreviations.js';
import type { Diagnostics } from './diagnostics.js';
import type { Entry } from './entry.js';
import { readExtent } from './forms.js';
import { DwarfLimits } from './limits.js';
import { DebugSections } from './sections.js';
import { Unit } from './unit.js';

/** An entry's id is kept in 32 bits. */
const MOST_BYTES = 2 ** 32 - 1;

/** The units of one file, and the references between them. Opening it reads only their headers. */
export class UnitSet {
  readonly sections: DebugSections;
  readonly limits: DwarfLimits;
  readonly abbreviations: AbbreviationTables;
  readonly units: Unit[] = [];
  private readonly typeUnits = new Map<bigint, Unit>();
  /** `.debug_info`, `.debug_types` and the supplement are numbered end to end, so that one number names an entry. */
  private readonly start: number;
  private end: number;

  constructor(
    file: ElfFile,
    private readonly diagnostics: Diagnostics,
    private readonly shared?: UnitSet,
  ) {
    this.sections = new DebugSections(file, diagnostics);
    this.limits = new DwarfLimits(file.bytes.length);
    this.abbreviations = new AbbreviationTables(this.sections, this.limits.abbreviations);
    this.start = this.end = shared?.end ?? 0;
    for (const section of ['info', 'types']) {
      diagnostics.attempt(undefined, () => this.readHeaders(section));
      this.end += this.sections.bytes(section).length;
    }
  }

  get supplement(): UnitSet {
    if (!this.shared) throw new InputError('the DWARF refers to a supplementary file that was not found');
    return this.shared;
  }

  entryAtOffset(sectionOffset: number): Entry {
    const id = this.start + sectionOffset;
    const unit = findRange(this.units, id);
    if (!unit) throw malformed('.debug_info', 'a reference leads to no unit');
    return unit.entryAt(id - unit.start);
  }

  entryWithId(id: number): Entry {
    return id < this.start ? this.supplement.entryWithId(id) : this.entryAtOffset(id - this.start);
  }

  typeWithSignature(signature: bigint): Entry {
    const unit = this.typeUnits.get(signature);
    if (!unit?.exported) throw malformed('.debug_info', 'a type unit is missing');
    return unit.entryAt(unit.exported.offset);
  }

  private readHeaders(section: string): void {
    for (const reader = this.sections.reader(section, 0); !reader.atEnd;) {
      const start = reader.position;
      const { end } = readExtent(reader);
      const isPadding = end === reader.position;
      reader.position = end;
      if (isPadding) continue;
      this.limits.units.spend(1);
      if (this.end + end > MOST_BYTES) throw pastLimit('bytes of DWARF entries', MOST_BYTES);
      this.diagnostics.attempt(undefined, () => {
        const unit = new Unit(this, reader.bytes.subarray(start, end), this.end + start, section === 'types');
        this.units.push(unit);
        if (unit.exported) this.typeUnits.set(unit.exported.signature, unit);
      });
    }
  }
}
