// Fills in the tables that the run time reads.
import type { Callbacks } from '../../calls/callbacks.js';
import type { FunctionTables, TableRun as Run } from '../../calls/function-tables.js';
import { VTABLE_HEADER_SIZE } from '../../classes/abi.js';
import type { PlacedPoint } from '../../classes/model.js';
import type { StaticVtable } from '../../classes/static-vtables.js';
import { WORD } from '../../elf/constants.js';
import type { Word } from '../../elf/memory.js';
import type { Module } from '../../elf/module.js';
import { isFunction } from '../../elf/symbols.js';
import type { Policy } from '../../options.js';
import { mergeRanges, upperBound, type Range } from '../../support/collections.js';
import { hex } from '../../support/numbers.js';
import { printable } from '../../support/text.js';
import type { CheckCatalogue, OwnTables } from './checks.js';
import { FAILURE_HANDLER } from '../start-up/imports.js';
import {
  Ancestry,
  Limit,
  NamedCode,
  Option,
  Outlier,
  Place,
  ShadowPoint,
  Span,
  StaticEntry,
  TableRun,
} from '../layout.js';
import { magicNumber } from '../magic.js';
import type { SealedMemory } from '../start-up/sealed-memory.js';
import type { Shadow } from './shadow.js';
import type { ConfigField, TableImage } from './table-image.js';

const HANDLER_NAMES = [FAILURE_HANDLER, '__vtv_verify_fail'];

/** Where the finished file has some things that the run time must find. */
export interface Landmarks {
  readonly elfHeader: number;
  readonly segments: number;
  readonly firstLink: number | undefined;
  readonly dynamicSymbolCount: number;
}

export class TableWriter {
  constructor(
    private readonly module: Module,
    private readonly image: TableImage,
    private readonly sealed: SealedMemory,
    /** Where the Config will be. */
    private readonly base: number,
  ) {}

  writePoints({ absolute, relative, ancestries }: CheckCatalogue): void {
    const { image, base, sealed } = this;
    const keysOf = (ancestry: number): number => sealed.ancestryKeys + ancestry * Limit.KEYS;
    const write = ({ points, classTable }: OwnTables, outliers: ConfigField): void => {
      const start = image.addBulk(Buffer.alloc(points.size));
      const table = start + points.lead;
      points.label.address = base + table;
      image.overwrite(start, points.encode(keysOf));
      image.addTable(
        outliers,
        Outlier,
        points.outliers.map(([address, descriptor]) => ({ address: address - base, descriptor: table + descriptor })),
      );
      classTable.label.address = base + image.addBulk(classTable.entries);
    };
    write(absolute, 'outliers');
    write(relative, 'relativePoints');
    const { top, wordCount, label } = absolute.points;
    image.configure({ top: top - base, wordCount, points: label.address - base });
    image.addTable(
      'ancestries',
      Ancestry,
      ancestries.all.map(({ place, offset }, number) => ({ place: place - base, offset, keys: keysOf(number) - base })),
    );
    this.writeSpans('copies', this.copiedVtables());
  }

  writeShadow(shadow: Shadow): void {
    const { image, base } = this;
    image.configure({
      shadow: shadow.label.address - base,
      shadowPlaneSize: shadow.planeSize,
      shadowNullWords: shadow.nullWords,
    });
    const points = shadow.records().map((point) => ({ ...point, address: point.address - base }));
    image.addTable('shadowPoints', ShadowPoint, points);
  }

  writeStaticTables(vtables: readonly StaticVtable[], functionTables: FunctionTables): void {
    const { base, image } = this;
    const entryOf = (place: number, word: Word, vtable: number): Record<'place' | 'vtable' | 'target', number> => {
      const isSettled = word.kind === 'address' && (!word.symbol || this.module.kind !== 'library');
      return { place: place - base, vtable, target: isSettled ? word.value - base : 0 };
    };
    const entries = new Map(functionTables.writableEntries().map(([place, word]) => [place, entryOf(place, word, 0)]));
    for (const { address, slots } of vtables) {
      slots.forEach((word, slot) => {
        if (word.kind !== 'number')
          entries.set(address + slot * WORD, entryOf(address + slot * WORD, word, address - base));
      });
    }
    image.addTable(
      'staticEntries',
      StaticEntry,
      [...entries.values()].sort((a, b) => a.place - b.place),
    );
  }

