// The names of the functions in a module's vtables, without their classes and parameters.
import type { Word } from '../../elf/memory.js';
import { isFunction } from '../../elf/symbols.js';
import { getOrCreate } from '../../support/collections.js';
import { parseSignature } from '../../support/signatures.js';
import type { CodeIndex } from '../../x86/code-index.js';
import type { PlacedPoint } from '../model.js';

/** What precedes the name of the function that a thunk leads to. */
const THUNK_PREFIX = /^_ZTc?(hn?\d+_|vn?\d+_n?\d+_)+/;
const STAND_IN = /^__cxa_(pure|deleted)_virtual$/;

export class MethodNames {
  /** By function, its names; undefined if some name is missing or cannot be read. */
  private readonly names = new Map<number | string, readonly string[] | undefined>();
  /** The slots in which some vtable has such a function, which may override anything. */
  private readonly doubtfulSlots = new Set<number>();

  private constructor(
    private readonly code: CodeIndex,
    points: readonly PlacedPoint[],
  ) {
    for (const { slots } of points) slots.forEach((word, slot) => this.namesOf(word) ?? this.doubtfulSlots.add(slot));
  }

  /** Undefined unless every function can be expected to have all its names. */
  static of(code: CodeIndex, points: readonly PlacedPoint[]): MethodNames | undefined {
    const { module } = code;
    const isTrusted = module.mayHaveFoldedCode() ? module.keepsFoldedNames() : module.hasLocalNames();
    return isTrusted && !points.some(({ isRelative }) => isRelative) ? new MethodNames(code, points) : undefined;
  }

  /** One for each name in each slot. */
  keysOf({ slots }: PlacedPoint): string[] {
    return slots.flatMap((word, slot) => (this.namesOf(word) ?? []).filter(isTelling).map((name) => `${slot} ${name}`));
  }

  /** The lowest slot whose name all the vtables share that have it from the same base. */
  firstSlotOf({ slots }: PlacedPoint): number {
    // A destructor that shares its body with other functions would seem to have their names.
    const tells = (names: readonly string[] = []): boolean => names.length > 0 && names.every(isTelling);
    const first = slots.findIndex((word, slot) => !this.doubtfulSlots.has(slot) && tells(this.namesOf(word)));
    return first < 0 ? Infinity : first;
  }

  private namesOf(word: Word): readonly string[] | undefined {
    if (word.kind === 'number') return [];
    if (word.kind === 'unknown') return undefined;
    if (word.kind === 'import') return getOrCreate(this.names, word.symbol.name, () => plainNames([word.symbol.name]));
    return getOrCreate(this.names, word.value, () => {
      const { isLinked, name = '' } = this.code.calleeAt(word.value);
      const symbols = this.code.module.symbolsAt(word.value).filter(isFunction);
      return plainNames(isLinked || symbols.length === 0 ? [name] : symbols.map((symbol) => symbol.name));
    });
  }
}

/** A function that is no method may share the body, and says nothing. */
function plainNames(symbols: readonly string[]): string[] | undefined {
  if (symbols.every((symbol) => STAND_IN.test(symbol))) return [];
  const mangled = symbols.filter((symbol) => symbol.startsWith('_Z'));
  const signatures = mangled.map((symbol) => parseSignature(symbol.replace(THUNK_PREFIX, '_Z')));
  if (mangled.length === 0 || signatures.includes(undefined)) return undefined;
  return signatures.map((signature) => signature!.name.replace(/\[abi:.*/s, ''));
}

/** Each destructor has a name of its own. */
function isTelling(name: string): boolean {
  return !name.startsWith('~');
}
