// What the injected run time must decide, free of its byte layouts. The tests hold the emitted code to it.
import type { Strength } from '../calls/model.js';
import { WORD } from '../elf/constants.js';
import { contains, getOrCreate, type Range } from '../support/collections.js';

/** `either` is what no correct program does, but what the evidence at run time may not be enough to refuse. */
export type Verdict = 'pass' | 'refuse' | 'either';

export interface Vtable {
  readonly addressPoint: number;
  /** The classes with a subobject that it serves; undefined without RTTI, when it may be any class's. */
  readonly classes: readonly string[] | undefined;
  readonly slotCount: number;
  /** With the pointers to code that happen to follow, which only the rewriter can tell from slots. */
  readonly apparentSlotCount: number;
}

export interface Region extends Range {
  /** `unprotected` is the initialised data of a module without RELRO, in which constants and variables mix. */
  readonly kind: 'code' | 'constant' | 'unprotected' | 'variable';
}

export interface Procedure extends Range {
  /** Why its address is taken: for a vtable with RTTI alone, for something else (as a fold may hide), or never. */
  readonly use: 'method' | 'callback' | 'none';
}

export interface LoadedModule {
  readonly kind: 'hardened' | 'plain' | 'C library' | 'C++ library';
  /** The first that holds an address counts. */
  readonly regions: readonly Region[];
  readonly vtables: readonly Vtable[];
  /** The constant function tables of C. */
  readonly functionTables: readonly Range[];
  /** The loader's tables, such as the GOT. */
  readonly linkage: readonly Range[];
  /** The list may be incomplete. */
  readonly procedures: readonly Procedure[];
  /** The C functions of other modules whose address it takes, and `free`. */
  readonly importedCallbacks: readonly number[];
  /** The addresses in other modules that it keeps in read-only words, those of its PLT apart. */
  readonly constantImports: readonly number[];
  readonly needs: readonly LoadedModule[];
}

export interface Process {
  /** Those loaded at present, the program first. */
  readonly modules: readonly LoadedModule[];
  /** Undefined if the memory cannot be read. */
  wordAt(address: number): number | undefined;
  /** Whether something that is no vtable has the shape of one. */
  resemblesVtable(address: number): boolean;
}

export interface Check {
  readonly strength: Strength;
  readonly classes: readonly string[];
  readonly slot: number;
}

/** The set that checks without a class consult. */
export const ALL_VTABLES = Symbol('all vtables');
export type SetName = string | typeof ALL_VTABLES;

export class SealedError extends Error {}

/** The run time of one hardened module. */
export class RuntimeModel {
  private readonly sets = new Map<SetName, Map<number, Vtable>>();
  private isWritable = true;

  constructor(
    private readonly process: Process,
    private readonly own: LoadedModule,
    /** Refuse function tables that lie in no module. */
    private readonly isStrict = false,
  ) {}

  changePermission(permission: 'read-write' | 'read-only'): void {
    this.isWritable = permission === 'read-write';
  }

  registerPair(set: SetName, vtable: Vtable): void {
    this.registerSet(set, [vtable]);
  }

  registerSet(set: SetName, vtables: readonly Vtable[]): void {
    if (!this.isWritable) throw new SealedError('the sets are sealed');
    const members = getOrCreate(this.sets, set, () => new Map<number, Vtable>());
    for (const vtable of vtables) members.set(vtable.addressPoint, vtable);
  }

  membersOf(set: SetName): Vtable[] {
    return [...(this.sets.get(set)?.values() ?? [])];
  }

  /** Registers what cannot be unloaded before this module, and seals it. This changes no verdict, only the speed. */
  initialise(): void {
    if (!this.isWritable) return;
    const permanent = new Set([this.process.modules[0], this.own]);
    for (const module of permanent) {
      for (const needed of module.needs) permanent.add(needed);
      const vtables = module.vtables.filter(({ slotCount }) => slotCount > 0);
      this.registerSet(ALL_VTABLES, vtables);
      for (const vtable of vtables) for (const name of vtable.classes ?? []) this.registerPair(name, vtable);
    }
    this.changePermission('read-only');
  }