  writeFunctionTableRules(points: readonly PlacedPoint[], callbacks: Callbacks, runs: readonly Run[]): void {
    const { image, base } = this;
    const places = (addresses: readonly number[]): { address: number }[] =>
      addresses.map((address) => ({ address: address - base }));
    image.addTable('callbacks', Place, places(callbacks.addresses));
    image.addTable('importedCallbacks', Place, places(this.sealed.imports.callbacks));
    const linkage = [...this.module.memory.linkage, ...this.copiedVtables()];
    const extentOf = ({ address, certainSlotCount }: PlacedPoint): Range => ({
      start: address - VTABLE_HEADER_SIZE,
      end: address + certainSlotCount * WORD,
    });
    const certain = points.filter(({ isCertain, isRelative }) => isCertain && !isRelative);
    this.writeSpans('noTables', [...linkage, ...certain.map(extentOf)]);
    // What seems a vtable without RTTI may be the rest of a function table, after two null entries.
    const noEntries = [...linkage, ...certain.filter(({ owner }) => owner).map(extentOf), ...callbacks.falseEntries];
    this.writeSpans('noEntries', noEntries);
    this.writeTableRuns(runs, mergeRanges([...noEntries, ...certain.map(extentOf)]));
  }

  private writeTableRuns(runs: readonly Run[], offLimits: readonly Range[]): void {
    const { memory } = this.module;
    const records = runs.map(({ start, length, step }) => {
      const last = start + length - 1;
      const overlaps = offLimits[upperBound(offLimits, last, (each) => each.start) - 1]?.end > start;
      return {
        start: start - this.base,
        length,
        step,
        mask: step > 0 && (step & (step - 1)) === 0 ? step - 1 : -1,
        isConstant: Number(!overlaps && memory.isReadOnly(start) && memory.isReadOnly(last)),
      };
    });
    this.image.addTable('functionTables', TableRun, records);
  }

  writeCodeNames(parts: readonly (Range & { readonly name: string })[]): void {
    const records = parts.map(({ start, end, name }) => ({
      start: start - this.base,
      length: end - start,
      name: this.image.addText(printable(name)),
    }));
    this.image.addTable(
      'namedCode',
      NamedCode,
      records.sort((a, b) => a.start - b.start),
    );
  }

  writeSettings(policy: Policy, { elfHeader, segments, firstLink, dynamicSymbolCount }: Landmarks): void {
    const { base, sealed } = this;
    const handler = this.module
      .definedSymbols()
      .find((symbol) => isFunction(symbol) && HANDLER_NAMES.includes(symbol.name));
    const failureOption = { abort: 0, report: Option.REPORT, trap: Option.TRAP, log: Option.LOG }[policy.onFailure];
    const addresses = {
      ...sealed.imports.typeinfos,
      elfHeader,
      segments,
      firstLink: firstLink ?? base,
      failureHandler: handler?.address ?? base,
      sealedStart: sealed.start,
      imports: sealed.imports.address,
      mapVariables: sealed.mapVariables,
      state: sealed.state,
      loggedSites: sealed.loggedSites,
    };
    magicNumber().copy(this.image.toBuffer());
    this.image.configure({
      ...Object.fromEntries(Object.entries(addresses).map(([field, address]) => [field, address - base])),
      linkAddress: base,
      options:
        failureOption |
        (policy.strict ? Option.STRICT : 0) |
        (policy.debug ? Option.DEBUG : 0) |
        (policy.record ? Option.RECORD : 0),
      dynamicSymbolCount: policy.omitNames ? 0 : dynamicSymbolCount,
      sealedSize: sealed.end - sealed.start,
    });
  }

  /** What `--debug` prints for the members of the sets. */
  writeTrace({ sets, classes }: CheckCatalogue): void {
    const lines = classes.flatMap((type) =>
      sets.membersOf([type]).map(({ address, owner }) => {
        const vtable = `+${hex(address)} (vtable ${owner ? `of ${printable(owner.mangledName)}` : 'without RTTI'})`;
        return `vtv: registered vptr ${vtable} in the set of ${printable(type.mangledName)}\n`;
      }),
    );
    if (lines.length > 0) this.image.configure({ traceText: this.image.addText(lines.join('')) });
  }

  private copiedVtables(): Range[] {
    return this.module.memory.copiedObjects.filter(({ symbol }) => /^_ZT[VC]/.test(symbol.name));
  }

  private writeSpans(name: ConfigField, ranges: readonly Range[]): void {
    const spans = mergeRanges(ranges).map(({ start, end }) => ({ start: start - this.base, length: end - start }));
    this.image.addTable(name, Span, spans);
  }
}
