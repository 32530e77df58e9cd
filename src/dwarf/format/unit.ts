// A unit is a tree of entries, written out depth first with no links to parents and few to siblings. Entries are
// decoded in place when asked for. All that is remembered is the unit's outline.
import { pastLimit } from '../../support/allowance.js';
import type { ByteReader } from '../../support/byte-reader.js';
import { BUFFER_LIMIT } from '../../support/byte-source.js';
import { countUpTo } from '../../support/collections.js';
import { InputError, malformed } from '../../support/errors.js';
import type { Abbreviation, AbbreviationTable } from './abbreviations.js';
import { AT, FORM, TAG, UT } from './constants.js';
import { NumberList, type Numbers } from '../../support/number-list.js';
import { Entry } from './entry.js';
import { type Encoding, type Extent, lebAt, readNumber, readUnsigned, skipLeb } from './forms.js';
import { PAGE_SIZE } from '../files/pages.js';
import type { DebugSection, SectionPlace } from '../files/section.js';
import type { Source } from './source.js';
import type { UnitSet } from './unit-set.js';

interface Outline {
  /** Of the entries that have children, in order. */
  readonly starts: Numbers;
  readonly ends: Numbers;
  /** Indices into the same arrays. The root is its own parent. */
  readonly parents: Numbers;
  /** The offsets of the entries whose abbreviation `definesFunction`. */
  readonly functions: Numbers;
}

interface Place {
  /** Numbers the unit's bytes among those of all units. */
  readonly start: number;
  /** The same for the section that references between units count from, if there can be any. */
  readonly infoStart: number | undefined;
}

const STRUCTURE = '.debug_info';
const ADDRESS_SIZE = 8;
const ZEROS = Buffer.alloc(PAGE_SIZE);
/** Any number of references may lead to one entry, which is then read each time. */
const LONG_ENTRY = 64 * 1024;
/** Fewer than any compiler writes, so that the outline's lists need not grow. */
const BYTES_PER_BRANCH = 24;

export class Unit implements Encoding {
  readonly version: number;
  readonly offsetSize: number;
  /** For a type unit: the signature by which others refer to it, and the offset of its type. */
  readonly exported?: { readonly signature: bigint; readonly offset: number };
  readonly start: number;
  /** Offsets within the unit count from here. */
  readonly sectionOffset: number;
  readonly size: number;
  /** Of a skeleton and its split unit, each is given the other once both are found. */
  split?: Unit;
  skeleton?: Unit;
  /** The address that its lists count from, once one has been read. */
  listBase?: number;
  private readonly infoStart: number | undefined;
  private readonly headerId?: bigint;
  private readonly abbreviationOffset: number;
  private readonly rootOffset: number;
  private abbreviations?: AbbreviationTable;
  private outline?: Outline;
  private damage?: Error;
  private readonly bases = new Map<number, number>();

  constructor(
    readonly set: UnitSet,
    readonly source: Source,
    readonly section: DebugSection,
    extent: Extent,
    { start, infoStart }: Place,
  ) {
    this.start = start;
    this.infoStart = infoStart;
    this.sectionOffset = extent.start;
    this.size = extent.end - extent.start;
    this.offsetSize = extent.offsetSize;
    const reader = section.slice(extent.contents, extent.end - extent.contents).readerAt(0);
    const origin = reader.position - (extent.contents - extent.start);
    this.version = reader.u16();
    if (this.version < 2 || this.version > 5) throw new InputError('a DWARF unit has an unsupported version');
    const kind = this.version === 5 ? reader.u8() : section.name === '.debug_types' ? UT.type : UT.compile;
    if (kind < UT.compile || kind > UT.split_type) throw new InputError('a DWARF unit is of an unsupported kind');
    let addressSize = this.version === 5 ? reader.u8() : undefined;
    this.abbreviationOffset = readUnsigned(reader, this.offsetSize);
    addressSize ??= reader.u8();
    if (addressSize !== ADDRESS_SIZE) throw malformed(STRUCTURE, 'wrong address size');
    if (kind === UT.skeleton || kind === UT.split_compile) this.headerId = reader.take(8).readBigUInt64LE();
    if (kind === UT.type || kind === UT.split_type) {
      this.exported = { signature: reader.take(8).readBigUInt64LE(), offset: readUnsigned(reader, this.offsetSize) };
    }
    this.rootOffset = reader.position - origin;
    if (this.size >= BUFFER_LIMIT) throw pastLimit('bytes in one DWARF unit', BUFFER_LIMIT);
  }

