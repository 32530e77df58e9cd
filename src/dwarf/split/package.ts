// A .dwp file joins the sections of many .dwo files. Two indexes, of compilation units and of type units, say which
// part of each section is a unit's. DWARF 5 has version 5 of them, and the GNU extension to DWARF 4 version 2.
import type { ElfFile } from '../../elf/file.js';
import { pastLimit } from '../../support/allowance.js';
import { ByteReader } from '../../support/byte-reader.js';
import { getOrCreate } from '../../support/collections.js';
import { InputError, malformed } from '../../support/errors.js';
import type { Diagnostics } from '../diagnostics.js';
import type { PageCache } from '../files/pages.js';
import type { DebugSection } from '../files/section.js';
import { type DebugSections, FileSections } from '../files/sections.js';
import { type Source, sourceOf, sourceOfFile } from '../format/source.js';
import { INDEX_REACH, UnitOffsets } from './package-offsets.js';

/** By the index's version, the section that each `DW_SECT` number stands for. */
const COLUMNS: Readonly<Partial<Record<number, readonly (string | undefined)[]>>> = {
  2: [undefined, 'info', 'types', 'abbrev', 'line', 'loc', 'str_offsets'],
  5: [undefined, 'info', undefined, 'abbrev', 'line', 'loclists', 'str_offsets', undefined, 'rnglists'],
};
const SIGNATURE_SIZE = 8;
const CELL_SIZE = 4;
const MOST_COLUMNS = 16;

export function isPackage(file: ElfFile): boolean {
  return file.section('.debug_cu_index') !== undefined;
}

/** One unit's share of a package. Only the strings are common to all. */
class Share implements DebugSections {
  private readonly slices = new Map<string, DebugSection>();

  constructor(
    private readonly whole: DebugSections,
    private readonly parts: ReadonlyMap<string | undefined, { offset: number; size: number }>,
    private readonly units: UnitOffsets,
  ) {}

  named(name: string): DebugSection {
    return getOrCreate(this.slices, name, () => {
      const section = this.whole.named(name);
      const { offset = 0, size = 0 } = this.parts.get(name) ?? {};
      if (name === 'info' || name === 'types') return section.slice(this.units.unwrap(section, offset, size), size);
      // Offsets into it may have wrapped, and nothing shows which.
      if (section.size > INDEX_REACH) throw pastLimit(`bytes in a package's ${section.name}`, INDEX_REACH);
      return name === 'str' ? section : section.slice(offset, size);
    });
  }
}

export class Package {
  /** By the id that a skeleton names. */
  readonly compilationUnits: ReadonlyMap<bigint, Source>;
  readonly typeUnits: ReadonlyMap<bigint, Source>;

  constructor(file: ElfFile, diagnostics: Diagnostics, pages: PageCache) {
    const whole = sourceOfFile(file, diagnostics, pages, '.dwo');
    const indexes = new FileSections(file, diagnostics, pages);
    const units = new UnitOffsets(whole.limits);
    this.compilationUnits = readIndex(indexes.named('cu_index'), whole, units);
    this.typeUnits = readIndex(indexes.named('tu_index'), whole, units);
  }
}

/** A hash table of signatures and row numbers, then the columns' sections, the rows of offsets and the rows of sizes. */
function readIndex(index: DebugSection, { sections, limits }: Source, units: UnitOffsets): Map<bigint, Source> {
  const reader = new ByteReader(index.read(0, index.size), index.name);
  const sources = new Map<bigint, Source>();
  if (reader.atEnd) return sources;
  const names = COLUMNS[reader.u32()];
  if (!names) throw new InputError('a DWARF package has an unsupported version');
  const [columnCount, rowCount, slotCount] = [reader.u32(), reader.u32(), reader.u32()];
  if (columnCount > MOST_COLUMNS) throw malformed(reader.structure, 'it has too many columns');
  const signatures = reader.take(slotCount * SIGNATURE_SIZE);
  const rows = new ByteReader(reader.take(slotCount * CELL_SIZE), reader.structure);
  const columns = Array.from({ length: columnCount }, () => names.at(reader.u32()));
  const offsets = reader.take(rowCount * columnCount * CELL_SIZE);
  const sizes = reader.take(offsets.length);
  for (let slot = 0; slot < slotCount; slot++) {
    const row = rows.u32();
    if (row === 0) continue;
    if (row > rowCount) throw malformed(reader.structure, 'a signature has no row');
    const parts = columns.map((name, column) => {
      const cell = ((row - 1) * columnCount + column) * CELL_SIZE;
      return [name, { offset: offsets.readUInt32LE(cell), size: sizes.readUInt32LE(cell) }] as const;
    });
    sources.set(
      signatures.readBigUInt64LE(slot * SIGNATURE_SIZE),
      sourceOf(new Share(sections, new Map(parts), units), limits),
    );
  }
  return sources;
}
