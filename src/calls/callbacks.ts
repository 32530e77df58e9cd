// The functions that a correct program may put into a function table that it builds at run time.
import { VTABLE_HEADER_SIZE } from '../classes/abi.js';
import type { Hierarchy } from '../classes/hierarchy.js';
import type { CxxClass, PlacedPoint } from '../classes/model.js';
import { STB, STT, WORD } from '../elf/constants.js';
import type { Module } from '../elf/module.js';
import { type ElfSymbol, isDefined, isFunction } from '../elf/symbols.js';
import { findRange, mergeRanges, type Range, sorted, unique } from '../support/collections.js';
import { parseSignature } from '../support/signatures.js';
import { AnalysedFunction } from '../x86/analysed-function.js';
import { type CodeIndex, isAllocator } from '../x86/code-index.js';
import { MEMORY, Op } from '../x86/decode/forms.js';
import { isOnlyCompared } from '../x86/idioms.js';
import type { Value } from '../x86/flow/values.js';
import { findLabels } from './false-callbacks.js';
import { isOnlyCalledByLibrary } from './library-callbacks.js';

export interface Callbacks {
  /** This module's own, sorted. */
  readonly addresses: readonly number[];
  /** The functions of other modules whose address it takes. */
  readonly imports: readonly ElfSymbol[];
  /** The slots whose functions are no callbacks for standing there. Sorted. */
  readonly vtables: readonly Range[];
  /** The words of data that lead into the middle of a function, as those of a switch's table do. */
  readonly falseEntries: readonly Range[];
}

/** Vtables and typeinfo; and destructors, whose address only the compiler takes, for `atexit` and `throw`. */
const NO_CALLBACK = /^_ZT[VISTC]|^_ZN.*D[012]Ev$/;

const CONST_METHOD = /^_ZNV?K/;
/** A quick test, which spares most names the demangler. */
const MAY_CONSTRUCT = /^_ZN.*(C[123][EI]|D[012]Ev$)/;
const NESTED_NAME = /^_ZN[rVKRO]*/;
const THUNK_OR_LOCAL_NAME = /^_Z(T[hvc]|Z)/;

/** These would give whoever forges a table a shell, and none of them could take an object for its first argument. */
const STARTS_PROGRAMS = /^(system|popen|f?exec[lv][pe]*|posix_spawnp?)$/;

/** A library that was linked without the definition has no type for it. */
function mayBeFunction(symbol: ElfSymbol): boolean {
  return isFunction(symbol) || (symbol.type === STT.NOTYPE && symbol.binding !== STB.WEAK);
}

/** `guards` are instructions that take a function's address only to compare a slot with it. */
export function findCallbacks(code: CodeIndex, hierarchy: Hierarchy, guards: ReadonlySet<number>): Callbacks {
  const { module, references } = code;
  const { memory } = module;
  const hasRtti = hierarchy.points.some((point) => point.owner);
  const vtables = mergeRanges(
    hierarchy.points
      .filter((point) => !point.isRelative)
      .filter((point) => point.isCertain || (!hasRtti && isUsedAsVtable(code, point)))
      .map(({ address, certainSlotCount }) => ({ start: address, end: address + certainSlotCount * WORD })),
  );
  const isData = (location: number): boolean => !findRange(vtables, location) && !memory.isLinkage(location);
  const isMethod = (address: number): boolean => code.pointers.get(address).some((at) => findRange(vtables, at));
  const isGuard = (at: number): boolean => guards.has(at) || isOnlyCompared(module, at);
  const addresses = new Set<number>();
  for (const target of code.pointers.keys) {
    if (memory.isCode(target) && code.pointers.get(target).some(isData)) addresses.add(target);
  }
  for (const target of references.addressTaken.keys) {
    const isSpent = (taker: number): boolean =>
      (isMethod(target) && isGuard(taker)) || isOnlyCalledByLibrary(code, taker);
    if (!memory.isCode(target) || addresses.has(target)) continue;
    if (!references.addressTaken.get(target).every(isSpent)) addresses.add(target);
  }
  const labels = findLabels(code, addresses);
  for (const label of labels) addresses.delete(label);
  const exportedVtables = mergeRanges(
    module.dynamicSymbols
      .filter((symbol) => isDefined(symbol) && symbol.name.startsWith('_ZTV'))
      .map(({ address, size }) => ({ start: address, end: address + size })),
  );
  // Another module may take the address of whatever this one exports; for an import that is its PLT entry.
  for (const symbol of module.dynamicSymbols) {
    const mayBeTaken = memory.isCode(symbol.address) && (isFunction(symbol) || isDefined(symbol));
    const isOnlyMethod =
      (isMethod(symbol.address) && namesMethod(module, hierarchy, exportedVtables, symbol)) || needsObject(symbol);
    if (mayBeTaken && !isOnlyMethod) addresses.add(symbol.address);
  }
  const starters = new Set(
    [...module.dynamicSymbols, ...module.staticSymbols]
      .filter(({ name }) => STARTS_PROGRAMS.test(name))
      .map(({ address }) => address),
  );
  const imports = new Set(
    references.importsTaken.keys.filter(
      (index) => !references.importsTaken.get(index).every((at) => isGuard(at) || isOnlyCalledByLibrary(code, at)),
    ),
  );
  for (const { address, symbolIndex } of module.relocations)
    if (symbolIndex !== 0 && isData(address)) imports.add(symbolIndex);
  return {
    addresses: sorted([...addresses].filter((address) => !starters.has(address))),
    vtables,
    falseEntries: labels.flatMap((label) => code.pointers.get(label)).map((start) => ({ start, end: start + WORD })),
    imports: module.dynamicSymbols.filter(
      (symbol) =>
        imports.has(symbol.index) &&
        !isDefined(symbol) &&
        mayBeFunction(symbol) &&
        !NO_CALLBACK.test(symbol.name) &&
        !STARTS_PROGRAMS.test(symbol.name),
    ),
  };
}

