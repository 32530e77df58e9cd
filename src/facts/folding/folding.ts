// Identical code folding, by the linker or by GCC, merges twins: functions whose code is the same. One body then serves
// several signatures. This says how far what is known about a function by its names, or by the vtables that list it, can be trusted.
import type { Hierarchy } from '../../classes/hierarchy.js';
import type { CxxClass } from '../../classes/model.js';
import type { DebugInfo } from '../../dwarf/types.js';
import { STB, WORD } from '../../elf/constants.js';
import type { Module } from '../../elf/module.js';
import { type ElfSymbol, isFunction } from '../../elf/symbols.js';
import { append, getOrCreate, unique } from '../../support/collections.js';
import { parseSignature } from '../../support/signatures.js';
import type { CodeIndex, Routine } from '../../x86/code-index.js';
import { isOnlyCompared, isTakenWhole } from '../../x86/idioms.js';
import { mayHaveBeenFolded } from './signs.js';

const INTERNAL_NAME = /^_ZZ|^_Z(N[^L]*\d\w*)?L\d|_GLOBAL__N|\$_\d|^(?!_Z)/;
const LTO_NAME = /\.lto_priv\.|^<artificial>$|^ld-temp\.o$|\.ltrans\d/;

export class Folding {
  readonly linkerCanFold: boolean;
  /** True if the linker may have merged functions that have nothing to do with each other. */
  readonly byLinker: boolean;
  /** True unless the file shows that no Clang compiled it. */
  readonly mayBeClang: boolean;
  private readonly hasLocalNames: boolean;
  private readonly keepsAllNames: boolean;
  private readonly bindingShowsLinkage: boolean;
  private readonly hiders = new Map<number, boolean>();
  private methodTakers: Map<Routine | undefined, number[]> | undefined;
  private readonly module: Module;
  private readonly exported: ReadonlySet<number>;

  constructor(
    private readonly code: CodeIndex,
    private readonly hierarchy: Hierarchy,
    debug: DebugInfo | undefined,
  ) {
    const module = (this.module = code.module);
    const section = module.file.section('.comment');
    const comment = section && module.file.contentsOf(section).toString('latin1');
    this.linkerCanFold = module.mayHaveFoldedCode();
    this.mayBeClang = comment === undefined || comment.includes('clang');
    this.hasLocalNames = module.hasLocalNames();
    this.keepsAllNames = module.keepsFoldedNames();
    // Names tell more than line tables do, and are quicker to read.
    this.byLinker = this.linkerCanFold && mayHaveBeenFolded(code, hierarchy, this.keepsAllNames ? undefined : debug);
    // mold makes every symbol local that it does not export. Link-time optimisation really makes them private,
    // and its signs may be among the symbols that were left out.
    this.bindingShowsLinkage =
      !comment?.includes('mold') ||
      module.hasSelectedSymbols ||
      module.staticSymbols.some(({ name }) => LTO_NAME.test(name));
    this.exported = new Set(module.dynamicSymbols.filter(isFunction).map(({ address }) => address));
  }

  namesOf(entry: number): ElfSymbol[] {
    return this.module.symbolsAt(entry).filter(isFunction);
  }

  /** Whether the linker either cannot fold, or would have left a second name on this function if it had. */
  isSurelyUnfolded(entry: number): boolean {
    return !this.linkerCanFold || (this.keepsAllNames && this.namesOf(entry).length === 1);
  }

  /** Whether the linker may have folded into a function one whose name is gone. */
  mayHideTwin(entry: number): boolean {
    return !(this.keepsAllNames && this.namesOf(entry).length > 0) && this.mayServeBeyondVtables(entry);
  }

  /** Whether a folded function may have users that the vtables that list it say nothing of. */
  mayServeBeyondVtables(entry: number): boolean {
    if (!this.mayServeSeveral(entry)) return false;
    return getOrCreate(this.hiders, entry, () => this.isCalledDirectly(entry) || this.isPointedAtOutsideVtables(entry));
  }

  /** Whether a method may also be the callback of a C table. GCC merges the two by itself, whatever the linker. */
  mayHideCallback(entry: number, isComparison: (taker: number) => boolean): boolean {
    const isDoubtful = this.hierarchy.listingsOf(entry).some(({ point }) => !point.isCertain);
    return isDoubtful || this.isPointedAtOutsideVtables(entry, isComparison);
  }

  /** The instructions of a function that take a method's address, and do not compare it at once. */
  methodTakersIn(routine: Routine): readonly number[] {
    if (!this.methodTakers) {
      this.methodTakers = new Map();
      for (const taker of this.hierarchy
        .certainMethods()
        .flatMap((entry) => this.code.references.addressTaken.get(entry)))
        if (!isOnlyCompared(this.module, taker)) append(this.methodTakers, this.code.routineAt(taker), taker);
    }
    return this.methodTakers.get(routine) ?? [];
  }

  /** Whether a body may stand for several functions, one of which may call through a C table. */
  private mayServeSeveral(entry: number): boolean {
    if (this.isSurelyUnfolded(entry)) return false;
    return this.byLinker || this.namesOf(entry).length > 1 || this.isExportedAsNoMethod(entry);
  }

  /** Whether a virtual function may also stand in for one of a class other than the one that its name says. */
  mayHideMethod(entry: number): boolean {
    const listings = this.hierarchy.listingsOf(entry);
    if (!this.linkerCanFold || this.keepsAllNames || listings.length === 0) return false;
    if (listings.length === 1) return !this.hasOnlyListedNames(entry);
    const named = this.namesOf(entry).flatMap(({ name }) => this.classesOfMethod(name));
    return !listings.every(
      ({ point, slot }) => slot === listings[0].slot && point.classes.some((type) => named.includes(type)),
    );
  }

