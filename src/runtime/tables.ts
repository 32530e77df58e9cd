// Fills in the tables that the run time reads.
import type { Callbacks } from '../calls/callbacks.js';
import { VTABLE_HEADER_SIZE } from '../classes/abi.js';
import type { PlacedPoint } from '../classes/model.js';
import { R_X86_64, WORD } from '../elf/constants.js';
import type { Module } from '../elf/module.js';
import { type ElfSymbol, isFunction } from '../elf/symbols.js';
import type { Policy } from '../options.js';
import { mergeRanges, type Range } from '../support/collections.js';
import { hex } from '../support/numbers.js';
import { printable } from '../support/text.js';
import type { CheckCatalogue } from './checks.js';
import {
  Callback,
  ClassName,
  ClassSet,
  IMPORTED_SYMBOLS,
  MAGIC,
  NamedCode,
  NameHash,
  Option,
  OwnScan,
  Point,
  PointFlag,
  Run,
  Span,
} from './layout.js';
import type { SealedMemory } from './sealed-memory.js';
import type { TableImage } from './table-image.js';

const HANDLER_NAMES = [IMPORTED_SYMBOLS.failureHandler, '__vtv_verify_fail'];

/** Enough of an imported vtable, whose size is unknown, to hold its first address point. */
const IMPORTED_VTABLE_SIZE = 8 * WORD;

function isVtable({ name }: ElfSymbol): boolean {
  return /^_ZT[VC]/.test(name);
}

export function nameHash(name: string): number {
  return Buffer.from(name).reduce(
    (hash, byte) => (Math.imul(hash, NameHash.FACTOR) + byte) | 0,
    NameHash.SEED as number,
  );
}

export function mapVariableName(mangledClass: string): string {
  return `_ZN4_VTVI${mangledClass}E12__vtable_mapE`;
}

/** The own address points that need registering, as no lookup table settles every check of them. */
export function pointsToRegister(catalogue: CheckCatalogue): PlacedPoint[] {
  const asksForImportedClass = catalogue.checkedClasses.some((type) => type.nameAddress === undefined);
  return catalogue.sets.hierarchy.points.filter(
    (point) => point.slots.length > 0 && (!catalogue.covers(point) || (point.isOpen && asksForImportedClass)),
  );
}

export class TableWriter {
  constructor(
    private readonly image: TableImage,
    /** Where the Config will be. */
    private readonly base: number,
  ) {}

  writeSets(catalogue: CheckCatalogue): void {
    const { image, base } = this;
    const { sets, classes, checkedClasses } = catalogue;
    image.addTable(
      'points',
      Point,
      sets.hierarchy.points.map((point) => ({
        address: point.address - base,
        number: sets.numberOf(point),
        slotCount: point.slots.length,
        certainSlotCount: point.certainSlotCount,
        flags:
          (point.isOpen ? PointFlag.OPEN : 0) |
          (point.owner ? 0 : PointFlag.UNTYPED) |
          (point.isCertain ? PointFlag.CERTAIN : 0),
      })),
    );
    const records = classes.map((type) => {
      const runs = sets.runsOf(sets.membersOf([type]));
      const name = type.isLocal
        ? 0
        : type.nameAddress === undefined
          ? image.addText(type.mangledName)
          : type.nameAddress - base;
      return { name, runs: image.addRecords(Run, runs), runCount: runs.length };
    });
    image.addTable('classes', ClassSet, records);
    const names = checkedClasses
      .filter((type) => !type.isLocal)
      .map((type) => ({ hash: nameHash(type.mangledName), index: catalogue.indexOf(type) }));
    image.addTable(
      'classNames',
      ClassName,
      names.sort((a, b) => a.hash - b.hash),
    );
  }

  writeFunctionTableRules({ memory }: Module, callbacks: Callbacks['addresses']): void {
    // A copied vtable has no Points to show its extent.
    const linkage = mergeRanges([...memory.linkage, ...memory.copiedObjects.filter(({ symbol }) => isVtable(symbol))]);
    const { image, base } = this;
    image.addTable(
      'callbacks',
      Callback,
      callbacks.map((address) => ({ address: address - base })),
    );
    image.addTable(
      'linkage',
      Span,
      linkage.map(({ start, end }) => ({ start: start - base, length: end - start })),
    );
  }

  writeOwnScans(module: Module, points: readonly PlacedPoint[]): void {
    const direct = mergeRanges([
      ...points.map(({ address }) => ({ start: address - VTABLE_HEADER_SIZE, end: address + WORD })),
      ...module.memory.copiedObjects.filter(({ symbol }) => isVtable(symbol)),
    ]).map(({ start, end }) => ({ start: start - this.base, length: end - start, isIndirect: 0 }));
    const indirect = module.relocations
      .filter(({ type, symbolIndex }) => type === R_X86_64.GLOB_DAT && isVtable(module.dynamicSymbols[symbolIndex]))
      .map(({ address, symbolIndex }) => ({
        start: address - this.base,
        length: Math.min(module.dynamicSymbols[symbolIndex].size || IMPORTED_VTABLE_SIZE, 2 ** 20),
        isIndirect: 1,
      }));
    this.image.addTable('ownScans', OwnScan, [...direct, ...indirect]);
  }

  writeLookupTables({ slotTable, classTable }: CheckCatalogue): void {
    for (const { label, entries } of [slotTable, classTable]) label.address = this.base + this.image.addBulk(entries);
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

  writeSettings(
    module: Module,
    policy: Policy,
    sealed: SealedMemory,
    image: { elfHeader: number; dynamicSymbolCount: number; registersOwnPoints: boolean },
  ): void {
    const { base } = this;
    const handler = module.definedSymbols().find((symbol) => isFunction(symbol) && HANDLER_NAMES.includes(symbol.name));
    const failureOption = { abort: 0, trap: Option.TRAP, log: Option.LOG }[policy.onFailure];
    MAGIC.copy(this.image.toBuffer());
    this.image.configure({
      linkAddress: base,
      options:
        failureOption |
        (image.registersOwnPoints ? Option.REGISTERS_OWN_POINTS : 0) |
        (policy.strict ? Option.STRICT : 0) |
        (policy.debug ? Option.DEBUG : 0),
      elfHeader: image.elfHeader - base,
      dynamicSymbolCount: image.dynamicSymbolCount,
      failureHandler: handler ? handler.address - base : 0,
      sealedStart: sealed.start - base,
      sealedSize: sealed.end - sealed.start,
      imports: sealed.imports - base,
      importCount: sealed.importCount,
      mapVariables: sealed.mapVariables - base,
      state: sealed.state - base,
      registry: sealed.registry - base,
      registryMask: sealed.registryMask,
      loggedSites: sealed.loggedSites - base,
    });
  }

  /** What `--debug` prints for the members that the sets have from the start. */
  writeTrace({ sets, classes }: CheckCatalogue): void {
    const lines = classes.flatMap((type) =>
      sets.membersOf([type]).map(({ address, owner }) => {
        const vtable = `+${hex(address)} (vtable of ${printable(owner!.mangledName)})`;
        return `vtv: registered vptr ${vtable} in the set of ${printable(type.mangledName)}\n`;
      }),
    );
    if (lines.length > 0) this.image.configure({ traceText: this.image.addText(lines.join('')) });
  }
}
