// What the injected run time must decide, free of its byte layouts. The tests hold the emitted code to it.
import { NO_SLOT, type Strength } from '../calls/model.js';
import { WORD } from '../elf/constants.js';
import { contains, type Range } from '../support/collections.js';

/** `either` is what no correct program does, but what the evidence at run time may not be enough to refuse. */
export type Verdict = 'pass' | 'refuse' | 'either';

export interface Vtable {
  readonly addressPoint: number;
  /** The classes with a subobject that it serves; undefined without RTTI, when it may be any class's. */
  readonly classes: readonly string[] | undefined;
  /** Without RTTI, the family that its own module puts it in. */
  readonly family?: string;
  /** Those of every part of the whole object, if they are known. */
  readonly wholeClasses?: readonly string[];
  readonly slotCount: number;
  /** Set if a copy relocation brings it from another module. */
  readonly isCopy?: boolean;
  /** With the pointers to code that happen to follow, which only the rewriter can tell from slots. */
  readonly apparentSlotCount: number;
}

export interface Region extends Range {
  /** `unprotected` is the initialised data of a module without RELRO, in which constants and variables mix. */
  readonly kind: 'code' | 'constant' | 'unprotected' | 'variable';
}

export interface Procedure extends Range {
  /** Why its address is taken: for a vtable with RTTI alone, for something else too, or never. */
  readonly use: 'method' | 'callback' | 'none';
}

export interface LoadedModule {
  readonly kind: 'hardened' | 'plain' | 'C library' | 'C++ library';
  /** The first that holds an address counts. */
  readonly regions: readonly Region[];
  readonly vtables: readonly Vtable[];
  /** The function tables of C that its file holds. */
  readonly functionTables: readonly Range[];
  /** What the loader fills in: tables such as the GOT, and its copies of other modules' vtables. */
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
  /** Whether a word of a module's image still holds what the file says. */
  isPristine(address: number): boolean;
}

export interface Check {
  readonly strength: Strength;
  readonly classes: readonly string[];
  /** Set if the classes are families of the checking module. */
  readonly isOfFamilies?: boolean;
  /** `NO_SLOT` for a read of the header. */
  readonly slot: number;
  readonly isOfMemberPointer?: boolean;
  /** Set for the checks that a known run time or a profile relaxes. */
  readonly admitsCopies?: boolean;
  readonly admitsHooks?: boolean;
  /** Set if the function tables that any module's file holds pass. */
  readonly admitsConstants?: boolean;
  /** Set if those pass with any callback in a writable entry, too. */
  readonly isClosed?: boolean;
  /** Set if other modules' vtables pass whatever their class. */
  readonly admitsForeign?: boolean;
  /** The typeinfo that generated vtables bear, if they pass. */
  readonly generator?: number | 'any';
}

/** The verdicts of one hardened module. They depend on what is loaded, and never on the map or on a hint. */
export class RuntimeModel {
  constructor(
    private readonly process: Process,
    private readonly own: LoadedModule,
    /** Refuse function tables that lie in no module. */
    private readonly isStrict = false,
  ) {}

  verify(vptr: number, check: Check): Verdict {
    const verdicts = [
      this.judgeVtable(vptr, check),
      check.strength === 'table' && this.judgeTable(vptr, check.slot),
      check.admitsConstants && this.judgeHeldTable(vptr, check.slot),
      check.isClosed && this.judgeClosed(vptr, check.slot),
      check.admitsCopies && this.judgeCopy(vptr, check),
      check.admitsHooks && this.judgeHook(vptr, check.slot),
      check.generator !== undefined && this.judgeGenerated(vptr, check),
    ];
    return verdicts.includes('pass') ? 'pass' : verdicts.includes('either') ? 'either' : 'refuse';
  }

