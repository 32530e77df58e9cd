// The table by which any module learns whether an address is one of this module's address points, and what it serves.
// It has a 16-bit entry for each word from `top` down: 0, or the negative distance in words from the table to the
// point's Descriptor. The Descriptors are sorted by their number of slots, so an entry alone says if a slot is there.
import type { CxxClass, PlacedPoint } from '../../classes/model.js';
import { WORD } from '../../elf/constants.js';
import { ByteWriter } from '../../support/byte-writer.js';
import { getOrCreate, upperBound } from '../../support/collections.js';
import { alignUp } from '../../support/numbers.js';
import { Label } from '../../x86/assemble/emitter.js';
import type { Ancestries } from './ancestries.js';
import type { ClassKeys } from './class-keys.js';
import { End, PointTable as Format } from '../layout.js';
import { densestStretch } from './lookup-tables.js';

interface Descriptor {
  readonly slotCount: number;
  readonly keys: readonly number[];
  /** One of `End`, or which of the module's ancestries has the rest. */
  readonly end: number | { readonly ancestry: number };
  /** From the table's start. */
  offset: number;
}

/** Which of a point's classes its Descriptor names. The others are found through RTTI, slowly. */
type Selection = (type: CxxClass) => boolean;

export class PointTable {
  readonly label = new Label();
  readonly entrySize = 2;
  readonly top: number;
  readonly wordCount: number;
  /** False if there was no room in the Descriptors even for the local classes that checks ask for. */
  readonly namesCheckedClasses: boolean;
  private readonly covered: readonly PlacedPoint[];
  private descriptorOf = new Map<PlacedPoint, Descriptor>();
  private descriptors: Descriptor[] = [];

  constructor(
    private readonly points: readonly PlacedPoint[],
    readonly wordSize: number,
    checkedClasses: ReadonlySet<CxxClass>,
    private readonly keys: ClassKeys,
    private readonly ancestries: Ancestries,
    mostWords: number,
  ) {
    this.covered = densestStretch(points, mostWords);
    this.top = (this.covered.at(-1)?.address ?? 0) + Format.UNUSED_WORDS * wordSize;
    this.wordCount = points.length > 0 ? (this.top - this.covered[0].address) / wordSize + 1 : 0;
    const bases = new Set(points.flatMap(({ classes }) => classes.slice(1)));
    const selections: Selection[] = [
      (type) => !type.isLocal || checkedClasses.has(type),
      (type) => (type.isLocal ? checkedClasses.has(type) : bases.has(type)),
      (type) => type.isLocal && checkedClasses.has(type),
      () => false,
    ];
    const chosen = selections.find((selection) => this.describeAll(points, selection, checkedClasses) <= Format.REACH);
    this.namesCheckedClasses = chosen !== selections.at(-1);
  }

  /** The points that `verify` looks up in a list, with their Descriptors' distances from the table. */
  get outliers(): [address: number, descriptor: number][] {
    return this.points
      .filter((point) => point.isRelative || !this.covers(point))
      .map((point) => [point.address, this.descriptorOf.get(point)!.offset]);
  }

  covers({ address }: PlacedPoint): boolean {
    return address >= this.covered[0]?.address && address <= this.covered.at(-1)!.address;
  }

  offsetOf(address: number): number {
    return ((this.top - address) / this.wordSize) * this.entrySize;
  }

  /** The least entry, read as unsigned, of the points that have a slot. Some point must have it. */
  leastEntryWith(slot: number): number {
    const { offset } = this.descriptors[upperBound(this.descriptors, slot, ({ slotCount }) => slotCount)];
    return (offset / WORD) & 0xffff;
  }

  /** The size of the Descriptors, which come first. */
  get lead(): number {
    return -(this.descriptors.at(0)?.offset ?? 0);
  }

  get size(): number {
    return this.lead + this.wordCount * this.entrySize;
  }

  /** `label` must have its address. `keysOf` says where the init routine puts an ancestry's keys. */
  encode(keysOf: (ancestry: number) => number): Buffer {
    const writer = new ByteWriter();
    for (const { slotCount, keys, end } of this.descriptors) {
      keys.reduce((list, key) => list.i32(key), writer.u32(slotCount));
      const next = this.label.address - this.lead + writer.length + 4;
      writer.i32(typeof end === 'number' ? end : keysOf(end.ancestry) - next).align(WORD);
    }
    const entries = Buffer.alloc(this.wordCount * this.entrySize);
    for (const point of this.covered)
      entries.writeInt16LE(this.descriptorOf.get(point)!.offset / WORD, this.offsetOf(point.address));
    return writer.bytes(entries).toBuffer();
  }

  /** Returns the size of the Descriptors. */
  private describeAll(points: readonly PlacedPoint[], selection: Selection, checked: ReadonlySet<CxxClass>): number {
    const shared = new Map<string, Descriptor>();
    this.descriptorOf = new Map(
      points.map((point) => {
        const descriptor = this.describe(point, selection, checked);
        return [point, getOrCreate(shared, JSON.stringify(descriptor), () => descriptor)];
      }),
    );
    this.descriptors = [...shared.values()].sort((a, b) => a.slotCount - b.slotCount);
    let size = 0;
    for (const descriptor of this.descriptors.toReversed())
      descriptor.offset = -(size += alignUp(4 * (descriptor.keys.length + 2), WORD));
    return size;
  }

  private describe(point: PlacedPoint, selection: Selection, checked: ReadonlySet<CxxClass>): Descriptor {
    const { classes, owner, slots } = point;
    const omitted = classes.filter((type) => !selection(type) && (!type.isLocal || checked.has(type)));
    // RTTI cannot stand in for a local class, nor for one that only DWARF describes.
    const isBeyondRtti = !owner || omitted.some((type) => type.isLocal || owner.nameAddress === undefined);
    const rest = point.isOpen || omitted.length > 0 ? End.OPEN : End.CLOSED;
    // The run time does not walk the RTTI of relative vtables.
    const mayBeAny = isBeyondRtti || (point.isRelative && rest === End.OPEN);
    const ancestry = point.isOpen && !point.isRelative ? this.ancestries.of(point) : undefined;
    return {
      slotCount: slots.length,
      // Bases first, as calls name them most.
      keys: classes
        .filter(selection)
        .map((type) => this.keys.of(type))
        .reverse(),
      end: mayBeAny ? End.ANY : ancestry === undefined ? rest : { ancestry },
      offset: 0,
    };
  }
}
