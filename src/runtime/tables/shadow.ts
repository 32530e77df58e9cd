// The shortest inline test, for a module with many checks and at most 64 KiB of vtables. The init routine fills a sealed
// shadow of those vtables, indexed by the low 16 bits of an address. Each slot's word there holds its vtable's address
// point, so one compare shows both that a vptr is real and that it has the slot.
//
// The sets that most checks ask for get a bit each, in the word before the first slot's. Some also get a position in a
// second plane, where only their members' words hold the address point, so that one compare does for them too.
//
// A misaligned vptr reads parts of two words. To pass it would have to equal them, so its top two bytes, which come from
// the second word, would have to be zero. So a filler follows every run of address points, and points whose low bytes
// would allow it are left out, as are modules at low addresses.
import type { Demand } from '../../calls/model.js';
import type { CxxClass, PlacedPoint } from '../../classes/model.js';
import { PAGE, WORD } from '../../elf/constants.js';
import { getOrCreate } from '../../support/collections.js';
import { Label } from '../../x86/assemble/emitter.js';
import { ShadowWord } from '../layout.js';

export interface ShadowPoint {
  readonly address: number;
  readonly slotCount: number;
  readonly lowSets: number;
  readonly highSets: number;
  readonly positions: number;
}

/** Where in the shadow a passing vptr finds itself, and which bit must then be set, if any. */
export interface ShadowTest {
  readonly offset: number;
  readonly bit?: number;
}

interface ShadowSet {
  readonly classes: readonly CxxClass[];
  uses: number;
  fewestSlots: number;
  position?: number;
}

const SPAN = 2 ** 16;
const MOST_SETS = 48;
const POSITIONS = 32;
/** With fewer checks, the pages that start-up must touch cost more than the shorter test saves. */
const FEWEST_CHECKS = 500;

export class Shadow {
  readonly label = new Label();
  /** How many words from a plane's start a null vptr may read. */
  readonly nullWords: number;
  readonly planeSize: number;
  private readonly points: readonly PlacedPoint[];
  private readonly sets: readonly ShadowSet[];

  /** The points are sorted by address. */
  static suits(points: readonly PlacedPoint[], checkCount: number, isPositionIndependent: boolean): boolean {
    const last = points.at(-1);
    const span = last ? last.address + last.slots.length * WORD - points[0].address : Infinity;
    return isPositionIndependent && checkCount >= FEWEST_CHECKS && span + 2 * WORD <= SPAN;
  }

  constructor(points: readonly PlacedPoint[], demands: readonly Demand[], nameOf: (demand: Demand) => string) {
    const isApart = ({ address, slots }: PlacedPoint, position: number): boolean =>
      address + (slots.length + 2) * WORD <= (points.at(position + 1)?.address ?? Infinity);
    this.points = points.filter(isApart).filter(({ address }) => address % PAGE !== 0 && address % 0x800 !== 0x100);
    this.nullWords = demands.reduce((most, { slot }) => Math.max(most, slot + 1), POSITIONS);
    const mostSlots = points.reduce((most, { slots }) => Math.max(most, slots.length), this.nullWords);
    this.planeSize = SPAN + (mostSlots + 1) * WORD;
    const sets = new Map<string, ShadowSet>();
    for (const demand of demands.filter(({ classes }) => classes.length > 0))
      getOrCreate(sets, nameOf(demand), () => ({ classes: demand.classes, uses: 0, fewestSlots: Infinity })).uses++;
    this.sets = [...sets.values()].sort((a, b) => b.uses - a.uses).slice(0, MOST_SETS);
    const free = new Set(Array.from({ length: POSITIONS }, (_, position) => position));
    for (const set of this.sets) {
      const members = this.points.filter((point) => serves(point, set));
      set.fewestSlots = Math.min(...members.map(({ slots }) => slots.length));
      // A position must lie within each member; the low ones are kept for the sets that need them.
      set.position = [...free].findLast((position) => position < set.fewestSlots);
      free.delete(set.position!);
    }
  }

  testFor(demand: Demand): ShadowTest | undefined {
    const [classes, slot] = [demand.classes, Math.max(demand.slot, 0)];
    if (classes.length === 0) return { offset: slot * WORD };
    const bit = this.sets.findIndex(
      (set) => set.classes.length === classes.length && set.classes.every((type) => classes.includes(type)),
    );
    if (bit < 0) return undefined;
    const { position, fewestSlots } = this.sets[bit];
    const isOneCompare = position !== undefined && slot < fewestSlots;
    return isOneCompare ? { offset: this.planeSize + position * WORD } : { offset: slot * WORD, bit };
  }

  records(): ShadowPoint[] {
    return this.points.map((point) => {
      const halves = [0, (ShadowWord.FILLER_BYTE * 0x0101) << 16];
      let positions = 0;
      this.sets.forEach((set, bit) => {
        if (!serves(point, set)) return;
        halves[bit >> 5] |= 1 << (bit & 31);
        if (set.position !== undefined) positions |= 1 << set.position;
      });
      const [lowSets, highSets] = halves;
      return { address: point.address, slotCount: point.slots.length, lowSets, highSets, positions };
    });
  }
}

function serves({ classes }: PlacedPoint, set: ShadowSet): boolean {
  return set.classes.some((type) => classes.includes(type));
}