  private judgeVtable(vptr: number, check: Check): Verdict {
    const { strength, classes, slot, isOfMemberPointer, isOfFamilies, admitsForeign } = check;
    // A vtable with no slots may end its module.
    const { module, kind } = this.locate(vptr - WORD) ?? {};
    const vtable = module?.vtables.find(({ addressPoint }) => addressPoint === vptr);
    if (!vtable) {
      // Without slots, any small number and a null or a typeinfo may be a header.
      if (slot === NO_SLOT) return kind && this.mayBeHeader(vptr, kind) ? 'either' : 'refuse';
      const isInspected = module?.kind === 'hardened' ? kind === 'unprotected' : module?.kind !== 'C library';
      return kind && kind !== 'variable' && isInspected && this.process.resemblesVtable(vptr) ? 'either' : 'refuse';
    }
    const place = vptr + slot * WORD;
    // The `static` relaxation. Such a vtable's RTTI can be written too, so its class is not held against it.
    if (kind === 'variable' && !this.process.isPristine(place)) return 'refuse';
    const servesClass =
      ((isOfFamilies || admitsForeign) && module !== this.own) ||
      (isOfFamilies
        ? classes.includes(vtable.family!)
        : (vtable.classes?.some((name) => classes.includes(name)) ?? true));
    // A member pointer may lead to another part of the object.
    const isInWhole = isOfMemberPointer ? vtable.wholeClasses?.some((name) => classes.includes(name)) : false;
    if (strength === 'class' && !servesClass && !isInWhole)
      return kind === 'variable' || isInWhole === undefined ? 'either' : 'refuse';
    // Without RTTI or a slot, only the offset of a virtual base shows a header.
    if (slot < vtable.slotCount) return vtable.classes || vtable.slotCount > 0 ? 'pass' : 'either';
    // A hardened module lists its vtables' lengths, but not those of the copies that the loader makes in it.
    const isListed = module!.kind === 'hardened' && !vtable.isCopy;
    return slot < vtable.apparentSlotCount && !isListed ? 'either' : 'refuse';
  }

  private mayBeHeader(vptr: number, kind: Region['kind']): boolean {
    const [offsetToTop, typeinfo] = [this.process.wordAt(vptr - 2 * WORD), this.process.wordAt(vptr - WORD) ?? NaN];
    const isOrdinary = vptr % WORD === 0 && offsetToTop === (offsetToTop! | 0);
    // A relative vtable's header has only eight bytes.
    const isRelative = vptr % 4 === 0 && kind !== 'variable';
    return isRelative || (isOrdinary && this.locate(typeinfo) !== undefined);
  }

  /** The call must go where it would through a vtable that the check admits. */
  private judgeCopy(vptr: number, check: Check): Verdict {
    const entryOf = (table: number): number | undefined => this.process.wordAt(table + check.slot * WORD);
    const verdictsIn = (module: LoadedModule | undefined, isOfConstants = false): Verdict[] =>
      (module?.vtables ?? [])
        .filter(({ addressPoint }) => entryOf(addressPoint) === entryOf(vptr))
        .filter(({ addressPoint }) => !isOfConstants || !this.isVariable(addressPoint))
        .map(({ addressPoint }) => this.judgeVtable(addressPoint, check));
    // The original is sought among the constants of this module and of the entry's. A hint may name any other.
    const sought = [this.own, this.locate(entryOf(vptr) ?? 0)?.module].flatMap((module) => verdictsIn(module, true));
    if (sought.includes('pass') && this.isVariable(vptr)) return 'pass';
    return this.process.modules.some((module) => verdictsIn(module).some((verdict) => verdict !== 'refuse'))
      ? 'either'
      : 'refuse';
  }

  private judgeGenerated(vptr: number, { generator, slot }: Check): Verdict {
    const entry = this.process.wordAt(vptr + slot * WORD);
    const isOutside = entry !== undefined && !this.locate(entry) && this.isVariable(vptr);
    return isOutside && (generator === 'any' || this.process.wordAt(vptr - WORD) === generator) ? 'pass' : 'refuse';
  }

  private judgeHook(vptr: number, slot: number): Verdict {
    const entry = this.process.wordAt(vptr + slot * WORD);
    return entry !== undefined && this.locate(entry)?.kind === 'code' ? this.judgeCallback(entry) : 'refuse';
  }

