// A .dwp file joins the sections of many .dwo files. Two indexes, of compilation units and of type units, say which
// part of each section is a unit's. DWARF 5 has version 5 of them, and the GNU extension to DWARF 4 version 2.
import type { ElfFile } from '../../elf/file.js';
import { ByteReader } from '../../support/byte-reader.js';
import { InputError, malformed } from '../../support/errors.js';
import type { Diagnostics } from '../diagnostics.js';
import { DebugSections, FileSections } from '../files/sections.js';
import { type Source, sourceOf, sourceOfFile } from '../format/source.js';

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
class Share extends DebugSections {
  constructor(
    private readonly whole: DebugSections,
    private readonly parts: ReadonlyMap<string | undefined, { offset: number; size: number }>,
  ) {
    super();
  }

  bytes(name: string): Buffer {
    if (name === 'str') return this.whole.bytes(name);
    const { offset = 0, size = 0 } = this.parts.get(name) ?? {};
    return this.whole.reader(name, offset).take(size);
  }
}

export class Package {
  /** By the id that a skeleton names. */
  readonly compilationUnits: ReadonlyMap<bigint, Source>;
  readonly typeUnits: ReadonlyMap<bigint, Source>;

  constructor(file: ElfFile, diagnostics: Diagnostics) {
    const whole = sourceOfFile(file, diagnostics, '.dwo');
    const indexes = new FileSections(file, diagnostics);
    this.compilationUnits = readIndex(indexes.reader('cu_index', 0), whole);
    this.typeUnits = readIndex(indexes.reader('tu_index', 0), whole);
  }
}

/** A hash table of signatures and row numbers, then the columns' sections, the rows of offsets and the rows of sizes. */
function readIndex(reader: ByteReader, { sections, limits }: Source): Map<bigint, Source> {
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
      sourceOf(new Share(sections, new Map(parts)), limits),
    );
  }
  return sources;
}
