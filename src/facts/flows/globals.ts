// Whether the instructions that name a global word are the only ones that can write it. They are not if its address
// goes anywhere, or that of an object around it: the word may be a field, or an element of an array.
import { WORD } from '../../elf/constants.js';
import { getOrCreate } from '../../support/collections.js';
import type { FunctionCache } from '../../x86/analysed-function.js';
import { Register } from '../../x86/registers.js';

/** How far from a word, in bytes, the start or end of an object around it is sought. */
const FURTHEST_START = 512;
/** The same for a function's static variable, of which the word before the guard may be only the last field. */
const LARGEST_LOCAL_STATIC = 8192;
/** A guard's address is taken at most this many instructions before the call that it is passed to. */
const NEAREST_CALL = 8;

export class Globals {
  private readonly closed = new Map<number, boolean>();
  private exported: ReadonlySet<number> | undefined;

  constructor(private readonly functions: FunctionCache) {}

  /** Whether every store to the word names it directly. */
  isClosed(address: number): boolean {
    return getOrCreate(this.closed, address, () => {
      const { module } = this.functions.code;
      if (this.isReachable(address) || module.memory.wordAt(address).kind === 'import') return false;
      const isVariable = module.symbolsAt(address).some(({ size }) => size === WORD);
      return isVariable || this.followsBoundary(address) || this.isLocalStatic(address);
    });
  }

  private isReachable(address: number): boolean {
    const { module, references, pointers } = this.functions.code;
    this.exported ??= new Set(module.dynamicSymbols.map((symbol) => symbol.address));
    return this.exported.has(address) || pointers.has(address) || references.addressTaken.has(address);
  }

  /**
   * No object spans a guard variable, so whatever leads to the word would have to lie between the two. If there is room
   * for an array, that may also be the address of its end.
   */
  private followsBoundary(address: number): boolean {
    const below = this.nearestReachable(address, -1);
    if (below === undefined || !this.isGuard(below)) return false;
    const above = address - below > 2 * WORD ? this.nearestReachable(address, 1) : undefined;
    return above === undefined || this.isGuard(above);
  }

  private nearestReachable(address: number, direction: 1 | -1): number | undefined {
    for (let distance = 1; distance <= FURTHEST_START; distance++)
      if (this.isReachable(address + direction * distance)) return address + direction * distance;
    return undefined;
  }

  /** Clang puts a function's static variable before its guard. Only a function that has the guard can name it. */
  private isLocalStatic(address: number): boolean {
    const { code } = this.functions;
    const { addressTaken, stores } = code.references;
    if (!this.isGuard(address + WORD)) return false;
    const owners = new Set(addressTaken.get(address + WORD).map((taker) => code.routineAt(taker)));
    const isByOwner = (instruction: number): boolean => owners.has(code.routineAt(instruction));
    for (let below = address - WORD; below >= address - LARGEST_LOCAL_STATIC; below -= WORD) {
      if (addressTaken.get(below).some(isByOwner) && !this.isGuard(below)) return false;
    }
    return stores.get(address).every(isByOwner);
  }

  /** Whether a word is the flag that tells if a function's static variable has been initialised. */
  private isGuard(address: number): boolean {
    const [taker] = this.functions.code.references.addressTaken.get(address);
    const [fn, index] = (taker === undefined ? undefined : this.functions.around(taker)) ?? [];
    const call = fn?.branches.find((branch) => branch > index! && branch <= index! + NEAREST_CALL);
    if (call === undefined || !fn!.body.calleeOf(call)?.name?.startsWith('__cxa_guard_')) return false;
    return fn!.flow
      .inRegister(call, Register.Rdi)
      .every(({ kind, offset }) => kind === 'constant' && offset === address);
  }
}
