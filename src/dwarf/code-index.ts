import { getOrCreate, type Range, unique } from '../support/collections.js';
import { rangesOf } from './format/address-lists.js';
import { RangeIndex } from './containers.js';
import type { Diagnostics } from './diagnostics.js';
import type { Entry } from './format/entry.js';
import { LineCaches, type LineTable, readLineTable } from './format/line-table.js';
import type { SourceLine } from './types.js';
import type { Unit } from './format/unit.js';

interface UnitRange extends Range {
  readonly unit: Unit;
}

interface FunctionRange extends Range {
  readonly offset: number;
}

/** From a code address to the units, functions and line that describe it. Only the units asked about are read. */
export class CodeIndex {
  private readonly units: RangeIndex<UnitRange>;
  private readonly unitsWithCode: readonly Unit[];
  private readonly functions = new Map<Unit, RangeIndex<FunctionRange>>();
  private readonly lineTables = new Map<Unit, LineTable | undefined>();
  private readonly lineCaches = new LineCaches();

  constructor(
    units: readonly Unit[],
    private readonly diagnostics: Diagnostics,
  ) {
    const withCode = units.filter((unit) => !unit.exported && !unit.isSplit);
    const ranges = withCode.flatMap((unit) => diagnostics.attempt([], () => readUnitRanges(unit)));
    this.units = new RangeIndex(ranges);
    this.unitsWithCode = unique(ranges.map(({ unit }) => unit));
  }

  /** Throws if any unit at the address is damaged, and gives none if one is missing: the answer must be complete. */
  subprogramsAt(address: number): Entry[] {
    const units = this.unitsAt(address).map((unit) => unit.split ?? unit);
    if (units.some((unit) => !unit.isSplit && unit.isSkeleton)) return [];
    return units.flatMap((unit) => {
      const ranges = getOrCreate(this.functions, unit, () => readFunctionRanges(unit)).at(address);
      return unique(ranges.map(({ offset }) => offset)).map((offset) => unit.entryAt(offset));
    });
  }

  lineAt(address: number): SourceLine | undefined {
    return this.diagnostics.attempt(undefined, () => this.lineTableAt(address)?.lineAt(address));
  }

  startsStatement(address: number): boolean {
    return this.lineTableAt(address)?.startsStatement(address) ?? false;
  }

  private lineTableAt(address: number): LineTable | undefined {
    // Of several copies of an inline function, the linker keeps the first.
    let first: Unit | undefined;
    for (const { unit } of this.units.at(address)) if (!first || unit.start < first.start) first = unit;
    return first && getOrCreate(this.lineTables, first, () => this.readLines(first));
  }

  private readLines(unit: Unit): LineTable | undefined {
    return this.diagnostics.attempt(undefined, () => readLineTable(unit, this.lineCaches));
  }

  /** Copies of an inline function also meet at one address, but come from the same line in different units. */
  showsFolding(): boolean {
    const owners = new Map<number, { unit: Unit; line: number }>();
    return this.unitsWithCode.some((unit) =>
      this.readLines(unit)
        ?.sequenceStarts()
        .some(({ address, line }) => {
          const earlier = owners.get(address);
          owners.set(address, { unit, line });
          return earlier && (earlier.unit === unit || earlier.line !== line);
        }),
    );
  }

  private unitsAt(address: number): Unit[] {
    return unique(this.units.at(address).map(({ unit }) => unit)).sort((a, b) => a.start - b.start);
  }
}

function readUnitRanges(unit: Unit): UnitRange[] {
  return rangesOf(unit.root).map(({ start, end }) => ({ start, end, unit }));
}

function readFunctionRanges(unit: Unit): RangeIndex<FunctionRange> {
  return new RangeIndex(
    unit
      .functionDefinitions()
      .flatMap((entry) => rangesOf(entry).map(({ start, end }) => ({ start, end, offset: entry.offset }))),
  );
}
