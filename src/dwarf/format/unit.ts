// A unit is a tree of entries, written out depth first with no links to parents and few to siblings. Entries are
// decoded in place when asked for. All that is remembered is the extent and parent of those that have children.
import { ByteReader } from '../../support/byte-reader.js';
import { upperBound } from '../../support/collections.js';
import { InputError, malformed } from '../../support/errors.js';
import type { Abbreviation, AbbreviationTable } from './abbreviations.js';
import { AT, FORM, TAG, UT } from './constants.js';
import { NumberList, type Numbers } from '../../support/number-list.js';
import { Entry } from './entry.js';
import { type Encoding, lebAt, readExtent, readNumber, readUnsigned, skipLeb } from './forms.js';
import type { Source } from './source.js';
import type { UnitSet } from './unit-set.js';

/** The entries that have children, in order. */
interface Branches {
  readonly starts: Numbers;
  readonly ends: Numbers;
  /** Indices into the same arrays. The root is its own parent. */
  readonly parents: Numbers;
}

interface Place {
  /** Numbers the unit's bytes among those of all units. */
  readonly start: number;
  /** The same for the section that references between units count from, if there can be any. */
  readonly infoStart: number | undefined;
  readonly isInTypesSection: boolean;
}

const STRUCTURE = '.debug_info';
const ADDRESS_SIZE = 8;

export class Unit implements Encoding {
  readonly version: number;
  readonly offsetSize: number;
  /** For a type unit: the signature by which others refer to it, and the offset of its type. */
  readonly exported?: { readonly signature: bigint; readonly offset: number };
  readonly start: number;
  /** Of a skeleton and its split unit, each is given the other once both are found. */
  split?: Unit;
  skeleton?: Unit;
  private readonly infoStart: number | undefined;
  private readonly headerId?: bigint;
  private readonly abbreviationOffset: number;
  private readonly rootOffset: number;
  private abbreviations?: AbbreviationTable;
  private branches?: Branches;
  private damage?: Error;
  private readonly bases = new Map<number, number>();

  /** Offsets within the unit count from the start of `bytes`. */
  constructor(
    readonly set: UnitSet,
    readonly source: Source,
    readonly bytes: Buffer,
    { start, infoStart, isInTypesSection }: Place,
  ) {
    this.start = start;
    this.infoStart = infoStart;
    const reader = this.readerAt(0);
    this.offsetSize = readExtent(reader).offsetSize;
    this.version = reader.u16();
    if (this.version < 2 || this.version > 5) throw new InputError('a DWARF unit has an unsupported version');
    const kind = this.version === 5 ? reader.u8() : isInTypesSection ? UT.type : UT.compile;
    if (kind < UT.compile || kind > UT.split_type) throw new InputError('a DWARF unit is of an unsupported kind');
    let addressSize = this.version === 5 ? reader.u8() : undefined;
    this.abbreviationOffset = readUnsigned(reader, this.offsetSize);
    addressSize ??= reader.u8();
    if (addressSize !== ADDRESS_SIZE) throw malformed(STRUCTURE, 'wrong address size');
    if (kind === UT.skeleton || kind === UT.split_compile) this.headerId = reader.take(8).readBigUInt64LE();
    if (kind === UT.type || kind === UT.split_type) {
      this.exported = { signature: reader.take(8).readBigUInt64LE(), offset: readUnsigned(reader, this.offsetSize) };
    }
    this.rootOffset = reader.position;
  }

