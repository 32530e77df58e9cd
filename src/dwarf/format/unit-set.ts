import type { ElfFile } from '../../elf/file.js';
import { findRange } from '../../support/collections.js';
import { InputError, malformed } from '../../support/errors.js';
import type { Diagnostics } from '../diagnostics.js';
import { PageCache } from '../files/pages.js';
import type { DebugSection } from '../files/section.js';
import type { Entry } from './entry.js';
import { unitExtentsIn } from './forms.js';
import { type Source, sourceOfFile } from './source.js';
import { Unit } from './unit.js';

interface Addition {
  /** True if the section is all that references by section offset can mean. */
  readonly isWhole?: boolean;
  readonly accept?: (unit: Unit) => boolean;
}

/** The units of one file, the split units that they stand for, and the references between them. Only headers are read. */
export class UnitSet {
  readonly source: Source;
  /** For all the files that these units are read from. */
  readonly pages: PageCache;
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
    this.pages = shared?.pages ?? new PageCache();
    this.source = sourceOfFile(file, diagnostics, this.pages);
    this.start = this.end = shared?.end ?? 0;
    for (const name of ['info', 'types']) this.add(this.source, this.source.sections.named(name));
  }

  add(source: Source, section: DebugSection, addition: Addition = {}): void {
    const count = this.units.length;
    this.diagnostics.attempt(undefined, () => this.readHeaders(source, section, addition));
    if (source === this.source || this.units.length > count) this.end += section.size;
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

  private readHeaders(source: Source, section: DebugSection, { isWhole, accept }: Addition): void {
    const infoStart = source === this.source ? this.start : isWhole ? this.end : undefined;
    for (const extent of unitExtentsIn(section, source.limits.units)) {
      this.diagnostics.attempt(undefined, () => {
        const unit = new Unit(this, source, section, extent, { start: this.end + extent.start, infoStart });
        if (accept && !accept(unit)) return;
        this.units.push(unit);
        if (unit.exported) this.typeUnits.set(unit.exported.signature, unit);
      });
    }
  }
}
