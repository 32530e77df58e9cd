import type { ElfFile } from '../../elf/file.js';
import { pastLimit } from '../../support/allowance.js';
import { ByteReader } from '../../support/byte-reader.js';
import { findRange } from '../../support/collections.js';
import { InputError, malformed } from '../../support/errors.js';
import type { Diagnostics } from '../diagnostics.js';
import type { Entry } from './entry.js';
import { readExtent } from './forms.js';
import { type Source, sourceOfFile } from './source.js';
import { Unit } from './unit.js';

/** An entry's id is kept in 32 bits. */
const MOST_BYTES = 2 ** 32 - 1;

interface Addition {
  /** `info` or `types`. */
  readonly section: string;
  /** True if the bytes are all that references by section offset can mean. */
  readonly isWhole?: boolean;
  readonly accept?: (unit: Unit) => boolean;
}

/** The units of one file, the split units that they stand for, and the references between them. Only headers are read. */
export class UnitSet {
  readonly source: Source;
  readonly units: Unit[] = [];
  private readonly typeUnits = new Map<bigint, Unit>();
  /** The supplement and all sections with units are numbered end to end, so that one number names an entry. */
  private readonly start: number;
  private end: number;

  constructor(
    file: ElfFile,
    private readonly diagnostics: Diagnostics,
    private readonly shared?: UnitSet,
  ) {
    this.source = sourceOfFile(file, diagnostics);
    this.start = this.end = shared?.end ?? 0;
    for (const section of ['info', 'types']) this.add(this.source, this.source.sections.bytes(section), { section });
  }

  add(source: Source, bytes: Buffer, addition: Addition): void {
    const count = this.units.length;
    this.diagnostics.attempt(undefined, () => this.readHeaders(source, bytes, addition));
    if (source === this.source || this.units.length > count) this.end += bytes.length;
  }

  hasType(signature: bigint): boolean {
    return this.typeUnits.has(signature);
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

  private readHeaders(source: Source, bytes: Buffer, { section, isWhole, accept }: Addition): void {
    const infoStart = source === this.source ? this.start : isWhole ? this.end : undefined;
    for (const reader = new ByteReader(bytes, `.debug_${section}`); !reader.atEnd;) {
      const start = reader.position;
      const { end } = readExtent(reader);
      const isPadding = end === reader.position;
      reader.position = end;
      if (isPadding) continue;
      source.limits.units.spend(1);
      if (this.end + end > MOST_BYTES) throw pastLimit('bytes of DWARF entries', MOST_BYTES);
      this.diagnostics.attempt(undefined, () => {
        const unit = new Unit(this, source, bytes.subarray(start, end), {
          start: this.end + start,
          infoStart,
          isInTypesSection: section === 'types',
        });
        if (accept && !accept(unit)) return;
        this.units.push(unit);
        if (unit.exported) this.typeUnits.set(unit.exported.signature, unit);
      });
    }
  }
}