  get end(): number {
    return this.start + this.bytes.length;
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

  readerAt(offset: number): ByteReader {
    return new ByteReader(this.bytes, STRUCTURE, offset);
  }

  entryAt(offset: number): Entry {
    if (this.damage) throw this.damage;
    if (!(offset >= this.rootOffset && offset < this.bytes.length)) {
      throw malformed(STRUCTURE, 'a reference leads out of its unit');
    }
    return new Entry(this, offset, this.abbreviationAt(offset));
  }

  /** Visits every entry in order; the root has depth 0. A unit that turns out to be damaged is never read again. */
  walk(visit: (abbreviation: Abbreviation, offset: number, depth: number) => void): void {
    if (this.damage) throw this.damage;
    try {
      this.traverse(visit);
    } catch (error) {
      throw (this.damage = error as Error);
    }
  }

  childrenOf(parent: Entry): Entry[] {
    const children: Entry[] = [];
    if (!parent.abbreviation.hasChildren) return children;
    const { starts, ends } = this.readBranches();
    const index = this.lastBranchUpTo(parent.offset);
    if (starts[index] !== parent.offset) throw malformed(STRUCTURE, 'a reference leads into the middle of an entry');
    for (let offset = parent.valuesEnd; offset < ends[index] && this.bytes[offset] !== 0;) {
      const child = this.entryAt(offset);
      children.push(child);
      offset = child.abbreviation.hasChildren ? ends[this.lastBranchUpTo(offset)] : child.valuesEnd;
    }
    return children;
  }

  parentOf({ offset }: Entry): Entry | undefined {
    const { starts, ends, parents } = this.readBranches();
    let index = this.lastBranchUpTo(offset - 1);
    while (index > 0 && ends[index] <= offset) index = parents[index];
    return index < 0 ? undefined : this.entryAt(starts[index]);
  }

  /** Reads a string's form, and returns a reader at the string itself. */
  locateString(reader: ByteReader, form: number, encoding: Encoding): ByteReader {
    if (form === FORM.string) return reader;
    const { sections } = this.source;
    const value = readNumber(reader, form, encoding);
    if (form === FORM.strp) return sections.reader('str', value);
    if (form === FORM.strx || form === FORM.GNU_str_index || (form >= FORM.strx1 && form <= FORM.strx4)) {
      const slot = sections.reader('str_offsets', this.base(AT.str_offsets_base) + value * this.offsetSize);
      return sections.reader('str', readUnsigned(slot, this.offsetSize));
    }
    if (form === FORM.line_strp) return sections.reader('line_str', value);
    if (form === FORM.GNU_strp_alt || form === FORM.strp_sup)
      return this.set.supplement.source.sections.reader('str', value);
    throw malformed(STRUCTURE, 'a name is not a string');
  }

  indexedAddress(index: number): number {
    if (this.skeleton) return this.skeleton.indexedAddress(index);
    return this.source.sections.reader('addr', this.base(AT.addr_base) + index * ADDRESS_SIZE).u64();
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

  private abbreviationAt(offset: number): Abbreviation {
    this.abbreviations ??= this.source.abbreviations.at(this.abbreviationOffset);
    const abbreviation = this.abbreviations[lebAt(this.bytes, offset)];
    if (!abbreviation) throw malformed(STRUCTURE, 'an entry has no abbreviation');
    return abbreviation;
  }

  private lastBranchUpTo(offset: number): number {
    return upperBound(this.readBranches().starts, offset, Number) - 1;
  }

  private readBranches(): Branches {
    if (!this.branches) this.walk(() => undefined);
    return this.branches!;
  }

  private traverse(visit: (abbreviation: Abbreviation, offset: number, depth: number) => void): void {
    const { bytes } = this;
    const [starts, ends, parents] = [new NumberList(), new NumberList(), new NumberList()];
    let offset = this.rootOffset;
    let open = 0;
    let depth = 0;
    do {
      if (bytes[offset] === 0 && depth > 0) {
        ends.set(open, ++offset);
        open = parents.at(open);
        depth--;
        continue;
      }
      const abbreviation = this.abbreviationAt(offset);
      visit(abbreviation, offset, depth);
      if (abbreviation.hasChildren) {
        parents.push(open);
        open = starts.length;
        starts.push(offset);
        ends.push(bytes.length);
        depth++;
      }
      offset = abbreviation.skipValues(bytes, skipLeb(bytes, offset), this);
    } while (depth > 0 && offset < bytes.length);
    // A walk that loses step almost never ends exactly where the unit does, bar padding.
    if (depth > 0 || !(offset <= bytes.length) || bytes.subarray(offset).some((byte) => byte !== 0)) {
      throw malformed(STRUCTURE, 'the entries do not fill their unit');
    }
    this.branches ??= { starts: starts.toArray(), ends: ends.toArray(), parents: parents.toArray() };
  }
}
