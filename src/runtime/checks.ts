import { type Demand, STRENGTHS } from '../calls/model.js';
import type { CxxClass, PlacedPoint } from '../classes/model.js';
import type { Run, ValidSets } from '../classes/sets.js';
import { ByteWriter } from '../support/byte-writer.js';
import { getOrCreate, unique } from '../support/collections.js';
import { printable } from '../support/text.js';
import { Check } from './layout.js';
import { type LookupTable, LookupWindow } from './lookup-tables.js';
import type { TableImage } from './table-image.js';

/** A demand, with all that a trampoline needs to test it. */
export interface CompiledCheck {
  readonly demand: Demand;
  /** Its Check record's distance from the Config. */
  readonly record: number;
  /** The registry's tag for it; undefined if nothing is ever registered there. */
  readonly tag: number | undefined;
  /** The module's own address points that the trampoline itself lets through, by address. */
  readonly members: readonly PlacedPoint[];
  /** The numbers that hold them, if it is a matter of class. */
  readonly runs: readonly Run[];
  /** Whether some of the points in question lack the slot. */
  readonly needsSlotTest: boolean;
}

const MOST_INLINE_RUNS = 3;
const LONGEST_EXPECTATION = 300;

/** Every distinct check of a module, and the tables that they consult. */
export class CheckCatalogue {
  /** The classes that get a map variable, in order. */
  readonly classes: readonly CxxClass[];
  /** Those that some check asks for. */
  readonly checkedClasses: readonly CxxClass[];
  readonly window: LookupWindow;
  private readonly classIndexes: ReadonlyMap<CxxClass, number>;
  private readonly compiled = new Map<string, CompiledCheck>();
  private readonly highestSlot: number;
  private numberTable: LookupTable | undefined;
  private slotTable: LookupTable | undefined;

  constructor(
    readonly sets: ValidSets,
    demands: readonly Demand[],
    private readonly image: TableImage,
    mostTableWords: number,
  ) {
    this.checkedClasses = unique(demands.flatMap(({ classes }) => classes));
    this.classes = unique([...sets.hierarchy.ownClasses(), ...this.checkedClasses]);
    this.classIndexes = new Map(this.classes.map((type, index) => [type, index]));
    this.window = new LookupWindow(sets.hierarchy.points, mostTableWords);
    this.highestSlot = demands.reduce((highest, { slot }) => Math.max(highest, slot), 0);
  }

  indexOf(type: CxxClass): number {
    return this.classIndexes.get(type)!;
  }

  get numbers(): LookupTable {
    return (this.numberTable ??= this.place(this.window.numbers(this.sets)));
  }

  get slotCounts(): LookupTable {
    return (this.slotTable ??= this.place(this.window.slotCounts(this.highestSlot)));
  }

  compile(demand: Demand): CompiledCheck {
    const indexes = demand.classes.map((type) => this.indexOf(type)).sort((a, b) => a - b);
    return getOrCreate(this.compiled, `${demand.strength} ${demand.slot} ${indexes.join()}`, () => ({
      demand,
      record: this.addRecord(demand, indexes),
      tag: indexes.length === 0 ? 0 : this.tagOf(indexes),
      ...this.inlinePart(demand),
    }));
  }

  private place([entries, entrySize]: [Buffer, number]): LookupTable {
    return { offset: this.image.addBytes(entries, entrySize), entrySize };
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

  private inlinePart({ classes, slot }: Demand): Pick<CompiledCheck, 'members' | 'runs' | 'needsSlotTest'> {
    const hasSlot = (point: PlacedPoint): boolean => point.slots.length > slot;
    if (classes.length === 0) return { members: this.window.points.filter(hasSlot), runs: [], needsSlotTest: true };
    const all = this.sets.membersOf(classes);
    const runs = this.sets.runsOf(all).sort((a, b) => b.count - a.count);
    const passing = all.filter(hasSlot);
    return {
      members: passing.length <= 2 ? passing : passing.filter((point) => this.window.covers(point)),
      runs: runs.slice(0, MOST_INLINE_RUNS),
      needsSlotTest: passing.length < all.length,
    };
  }
}
