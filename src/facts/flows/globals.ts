// Whether the instructions that name a global word are the only ones that can write it. They are not if its address
// goes anywhere, or that of an object around it: the word may be a field, or an element of an array.
import { WORD } from '../../elf/constants.js';
import { getOrCreate, unique } from '../../support/collections.js';
import type { AnalysedFunction, FunctionCache } from '../../x86/analysed-function.js';
import type { Routine } from '../../x86/code-index.js';
import { isIndexed, widthOf } from '../../x86/idioms.js';
import { Register } from '../../x86/registers.js';

/** How far from a word, in bytes, the start or end of an object around it is sought. */
const FURTHEST_START = 512;
/** A guard's address is taken at most this many instructions before the call that it is passed to. */
const NEAREST_CALL = 8;
const WIDEST_STORE = 64;
/** libgcc's, which is the smallest. */
const UNWINDERS_RECORD = 6 * WORD;

export class Globals {
  private readonly closed = new Map<number, boolean>();
  private exported: ReadonlySet<number> | undefined;

  constructor(private readonly functions: FunctionCache) {}

  /** Whether every store to the word names it directly. */
  isClosed(address: number): boolean {
    return getOrCreate(this.closed, address, () => {
      const { module } = this.functions.code;
      if (this.isReachable(address) || module.memory.wordAt(address).kind === 'import') return false;
      const size = Math.max(0, ...module.symbolsAt(address).map((symbol) => symbol.size));
      if (size === WORD) return true;
      // A cast from a later base, or from a link in a list, leads back to the start.
      if ((this.nearestReachable(address, 1) ?? Infinity) < address + size) return false;
      return !this.isWrittenFromBelow(address) && (this.followsBoundary(address) || this.isLocalStatic(address));
    });
  }

  /** One vector may fill several fields. */
  private isWrittenFromBelow(address: number): boolean {
    const { module, references } = this.functions.code;
    for (let distance = WORD; distance < WIDEST_STORE; distance += WORD)
      if (references.stores.get(address - distance).some((store) => widthOf(module, store) > distance)) return true;
    return false;
  }

  private isReachable(address: number): boolean {
    const { module, references, pointers } = this.functions.code;
    this.exported ??= new Set(module.dynamicSymbols.map((symbol) => symbol.address));
    if (this.exported.has(address) || pointers.has(address) || references.addressTaken.has(address)) return true;
    return references.stores.get(address).some((store) => isIndexed(module, store));
  }

  /**
   * No object spans a variable of the compiler's own, so whatever leads to the word would have to lie between the two.
   * If there is room for an array, that may also be the address of its end.
   */
  private followsBoundary(address: number): boolean {
    const below = this.nearestReachable(address, -1);
    if (below === undefined) return false;
    const size = this.isGuard(below) ? WORD : this.isUnwindersRecord(below) ? UNWINDERS_RECORD : undefined;
    if (size === undefined) return false;
    const above = address - below > size + WORD ? this.nearestReachable(address, 1) : undefined;
    return above === undefined || this.isGuard(above);
  }

  private nearestReachable(address: number, direction: 1 | -1): number | undefined {
    for (let distance = 1; distance <= FURTHEST_START; distance++)
      if (this.isReachable(address + direction * distance)) return address + direction * distance;
    return undefined;
  }

  /**
   * Clang puts a function's static variable before its guard, and only a function that has the guard can name it. The
   * word is that variable if it is written just before the guard is released, and no larger object may end with it.
   */
  private isLocalStatic(address: number): boolean {
    const { code } = this.functions;
    const { addressTaken, stores } = code.references;
    if (!this.isGuard(address + WORD)) return false;
    const owners = unique(addressTaken.get(address + WORD).map((taker) => code.routineAt(taker)));
    const start = code.module.file.loadAt(address)?.address ?? 0;
    const mayBeAround = (below: number): boolean =>
      below >= start &&
      below < address &&
      !code.module.memory.isReadOnly(below) &&
      this.isReachable(below) &&
      !this.isGuard(below);
    const namesOther = (owner: Routine | undefined): boolean => {
      const body = owner?.isDecodable ? this.functions.of(owner).body : undefined;
      const numbersIn = (index: number): number[] => [
        body!.fixedAddress(index) ?? body!.displacement(index),
        body!.immediate(index),
      ];
      return !body || body.forms.some((_, index) => numbersIn(index).some(mayBeAround));
    };
    return (
      stores.get(address).every((store) => owners.includes(code.routineAt(store))) &&
      stores.get(address).some((store) => this.nextCalleeOf(store, Infinity)?.[2] === '__cxa_guard_release') &&
      !owners.some(namesOther)
    );
  }

  /** The first branch after an instruction, if it comes soon, with the name of what it calls. */
  private nextCalleeOf(
    instruction: number | undefined,
    within: number,
  ): [AnalysedFunction, number, string] | undefined {
    const [fn, index] = (instruction === undefined ? undefined : this.functions.around(instruction)) ?? [];
    const call = fn?.branches.find((branch) => branch > index! && branch <= index! + within);
    return call === undefined ? undefined : [fn!, call, fn!.body.calleeOf(call)?.name ?? ''];
  }

  /** Whether an address is the room that a static program's start-up code gives the unwinder, along with `.eh_frame`. */
  private isUnwindersRecord(address: number): boolean {
    const { module, references } = this.functions.code;
    const frames = module.file.section('.eh_frame');
    const [taker, ...others] = references.addressTaken.get(address);
    const [fn, call] = this.nextCalleeOf(taker, NEAREST_CALL) ?? [];
    if (!fn || !frames || others.length > 0) return false;
    const isWithin = (register: Register, start: number, size: number): boolean =>
      fn.flow
        .inRegister(call!, register)
        .every(({ kind, offset }) => kind === 'constant' && offset >= start && offset < start + size);
    return isWithin(Register.Rdi, frames.address, frames.size) && isWithin(Register.Rsi, address, 1);
  }

  /** Whether a word is the flag that tells if a function's static variable has been initialised. */
  private isGuard(address: number): boolean {
    const [taker] = this.functions.code.references.addressTaken.get(address);
    const [fn, call, name] = this.nextCalleeOf(taker, NEAREST_CALL) ?? [];
    if (!name?.startsWith('__cxa_guard_')) return false;
    return fn!.flow
      .inRegister(call!, Register.Rdi)
      .every(({ kind, offset }) => kind === 'constant' && offset === address);
  }
}