  get end(): number {
    return this.start + this.size;
  }

  get root(): Entry {
    return this.entryAt(this.rootOffset);
  }

  /** Whether the unit only stands for one in a `.dwo` file. */
  get isSkeleton(): boolean {
    const { root } = this;
    return root.tag === TAG.skeleton_unit || root.has(AT.dwo_name) || root.has(AT.GNU_dwo_name);
  }

  /** Whether it comes from a `.dwo` or `.dwp` file. */
  get isSplit(): boolean {
    return this.source !== this.set.source;
  }

  /** What a skeleton and its split unit have in common. */
  get splitId(): bigint | undefined {
    return this.headerId ?? this.root.signature(AT.GNU_dwo_id);
  }

  entryAtSectionOffset(offset: number): Entry {
    if (this.infoStart === undefined) throw malformed(STRUCTURE, 'a reference leads out of a split unit');
    // Its references to the types needed relocations, which a .dwo file cannot have.
    if (this.isSplit && offset === 0)
      throw new InputError('GCC cannot split the DWARF of -flto code: link without -gsplit-dwarf');
    const entry = this.set.entryWithId(this.infoStart + offset);
    if (entry.unit.source !== this.source) throw malformed(STRUCTURE, 'a reference leads out of its file');
    return entry;
  }

  /** A reader for use at once, with at least `size` bytes before it. It may reach beyond the unit. */
  readerAt(offset: number, size: number): ByteReader {
    if (size > LONG_ENTRY) this.source.limits.longEntries.spend(size);
    return this.section.readerAt(this.sectionOffset + offset, size);
  }

  entryAt(offset: number): Entry {
    if (this.damage) throw this.damage;
    if (!(offset >= this.rootOffset && offset < this.size)) {
      throw malformed(STRUCTURE, 'a reference leads out of its unit');
    }
    const table = this.readAbbreviations();
    const left = this.size - offset;
    for (let wanted = 0; ;) {
      const { bytes, position } = this.readerAt(offset, wanted);
      const abbreviation = table[lebAt(bytes, position)];
      if (!abbreviation) throw malformed(STRUCTURE, 'an entry has no abbreviation');
      const size = abbreviation.skipValues(bytes, skipLeb(bytes, position), this) - position;
      const available = bytes.length - position;
      if (size <= Math.min(available, left)) return new Entry(this, offset, abbreviation, size);
      if (available >= left) throw malformed(STRUCTURE, 'the entries do not fill their unit');
      wanted = Math.min(4 * available, left);
    }
  }

  /** Visits the chosen entries in order; the root has depth 0. A unit that turns out to be damaged is never read again. */
  walk(chooses: (abbreviation: Abbreviation) => boolean, visit: (entry: Entry, depth: number) => void): void {
    if (this.damage) throw this.damage;
    try {
      this.traverse(chooses, visit);
    } catch (error) {
      throw (this.damage = error as Error);
    }
  }

  select(chooses: (abbreviation: Abbreviation) => boolean): Entry[] {
    const entries: Entry[] = [];
    this.walk(chooses, (entry) => entries.push(entry));
    return entries;
  }

  functionDefinitions(): Entry[] {
    return Array.from(this.readOutline().functions, (offset) => this.entryAt(offset));
  }

  childrenOf(parent: Entry): Entry[] {
    const children: Entry[] = [];
    if (!parent.abbreviation.hasChildren) return children;
    const { starts, ends } = this.readOutline();
    let index = countUpTo(starts, parent.offset) - 1;
    if (starts[index] !== parent.offset) throw malformed(STRUCTURE, 'a reference leads into the middle of an entry');
    // A zero byte ends the children.
    const end = ends[index] - 1;
    for (let offset = parent.offset + parent.size; offset < end;) {
      const child = this.entryAt(offset);
      children.push(child);
      if (!child.abbreviation.hasChildren) offset += child.size;
      else offset = ends[(index = starts[index + 1] === offset ? index + 1 : countUpTo(starts, offset) - 1)];
    }
    return children;
  }

  parentOf({ offset }: Entry): Entry | undefined {
    const { starts, ends, parents } = this.readOutline();
    let index = countUpTo(starts, offset - 1) - 1;
    while (index > 0 && ends[index] <= offset) index = parents[index];
    return index < 0 ? undefined : this.entryAt(starts[index]);
  }