  /** Only a hardened module lists where its tables start. */
  private judgeHeldTable(table: number, slot: number): Verdict {
    const place = table + slot * WORD;
    const { module } = this.locate(table) ?? {};
    if (module?.kind !== 'hardened' && module?.kind !== 'plain') return 'refuse';
    if (module.vtables.some(({ addressPoint, classes }) => classes && addressPoint === table)) return 'refuse';
    if (this.isVariable(place) && !this.process.isPristine(place)) return 'refuse';
    const held = module.functionTables.find((each) => contains(each, table));
    if (held && held.start !== table && module.kind === 'hardened') return 'refuse';
    const entry = this.process.wordAt(place) ?? 0;
    if (held?.start === table && place < held.end && this.locate(entry)?.kind === 'code')
      return this.judgeCallback(entry);
    return this.judgeTable(table, slot) === 'refuse' ? 'refuse' : 'either';
  }

  private judgeClosed(table: number, slot: number): Verdict {
    const { module } = this.locate(table) ?? {};
    const place = table + slot * WORD;
    const entry = this.process.wordAt(place) ?? 0;
    const isCallback = this.locate(entry)?.kind === 'code' ? this.judgeCallback(entry) : 'refuse';
    if (module?.functionTables.some(({ start, end }) => start === table && place < end) && this.isVariable(place))
      return isCallback;
    const verdict = this.judgeHeldTable(table, slot);
    // Any word of an unhardened module's data may start a table.
    return verdict === 'refuse' && module && module.kind !== 'hardened' && isCallback !== 'refuse' ? 'either' : verdict;
  }

  private isVariable(address: number): boolean {
    return (this.locate(address)?.kind ?? 'variable') === 'variable';
  }

  private judgeTable(table: number, slot: number): Verdict {
    const place = table + slot * WORD;
    const entry = this.process.wordAt(place);
    if (entry === undefined) return 'refuse';
    const { module, kind } = this.locate(table) ?? {};
    if (!module) return this.isStrict ? 'refuse' : this.judgeCallback(entry);
    if (kind === 'variable') return this.judgeCallback(entry);
    const target = this.locate(entry);
    // An unhardened module's GOT cannot be told from its tables, so neither may lead just anywhere in the C library.
    const isNoTable = {
      hardened: isOffLimits(module, table, place),
      plain: target?.module.kind === 'C library' && target.kind === 'code',
      'C library': true,
      'C++ library': true,
    }[module.kind];
    if (isNoTable) return target?.kind === 'code' ? this.judgeCallback(entry) : 'refuse';
    if (module.kind === 'hardened' && module.regions.some((region) => region.kind === 'unprotected'))
      return this.judgeCallback(entry);
    // A hardened module rules out the tables of its `switch` statements, which lead into the middle of functions.
    const mayBeOfSwitch = module.kind === 'hardened' && target?.kind === 'code' && this.judgeCallback(entry) !== 'pass';
    return mayBeOfSwitch ? 'either' : 'pass';
  }

  /** Judges an entry that an attacker may have written. */
  private judgeCallback(entry: number): Verdict {
    const { module, kind } = this.locate(entry) ?? {};
    if (!module || kind !== 'code') return 'pass'; // it is generated code, or cannot run
    if (this.own.importedCallbacks.includes(entry)) return 'pass';
    if (module.kind === 'C library')
      return this.process.modules.some((other) => other !== this.own && other.constantImports.includes(entry))
        ? 'pass'
        : 'refuse';
    const procedure = module.procedures.find((each) => contains(each, entry));
    if (!procedure) return 'either';
    if (procedure.start !== entry) return 'refuse';
    // Only an unhardened module's constants are searched for its methods.
    const hasWritableVtables = module.vtables.some(({ addressPoint }) => this.isVariable(addressPoint));
    if (procedure.use === 'method') return module.kind !== 'hardened' && hasWritableVtables ? 'either' : 'refuse';
    return procedure.use === 'callback' || module.kind !== 'hardened' ? 'pass' : 'refuse';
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