/** A const method, a constructor or a destructor. C++ gives no plain pointer to one, so no table can hold it. */
function needsObject({ name }: ElfSymbol): boolean {
  return CONST_METHOD.test(name) || (MAY_CONSTRUCT.test(name) && !!parseSignature(name)?.isConstructorOrDestructor);
}

/** Whether a symbol of a function that a vtable lists is the method's own, and not that of an identical function. */
function namesMethod(
  module: Module,
  hierarchy: Hierarchy,
  exportedVtables: readonly Range[],
  { name, address }: ElfSymbol,
): boolean {
  if (!NESTED_NAME.test(name)) return THUNK_OR_LOCAL_NAME.test(name);
  const listings = hierarchy.listingsOf(address);
  return listings.some(({ point }) => {
    // Without RTTI nothing names the class. But one whose methods are exported exports its vtable too.
    if (!point.owner) return !!findRange(exportedVtables, point.address - WORD);
    const type = [...hierarchy.ancestorsOf(point.owner)].find((each) => isMemberOf(name, each));
    if (!type) return false;
    // A name does not say that a method is static, but then the class has more names here than its vtable has slots.
    const names = module.symbolsAt(address).map((symbol) => symbol.name);
    const count = unique(names.filter((each) => isMemberOf(each, type) && !MAY_CONSTRUCT.test(each))).length;
    return count <= 1 || count <= listings.filter((other) => other.point === point).length;
  });
}

function isMemberOf(name: string, { mangledName }: CxxClass): boolean {
  const [prefix] = NESTED_NAME.exec(name) ?? [];
  const scope = mangledName.startsWith('N') ? mangledName.slice(1, -1) : mangledName;
  return !!prefix && name.startsWith(scope, prefix.length);
}

/**
 * A table that merely looks like a vtable may be a C table, whose entries can be copied anywhere. It is taken for a
 * vtable only if it is used as one: never read, and only ever stored as the first word of a new object.
 */
function isUsedAsVtable(code: CodeIndex, { address, slots }: PlacedPoint): boolean {
  const { references, pointers } = code;
  if (pointers.has(address) || slots.some((_, slot) => references.read.has(address + slot * WORD))) return false;
  const takers = [address, address - VTABLE_HEADER_SIZE].flatMap((start) => references.addressTaken.get(start));
  return takers.length > 0 && takers.every((taker) => isStoredAsVptr(code, taker, address));
}

/** Whether the address is stored at the start of what `operator new` returned. */
function isStoredAsVptr(code: CodeIndex, taker: number, address: number): boolean {
  const routine = code.routineAt(taker);
  if (!routine?.isDecodable) return false;
  const fn = new AnalysedFunction(code, routine);
  const isFresh = ({ kind, at, offset }: Value): boolean =>
    offset === 0 && kind === 'result' && isAllocator(fn.body.calleeOf(at));
  return fn.body.forms.some(
    ({ op, first, second }, index) =>
      op === Op.Move &&
      first === MEMORY &&
      fn.flow.ofOperand(index, second).some(({ kind, offset }) => kind === 'constant' && offset === address) &&
      fn.flow.addressOf(index).some(isFresh),
  );
}
