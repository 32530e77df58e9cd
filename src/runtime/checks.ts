import { type Demand, STRENGTHS } from '../calls/model.js';
import type { CxxClass, PlacedPoint } from '../classes/model.js';
import type { Run, ValidSets } from '../classes/sets.js';
import { WORD } from '../elf/constants.js';
import { ByteWriter } from '../support/byte-writer.js';
import { getOrCreate, unique } from '../support/collections.js';
import { printable } from '../support/text.js';
import { Check } from './layout.js';
import { densestStretch, LookupTable, NumberGroups, SlotRanks } from './lookup-tables.js';
import type { TableImage } from './table-image.js';

/** How a trampoline recognises the module's own address points that pass. */
export type InlineTest =
  /** So few that each is compared. */
  | { readonly kind: 'compare'; readonly addresses: readonly number[] }
  /** So close together that a bit for each word, counted down from `top`, fits an immediate. */
  | { readonly kind: 'mask'; readonly top: number; readonly bottom: number; readonly mask: number }
  /** Any vtable will do, and the registry holds the module's own too, so one look finds them all. */
  | { readonly kind: 'registry' }
  /** The runs are empty unless it is a matter of class; the slot is tested if some of the points lack it. */
  | {
      readonly kind: 'tables';
      readonly top: number;
      readonly bottom: number;
      readonly runs: readonly Run[];
      readonly testsSlot: boolean;
    };

/** A demand, with all that a trampoline needs to test it. */
export interface CompiledCheck {
  readonly demand: Demand;
  /** Its Check record's distance from the Config. */
  readonly record: number;
  /** The registry's tag for it; undefined if nothing is ever registered there. */
  readonly tag: number | undefined;
  readonly test: InlineTest;
}

const MOST_COMPARED = 2;
const MASK_BITS = 32;
const MOST_INLINE_RUNS = 3;
/** Registering more of the module's own address points would cost too much at start-up. */
const MOST_REGISTERED_OWN = 1024;
const LONGEST_EXPECTATION = 300;

/** Every distinct check of a module, and the tables that they consult. */
export class CheckCatalogue {
  /** The classes that get a map variable, in order. */
  readonly classes: readonly CxxClass[];
  /** Those that some check asks for. */
  readonly checkedClasses: readonly CxxClass[];
  /** Whether the init routine must register all the module's own address points. */
  readonly registersOwnPoints: boolean;
  readonly slotRanks: SlotRanks;
  readonly numberGroups: NumberGroups;
  readonly slotTable: LookupTable;
  readonly classTable: LookupTable;
  /** The address points that the tables may cover. The init routine registers the others. */
  private readonly covered: readonly PlacedPoint[];
  private readonly classIndexes: ReadonlyMap<CxxClass, number>;
  private readonly byName = new Map<string, CompiledCheck>();
  private readonly byDemand = new Map<Demand, CompiledCheck>();

  constructor(
    readonly sets: ValidSets,
    demands: readonly Demand[],
    private readonly image: TableImage,
    mostTableWords: number,
  ) {
    this.checkedClasses = unique(demands.flatMap(({ classes }) => classes));
    this.classes = unique([...sets.hierarchy.ownClasses(), ...this.checkedClasses]);
    this.classIndexes = new Map(this.classes.map((type, index) => [type, index]));
    this.covered = densestStretch(sets.hierarchy.points, mostTableWords);
    for (const demand of demands) this.byDemand.set(demand, this.build(demand));
    const tabled = [...this.byName.values()].flatMap(({ test }) => (test.kind === 'tables' ? test : []));
    const span = (tests: typeof tabled): PlacedPoint[] => {
      const [bottom, top] = tests.reduce(
        ([low, high], test) => [Math.min(low, test.bottom), Math.max(high, test.top)],
        [Infinity, 0],
      );
      return this.covered.filter(({ address }) => address >= bottom && address <= top);
    };
    this.registersOwnPoints = [...this.byName.values()].some(({ test }) => test.kind === 'registry');
    this.slotRanks = new SlotRanks(demands.map(({ slot }) => slot));
    this.numberGroups = new NumberGroups(tabled.flatMap(({ runs }) => runs));
    this.slotTable = new LookupTable(span(tabled.filter(({ testsSlot }) => testsSlot)), (point) =>
      this.slotRanks.ofPoint(point),
    );
    this.classTable = new LookupTable(span(tabled.filter(({ runs }) => runs.length > 0)), (point) =>
      this.numberGroups.ofNumber(sets.numberOf(point)),
    );
  }

  indexOf(type: CxxClass): number {
    return this.classIndexes.get(type)!;
  }

  covers({ address }: PlacedPoint): boolean {
    return address >= this.covered[0].address && address <= this.covered.at(-1)!.address;
  }

  /** For one of the demands that the catalogue was made from. */
  compile(demand: Demand): CompiledCheck {
    return this.byDemand.get(demand)!;
  }

  private build(demand: Demand): CompiledCheck {
    const indexes = demand.classes.map((type) => this.indexOf(type)).sort((a, b) => a - b);
    return getOrCreate(this.byName, `${demand.strength} ${demand.slot} ${indexes.join()}`, () => ({
      demand,
      record: this.addRecord(demand, indexes),
      tag: indexes.length === 0 ? 0 : this.tagOf(indexes),
      test: this.inlineTest(demand),
    }));
  }

  private tagOf(indexes: readonly number[]): number | undefined {
    const index = indexes.find((each) => !this.classes[each].isLocal);
    return index === undefined ? undefined : index + 1;
  }

  private addRecord(demand: Demand, indexes: readonly number[]): number {
    const expected = this.image.addText(this.describe(demand));
    const strength = STRENGTHS.indexOf(demand.strength);
    const record = this.image.addRecords(Check, [
      { strength, classCount: indexes.length, slot: demand.slot, expected },
    ]);
    this.image.addBytes(indexes.reduce((list, index) => list.u32(index), new ByteWriter()).toBuffer());
    return record;
  }

  private describe({ strength, classes }: Demand): string {
    if (strength !== 'class') return strength === 'vtable' ? 'a vtable' : 'a vtable or function table';
    const names = printable(classes.map((type) => this.sets.hierarchy.nameOf(type)).join(' or '));
    return `class ${names.length > LONGEST_EXPECTATION ? `${names.slice(0, LONGEST_EXPECTATION)}...` : names}`;
  }

  private inlineTest({ classes, slot }: Demand): InlineTest {
    const candidates = classes.length > 0 ? this.sets.membersOf(classes) : this.sets.hierarchy.points;
    const passing = candidates.filter((point) => point.slots.length > slot);
    const addresses = passing
      .filter((point) => passing.length <= MOST_COMPARED || this.covers(point))
      .map(({ address }) => address);
    if (addresses.length <= MOST_COMPARED) return { kind: 'compare', addresses };
    const [bottom, top] = [addresses[0], addresses.at(-1)!];
    if (top - bottom < MASK_BITS * WORD) {
      return {
        kind: 'mask',
        top,
        bottom,
        mask: addresses.reduce((bits, address) => bits | (1 << ((top - address) / WORD)), 0),
      };
    }
    if (classes.length === 0 && candidates.length <= MOST_REGISTERED_OWN) return { kind: 'registry' };
    const runs = classes.length > 0 ? this.sets.runsOf(candidates).sort((a, b) => b.count - a.count) : [];
    const testsSlot = classes.length === 0 || passing.length < candidates.length;
    return { kind: 'tables', top, bottom, runs: runs.slice(0, MOST_INLINE_RUNS), testsSlot };
  }
}
