import { type Demand, isOfFamilies, NO_SLOT, STRENGTHS } from '../../calls/model.js';
import { RELATIVE_WORD } from '../../classes/abi.js';
import type { CxxClass, PlacedPoint } from '../../classes/model.js';
import type { Run, ValidSets } from '../../classes/sets.js';
import { WORD } from '../../elf/constants.js';
import type { Module } from '../../elf/module.js';
import { getOrCreate, unique } from '../../support/collections.js';
import { printable } from '../../support/text.js';
import { Ancestries } from './ancestries.js';
import { ClassKeys } from './class-keys.js';
import { Check, Use, Wanted } from '../layout.js';
import { LookupTable, NumberGroups } from './lookup-tables.js';
import { PointTable } from './point-table.js';
import type { Relaxations } from '../relaxations.js';
import { Shadow, type ShadowTest } from './shadow.js';
import type { TableImage } from './table-image.js';

/** How a trampoline recognises the module's own address points that pass. */
export type InlineTest =
  /** So few that each is compared. */
  | { readonly kind: 'compare'; readonly addresses: readonly number[] }
  /** So close together that a bit for each word, counted down from `top`, fits an immediate. */
  | { readonly kind: 'mask'; readonly top: number; readonly bottom: number; readonly mask: number }
  | ({ readonly kind: 'shadow' } & ShadowTest)
  /** The runs are empty unless it is a matter of class; the slot is tested if some of the points lack it. */
  | {
      readonly kind: 'tables';
      readonly top: number;
      readonly bottom: number;
      readonly runs: readonly Run[];
      readonly testsSlot: boolean;
    };

/** The tables by which trampolines know the module's own vtables, of one size of word. */
export interface OwnTables {
  readonly points: PointTable;
  readonly classTable: LookupTable;
  readonly numberGroups: NumberGroups;
}

/** A demand, with all that a trampoline needs to test it. */
export interface CompiledCheck {
  readonly demand: Demand;
  /** Its Check record's distance from the Config. */
  readonly record: number;
  readonly test: InlineTest;
  /** True if it may pass a table that can be written, for what its entry is. */
  readonly judgesEntry: boolean;
}

const MOST_COMPARED = 2;
const MASK_BITS = 32;
const MOST_INLINE_RUNS = 3;
/** The lookup tables may have this many entries, or one for so many bytes of the file. */
const LOOKUP_BUDGET = { entries: 64 * 1024, bytesPerEntry: 64 } as const;
const LONGEST_EXPECTATION = 300;

const isRelative = (each: Demand | PlacedPoint): boolean => !!each.isRelative;

const wordSizeOf = (demand: Demand): number => (isRelative(demand) ? RELATIVE_WORD : WORD);

function useOf({ slot, isOfMemberPointer, isRelative }: Demand): number {
  if (isRelative) return Use.RELATIVE;
  return isOfMemberPointer ? Use.MEMBER_POINTER : slot === NO_SLOT ? Use.HEADER : Use.CALL;
}

/** Every distinct check of a module, and the tables that they consult. */
export class CheckCatalogue {
  /** The classes that get a map variable, in order. */
  readonly classes: readonly CxxClass[];
  readonly keys: ClassKeys;
  readonly ancestries: Ancestries;
  readonly absolute: OwnTables;
  readonly relative: OwnTables;
  readonly shadow: Shadow | undefined;
  /** The other points are static vtables, whose entries the run time must look at. */
  private readonly isConstant: (point: PlacedPoint) => boolean;
  private readonly classIndexes: ReadonlyMap<CxxClass, number>;
  private readonly byName = new Map<string, CompiledCheck>();
  private readonly byDemand = new Map<Demand, CompiledCheck>();

  constructor(
    { file, memory }: Module,
    readonly sets: ValidSets,
    demands: readonly Demand[],
    private readonly relaxations: Relaxations,
    private readonly image: TableImage,
  ) {
    const { hierarchy } = sets;
    const checkedClasses = new Set(demands.flatMap(({ classes }) => classes));
    const mostWords = Math.max(LOOKUP_BUDGET.entries, file.source.size / LOOKUP_BUDGET.bytesPerEntry);
    this.isConstant = ({ address }) => memory.mayHoldConstants(address);
    this.classes = unique([...hierarchy.ownClasses(), ...checkedClasses]);
    this.classIndexes = new Map(this.classes.map((type, index) => [type, index]));
    this.keys = new ClassKeys(memory.code.at(-1)?.end ?? 0);
    this.ancestries = new Ancestries(memory, hierarchy);
    const constant = hierarchy.points.filter(this.isConstant);
    const [absolute, relative] = [constant.filter((point) => !isRelative(point)), constant.filter(isRelative)];
    const absolutePoints = new PointTable(absolute, WORD, checkedClasses, this.keys, this.ancestries, mostWords);
    const relativePoints = new PointTable(
      relative,
      RELATIVE_WORD,
      checkedClasses,
      this.keys,
      this.ancestries,
      mostWords,
    );
    const usable = absolute.filter((point) => point.slots.length > 0);
    const needing = demands.filter(
      ({ classes, isRelative }) => !isRelative && (classes.length === 0 || sets.membersOf(classes).length > 1),
    );
    if (Shadow.suits(usable, needing.length, memory.isPositionIndependent))
      this.shadow = new Shadow(usable, needing, (demand) => this.indexesOf(demand).join());
    for (const demand of demands)
      this.byDemand.set(demand, this.build(demand, isRelative(demand) ? relativePoints : absolutePoints));
    this.absolute = this.tabulate(absolutePoints, absolute);
    this.relative = this.tabulate(relativePoints, relative);
  }