  /** Reads a form that refers to a string in another section. */
  locateString(reader: ByteReader, form: number, encoding: Encoding): SectionPlace {
    const { sections } = this.source;
    const offset = readNumber(reader, form, encoding);
    if (form === FORM.strp) return { section: sections.named('str'), offset };
    if (form === FORM.strx || form === FORM.GNU_str_index || (form >= FORM.strx1 && form <= FORM.strx4)) {
      const section = sections.named('str');
      const slot = sections.named('str_offsets').readerAt(this.base(AT.str_offsets_base) + offset * this.offsetSize);
      return { section, offset: readUnsigned(slot, this.offsetSize) };
    }
    if (form === FORM.line_strp) return { section: sections.named('line_str'), offset };
    if (form === FORM.GNU_strp_alt || form === FORM.strp_sup)
      return { section: this.set.supplement.source.sections.named('str'), offset };
    throw malformed(STRUCTURE, 'a name is not a string');
  }

  indexedAddress(index: number): number {
    if (this.skeleton) return this.skeleton.indexedAddress(index);
    const offset = this.base(AT.addr_base) + index * ADDRESS_SIZE;
    return this.source.sections.named('addr').readerAt(offset).u64();
  }

  /** Where the unit's part of a shared table begins. */
  base(attribute: number): number {
    let base = this.bases.get(attribute);
    if (base === undefined) {
      base = this.isSplit ? this.impliedBase(attribute) : this.statedBase(attribute);
      if (base === undefined) throw malformed(STRUCTURE, 'an index has no table');
      this.bases.set(attribute, base);
    }
    return base;
  }

  private statedBase(attribute: number): number | undefined {
    const { root } = this;
    return root.number(attribute) ?? (attribute === AT.addr_base ? root.number(AT.GNU_addr_base) : undefined);
  }

  /** A split unit has each table to itself, so its part follows the header, which the GNU extension does not have. */
  private impliedBase(attribute: number): number | undefined {
    if (attribute === AT.addr_base) return undefined;
    const lengthSize = this.offsetSize === 8 ? 12 : 4;
    return this.version < 5 ? 0 : lengthSize + (attribute === AT.str_offsets_base ? 4 : 8);
  }

  private readAbbreviations(): AbbreviationTable {
    return (this.abbreviations ??= this.source.abbreviations.at(this.abbreviationOffset));
  }

  private readOutline(): Outline {
    if (!this.outline) this.select(() => false);
    return this.outline!;
  }

  private traverse(
    chooses: (abbreviation: Abbreviation) => boolean,
    visit: (entry: Entry, depth: number) => void,
  ): void {
    const table = this.readAbbreviations();
    const [starts, ends, parents] = [0, 1, 2].map(() => new NumberList(Math.ceil(this.size / BYTES_PER_BRANCH)));
    const functions = new NumberList();
    let offset = this.rootOffset;
    let open = 0;
    let depth = 0;
    do {
      // The entries that start in one page.
      const { bytes, position } = this.readerAt(offset, 0);
      const origin = offset - position;
      const end = Math.min(origin + Math.min(bytes.length, PAGE_SIZE), this.size);
      do {
        const at = offset - origin;
        if (bytes[at] === 0 && depth > 0) {
          ends.set(open, ++offset);
          open = parents.at(open);
          depth--;
          continue;
        }
        const abbreviation = table[lebAt(bytes, at)] ?? this.entryAt(offset).abbreviation;
        let size = abbreviation.skipValues(bytes, skipLeb(bytes, at), this) - at;
        if (!(at + size <= bytes.length && offset + size <= this.size)) size = this.entryAt(offset).size;
        if (chooses(abbreviation)) visit(new Entry(this, offset, abbreviation, size), depth);
        if (abbreviation.definesFunction) functions.push(offset);
        if (abbreviation.hasChildren) {
          parents.push(open);
          open = starts.push(offset);
          ends.push(this.size);
          depth++;
        }
        offset += size;
      } while (depth > 0 && offset < end);
    } while (depth > 0 && offset < this.size);
    // A walk that loses step almost never ends exactly where the unit does, bar padding.
    if (depth > 0 || !this.isPaddingFrom(offset)) throw malformed(STRUCTURE, 'the entries do not fill their unit');
    this.outline ??= {
      starts: starts.toArray(),
      ends: ends.toArray(),
      parents: parents.toArray(),
      functions: functions.toArray(),
    };
  }

  private isPaddingFrom(start: number): boolean {
    for (let offset = start; offset < this.size; offset += PAGE_SIZE) {
      const bytes = this.section.read(this.sectionOffset + offset, Math.min(PAGE_SIZE, this.size - offset));
      if (!bytes.equals(ZEROS.subarray(0, bytes.length))) return false;
    }
    return true;
  }
}