  /**
   * Whether a virtual function may also be an inline method of a class that has no vtable here. With `-flto`, GCC
   * merges the two by itself, unless another module may replace the function.
   */
  mayHideUnlistedMethod(entry: number): boolean {
    if ((this.module.kind === 'library' && this.exported.has(entry)) || this.code.calleeAt(entry).isLinked)
      return false;
    // The names of both survive, unless they have been stripped.
    const scopes = unique(this.namesOf(entry).map(({ name }) => parseSignature(name)?.scope));
    return !this.hasLocalNames || (scopes.length > 1 && !this.hasOnlyListedNames(entry));
  }

  /**
   * Whether GCC may have sent the callers of a private twin here and dropped the twin. Such twins make their virtual
   * calls through the same class, but may have been declared with different subclasses of it.
   */
  mayHaveAbsorbedTwin(entry: number): boolean {
    // The twin of a public function keeps its name, unless that has been stripped.
    if (!this.isPrivate(entry)) return !this.hasLocalNames && this.isCalledDirectly(entry);
    const users = this.code.callersOf(entry).length + Number(this.code.pointers.has(entry));
    return users > 1 || this.mayHaveFarCallers(entry);
  }

  /** Clang drops and replaces the parameters of a private function without renaming it. */
  mayHaveChangedParameters(entry: number): boolean {
    if (!this.mayBeClang) return false;
    if (this.isPrivate(entry) && (this.allCallersKnown(entry) || this.mayHaveFarCallers(entry))) return true;
    // It may since have been folded into a function that anyone can call.
    const names = this.linkerCanFold ? this.namesOf(entry) : [];
    return names.length > 1 && names.some((name) => this.isPrivateName(name));
  }

  /** Whether the compiler may have known all of a function's callers. */
  private isPrivate(entry: number): boolean {
    return this.namesOf(entry).every((name) => this.isPrivateName(name));
  }

  private isPrivateName({ binding, name }: ElfSymbol): boolean {
    return binding === STB.LOCAL && (this.bindingShowsLinkage || INTERNAL_NAME.test(name));
  }

  /** Whether a function stands for nothing but its names, and takes what they say. */
  isTrueToItsNames(entry: number): boolean {
    return this.isSurelyUnfolded(entry) && !this.mayHaveAbsorbedTwin(entry) && !this.mayHaveChangedParameters(entry);
  }

  isExported(entry: number): boolean {
    return this.exported.has(entry);
  }

  allCallersKnown(entry: number): boolean {
    const { pointers, references } = this.code;
    return !this.exported.has(entry) && !pointers.has(entry) && !references.addressTaken.has(entry);
  }

  /** The large code model's calls look like any other use of a function's address. */
  mayHaveFarCallers(entry: number): boolean {
    return this.code.references.addressTaken.get(entry).some((taker) => isTakenWhole(this.module, taker));
  }

  /** A call through the PLT names its target, so it cannot be meant for a twin. */
  private isCalledDirectly(entry: number): boolean {
    const { calls, jumps } = this.code.references;
    if (jumps.has(entry) || this.mayHaveFarCallers(entry)) return true;
    return calls.get(entry).some((call) => this.code.pltEntryAround(call, entry) === undefined);
  }

  /** `isComparison` may clear an instruction that takes the address, and is not seen to compare it at once. */
  isPointedAtOutsideVtables(entry: number, isComparison?: (taker: number) => boolean): boolean {
    return this.isExportedAsNoMethod(entry) || this.isTakenOutsideVtables(entry, isComparison);
  }

  /** Whether this module puts a function's address anywhere but into a vtable or a guard. */
  isTakenOutsideVtables(entry: number, isComparison?: (taker: number) => boolean): boolean {
    const listed = this.hierarchy.listingsOf(entry).map(({ point, slot }) => point.address + slot * WORD);
    const locations = this.code.pointers.get(entry);
    const isElsewhere = (location: number): boolean =>
      !listed.includes(location) && !this.module.memory.isLinkage(location);
    return (
      locations.some(isElsewhere) ||
      this.code.references.addressTaken.get(entry).some((at) => !isOnlyCompared(this.module, at) && !isComparison?.(at))
    );
  }

  /** Whether other modules may call a virtual function by the name of something else that was folded into it. */
  private isExportedAsNoMethod(entry: number): boolean {
    const isVirtual = (): boolean => this.hierarchy.listingsOf(entry).some(({ point }) => point.isCertain);
    return this.exported.has(entry) && isVirtual() && !this.hasOnlyListedNames(entry);
  }

  /** Whether each name of a function is a thunk's, or a method's of a class whose vtable lists it. */
  private hasOnlyListedNames(entry: number): boolean {
    const owners = this.hierarchy.listingsOf(entry).flatMap(({ point }) => (point.owner ? point.classes : []));
    const isMethod = (name: string): boolean =>
      owners.length > 0
        ? this.classesOfMethod(name).some((type) => owners.includes(type))
        : this.hierarchy.untypedVtablesOf(parseSignature(name)?.scope ?? '').length > 0;
    return this.namesOf(entry).every(({ name }) => name.startsWith('_ZT') || isMethod(name));
  }

  private classesOfMethod(symbol: string): readonly CxxClass[] {
    return this.hierarchy.classesNamed(parseSignature(symbol)?.scope ?? '');
  }
}