  tablesOf(demand: Demand): OwnTables {
    return demand.isRelative ? this.relative : this.absolute;
  }

  /** For one of the demands that the catalogue was made from. */
  compile(demand: Demand): CompiledCheck {
    return this.byDemand.get(demand)!;
  }

  private tabulate(points: PointTable, members: readonly PlacedPoint[]): OwnTables {
    const tabled = [...this.byName.values()].flatMap(({ demand, test }) =>
      test.kind === 'tables' && test.runs.length > 0 && wordSizeOf(demand) === points.wordSize ? test : [],
    );
    const [bottom, top] = tabled.reduce(
      ([low, high], test) => [Math.min(low, test.bottom), Math.max(high, test.top)],
      [Infinity, 0],
    );
    const numberGroups = new NumberGroups(tabled.flatMap(({ runs }) => runs));
    const classTable = new LookupTable(
      members.filter(({ address }) => address >= bottom && address <= top),
      points.wordSize,
      (point) => numberGroups.ofNumber(this.sets.numberOf(point)),
    );
    return { points, classTable, numberGroups };
  }

  private build(demand: Demand, table: PointTable): CompiledCheck {
    const indexes = this.indexesOf(demand);
    return getOrCreate(
      this.byName,
      `${demand.strength} ${demand.slot} ${useOf(demand)} ${indexes.join()} ${demand.relaxations?.join()}`,
      () => ({
        demand,
        record: this.addRecord(demand, indexes, table),
        test: this.inlineTest(demand, table),
        judgesEntry: demand.strength === 'table' || this.relaxations.admitsWritable(demand),
      }),
    );
  }

  private indexesOf({ classes }: Demand): number[] {
    return classes.map((type) => this.classIndexes.get(type)!).sort((a, b) => a - b);
  }

  private addRecord(demand: Demand, indexes: readonly number[], table: PointTable): number {
    const { image } = this;
    const wanted = indexes.map((mapVariable) => {
      const type = this.classes[mapVariable];
      return { key: this.keys.of(type), name: type.isLocal ? 0 : image.addText(type.mangledName), mapVariable };
    });
    const check = {
      strength: STRENGTHS.indexOf(demand.strength),
      classCount: isOfFamilies(demand) ? 0 : indexes.length,
      familyCount: isOfFamilies(demand) && table.namesCheckedClasses ? indexes.length : 0,
      slot: Math.max(demand.slot, 0),
      use: useOf(demand),
      expected: image.addText(this.describe(demand)),
      ...this.relaxations.fieldsOf(demand),
    };
    const record = image.addRecords(Check, [check]);
    image.addRecords(Wanted, wanted);
    return record;
  }

  private describe({ strength, classes }: Demand): string {
    if (strength !== 'class') return strength === 'vtable' ? 'a vtable' : 'a vtable or function table';
    const names = printable(classes.map((type) => this.sets.hierarchy.nameOf(type)).join(' or '));
    return `class ${names.length > LONGEST_EXPECTATION ? `${names.slice(0, LONGEST_EXPECTATION)}...` : names}`;
  }

  private inlineTest(demand: Demand, table: PointTable): InlineTest {
    const { classes, slot } = demand;
    const members = classes.length > 0 ? this.sets.membersOf(classes) : this.sets.pointsWith(slot);
    const candidates = members.filter((point) => isRelative(point) === isRelative(demand));
    const passing = candidates.filter((point) => point.slots.length > slot && this.isConstant(point));
    const addresses = passing
      .filter((point) => passing.length <= MOST_COMPARED || table.covers(point))
      .map(({ address }) => address);
    const inShadow = addresses.length > 1 && !demand.isRelative ? this.shadow?.testFor(demand) : undefined;
    if (inShadow) return { kind: 'shadow', ...inShadow };
    if (addresses.length <= MOST_COMPARED) return { kind: 'compare', addresses };
    const [bottom, top] = [addresses[0], addresses.at(-1)!];
    if (top - bottom < MASK_BITS * table.wordSize) {
      return {
        kind: 'mask',
        top,
        bottom,
        mask: addresses.reduce((bits, address) => bits | (1 << ((top - address) / table.wordSize)), 0),
      };
    }
    const runs = classes.length > 0 ? this.sets.runsOf(candidates).sort((a, b) => b.count - a.count) : [];
    const testsSlot = classes.length === 0 || passing.length < candidates.length;
    return { kind: 'tables', top, bottom, runs: runs.slice(0, MOST_INLINE_RUNS), testsSlot };
  }
}