  verify(vptr: number, check: Check): Verdict {
    const asVtable = this.judgeVtable(vptr, check);
    if (asVtable === 'pass' || check.strength !== 'table') return asVtable;
    const asTable = this.judgeTable(vptr, check.slot);
    return asTable === 'refuse' ? asVtable : asTable;
  }

  private judgeVtable(vptr: number, { strength, classes, slot }: Check): Verdict {
    const sets: readonly SetName[] = strength === 'class' ? classes : [ALL_VTABLES];
    const registered = sets.map((set) => this.sets.get(set)?.get(vptr)).find((member) => member);
    // A vtable with no slots may end its module.
    const { module, kind } = this.locate(vptr - WORD) ?? {};
    const vtable = registered ?? module?.vtables.find(({ addressPoint }) => addressPoint === vptr);
    if (!vtable) {
      const isInspected = module?.kind === 'hardened' ? kind === 'unprotected' : module?.kind !== 'C library';
      return kind && kind !== 'variable' && isInspected && this.process.resemblesVtable(vptr) ? 'either' : 'refuse';
    }
    const servesClass = vtable.classes?.some((name) => classes.includes(name)) ?? true;
    if (strength === 'class' && !registered && !servesClass) return 'refuse';
    if (slot >= vtable.slotCount) return slot < vtable.apparentSlotCount ? 'either' : 'refuse';
    // The destructors of an abstract class are left null, and never called.
    return this.process.wordAt(vptr + slot * WORD) === 0 ? 'either' : 'pass';
  }

  private judgeTable(table: number, slot: number): Verdict {
    const place = table + slot * WORD;
    const entry = this.process.wordAt(place);
    if (entry === undefined) return 'refuse';
    const { module, kind } = this.locate(table) ?? {};
    if (!module) return this.isStrict ? 'refuse' : this.judgeCallback(entry);
    // They hand out no constant tables, but musl keeps the first thread's variables among its own.
    if (kind !== 'variable' && (module.kind === 'C library' || module.kind === 'C++ library')) return 'refuse';
    if (module.kind === 'hardened') {
      if (isOffLimits(module, table, place)) return 'refuse';
      const isProtected = kind !== 'variable' && module.regions.every((region) => region.kind !== 'unprotected');
      if (!isProtected) return this.judgeCallback(entry);
    } else if (kind === 'variable' || this.locate(entry)?.module.kind === 'C library') {
      // An unhardened module's GOT cannot be told from its tables, so neither may lead just anywhere in the C library.
      return kind === 'variable' || this.locate(entry)?.kind === 'code' ? this.judgeCallback(entry) : 'either';
    }
    return module.functionTables.some(({ start, end }) => start === table && place < end) ? 'pass' : 'either';
  }

  /** Judges an entry that an attacker may have written. */
  private judgeCallback(entry: number): Verdict {
    const { module, kind } = this.locate(entry) ?? {};
    if (!module) return 'pass'; // it may be generated code
    if (kind !== 'code') return 'either';
    if (this.own.importedCallbacks.includes(entry)) return 'pass';
    if (module.kind === 'C library')
      return this.process.modules.some((other) => other !== this.own && other.constantImports.includes(entry))
        ? 'pass'
        : 'refuse';
    const procedure = module.procedures.find((each) => contains(each, entry));
    if (!procedure) return 'either';
    if (procedure.start !== entry || procedure.use === 'method') return 'refuse';
    if (procedure.use === 'callback') return 'pass';
    return module.kind === 'hardened' ? 'refuse' : 'either';
  }

  private locate(address: number): { module: LoadedModule; kind: Region['kind'] } | undefined {
    for (const module of this.process.modules) {
      const region = module.regions.find((each) => contains(each, address));
      if (region) return { module, kind: region.kind };
    }
    return undefined;
  }
}

/** No function table starts in, or reaches into, a vtable or the loader's tables. */
function isOffLimits({ vtables, linkage }: LoadedModule, table: number, place: number): boolean {
  const overlaps = ({ addressPoint, slotCount, classes }: Vtable): boolean => {
    const extent = { start: addressPoint - 2 * WORD, end: addressPoint + slotCount * WORD };
    // What seems a vtable without RTTI may be the rest of a function table, after two null entries.
    return contains(extent, table) || (classes !== undefined && contains(extent, place));
  };
  return linkage.some((range) => contains(range, table) || contains(range, place)) || vtables.some(overlaps);
}
