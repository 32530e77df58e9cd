// Range lists and location lists. The linker leaves the descriptions of discarded code in place, with a tombstone for
// an address: 0, 1, -1 or -2. Whatever starts at a tombstone or is measured from one is dropped here.
import type { ByteReader } from '../../support/byte-reader.js';
import type { Range } from '../../support/collections.js';
import { malformed } from '../../support/errors.js';
import type { SectionPlace } from '../files/section.js';
import { AT, FORM } from './constants.js';
import type { Entry } from './entry.js';
import { isConstantForm, readUnsigned } from './forms.js';
import type { Unit } from './unit.js';

/** Few of a function's expressions are ever asked for, so a list only says where they are. */
export interface LocatedRange extends Range, SectionPlace {
  readonly size: number;
}

const ADDRESS_LIMIT = 2 ** 47;

export function isLiveAddress(address: number): boolean {
  return address > 1 && address < ADDRESS_LIMIT;
}

/** DWARF 5 numbers the same kinds of list item differently in the two kinds of list. */
const COMMON_ITEMS = ['end', 'base-index', 'index-index', 'index-length', 'offsets'] as const;
const RANGE_ITEMS = [...COMMON_ITEMS, 'base', 'start-end', 'start-length'] as const;
const LOCATION_ITEMS = [...COMMON_ITEMS, 'default', 'base', 'start-end', 'start-length', 'views'] as const;

type Item = (typeof LOCATION_ITEMS)[number];

interface ListKind {
  readonly attribute: number;
  readonly baseAttribute: number;
  /** Before DWARF 5, and since. */
  readonly oldSection: string;
  readonly section: string;
  readonly items: readonly Item[];
  /** For a split unit before DWARF 5. Without them, its lists are pairs in the skeleton's file. */
  readonly gnuSplitItems?: readonly Item[];
}

const RANGES: ListKind = {
  attribute: AT.ranges,
  baseAttribute: AT.rnglists_base,
  oldSection: 'ranges',
  section: 'rnglists',
  items: RANGE_ITEMS,
};
const LOCATIONS: ListKind = {
  attribute: AT.location,
  baseAttribute: AT.loclists_base,
  oldSection: 'loc',
  section: 'loclists',
  items: LOCATION_ITEMS,
  gnuSplitItems: COMMON_ITEMS,
};

/** Called for each item, dead or alive, with the reader just past its addresses. */
type ItemVisitor = (range: Range | undefined) => void;

/** The code that a unit, function or block covers. */
export function rangesOf(entry: Entry): Range[] {
  if (!entry.has(AT.ranges)) {
    const range = contiguousRange(entry);
    return range ? [range] : [];
  }
  return entry.unit.source.limits.readList(entry.id, listPlace(entry, RANGES), (reader) => {
    const ranges: Range[] = [];
    readList(entry.unit, RANGES, reader, (range) => range && ranges.push(range));
    return ranges;
  });
}

/** The list that the entry's location refers to. */
export function locationListOf(entry: Entry): LocatedRange[] {
  const { unit } = entry;
  const place = listPlace(entry, LOCATIONS);
  return unit.source.limits.readList(entry.id, place, (reader) => {
    const list: LocatedRange[] = [];
    const origin = place.offset - reader.position;
    readList(unit, LOCATIONS, reader, (range) => {
      const size = unit.version < 5 ? reader.u16() : reader.uleb();
      const offset = origin + reader.skip(size);
      if (range) list.push({ start: range.start, end: range.end, section: place.section, offset, size });
    });
    return list;
  });
}

/** For use at once. */
export function expressionOf({ section, offset, size }: LocatedRange): Buffer {
  return section.readerAt(offset, size).take(size);
}

function readList(unit: Unit, kind: ListKind, reader: ByteReader, visit: ItemVisitor): void {
  const items = unit.version === 5 ? kind.items : unit.isSplit ? kind.gnuSplitItems : undefined;
  if (items) readItems(unit, reader, items, visit);
  else readPairs(unit, reader, visit);
}

function liveRange(start: number, end: number): Range | undefined {
  return isLiveAddress(start) && start < end && end <= ADDRESS_LIMIT ? { start, end } : undefined;
}

function contiguousRange(entry: Entry): Range | undefined {
  const form = entry.formOf(AT.high_pc);
  const start = entry.address(AT.low_pc);
  if (start === undefined || form === undefined) return undefined;
  return liveRange(start, isConstantForm(form) ? start + entry.number(AT.high_pc)! : entry.address(AT.high_pc)!);
}

/** A dead base becomes NaN, and so does every address measured from it. */
function baseFrom(address: number): number {
  return isLiveAddress(address) ? address : NaN;
}

function initialBase(unit: Unit): number {
  if (unit.listBase !== undefined) return unit.listBase;
  const { root } = unit.skeleton ?? unit;
  const address = root.address(AT.low_pc) ?? 0;
  // In a unit with scattered code, 0 is no tombstone: it makes the addresses in lists absolute.
  return (unit.listBase = address === 0 && !root.has(AT.high_pc) ? 0 : baseFrom(address));
}

function listPlace(entry: Entry, kind: ListKind): SectionPlace {
  const { unit } = entry;
  const { skeleton } = unit;
  const offset = entry.number(kind.attribute)!;
  if (unit.version < 5 && skeleton && !kind.gnuSplitItems) {
    const base = skeleton.root.number(AT.GNU_ranges_base) ?? 0;
    return { section: skeleton.source.sections.named(kind.oldSection), offset: base + offset };
  }
  const section = unit.source.sections.named(unit.version < 5 ? kind.oldSection : kind.section);
  const form = entry.formOf(kind.attribute);
  if (unit.version < 5 || (form !== FORM.rnglistx && form !== FORM.loclistx)) return { section, offset };
  const base = unit.base(kind.baseAttribute);
  return { section, offset: base + readUnsigned(section.readerAt(base + offset * unit.offsetSize), unit.offsetSize) };
}

function readPairs(unit: Unit, reader: ByteReader, visit: ItemVisitor): void {
  let base = initialBase(unit);
  for (;;) {
    const start = reader.i64();
    const end = reader.i64();
    if (start === 0 && end === 0) return;
    if (start === -1) base = baseFrom(end);
    else visit(start < 0 ? undefined : liveRange(base + start, base + end));
  }
}

function readItems(unit: Unit, reader: ByteReader, items: readonly Item[], visit: ItemVisitor): void {
  let base = initialBase(unit);
  const indexed = (): number => unit.indexedAddress(reader.uleb());
  const distance = (): number => (unit.version < 5 ? reader.u32() : reader.uleb());
  const withLength = (start: number): Range | undefined => liveRange(start, start + distance());
  for (;;) {
    const item = items.at(reader.u8());
    if (item === 'end') return;
    if (item === 'offsets') visit(liveRange(base + distance(), base + distance()));
    else if (item === 'base') base = baseFrom(reader.u64());
    else if (item === 'base-index') base = baseFrom(indexed());
    else if (item === 'index-index') visit(liveRange(indexed(), indexed()));
    else if (item === 'index-length') visit(withLength(indexed()));
    else if (item === 'start-end') visit(liveRange(reader.u64(), reader.u64()));
    else if (item === 'start-length') visit(withLength(reader.u64()));
    else if (item === 'default') visit(undefined);
    else if (item === 'views') void [reader.uleb(), reader.uleb()];
    else throw malformed(reader.structure, 'a list has an item of unknown kind');
  }
}
