// What the file itself says: the meaning of a constant, and what static data holds before any code has run. It holds if
// no object that code can reach through one address stretches further than `reachOf` says.
import type { Hierarchy } from '../../classes/hierarchy.js';
import { dataObjects } from '../../classes/vtables.js';
import { PF, SHF, STT, WORD } from '../../elf/constants.js';
import type { Word } from '../../elf/memory.js';
import { isDefined } from '../../elf/symbols.js';
import { countUpTo, findRange, type Range } from '../../support/collections.js';
import type { CodeIndex } from '../../x86/code-index.js';
import { type Kind, Kinds, NO_KIND } from './kinds.js';
import { Fact, Trait } from './model.js';

/** A fact that needs no node but its subject. */
export interface Meaning {
  readonly fact: Fact.Mark | Fact.Static | Fact.Function | Fact.Vptr;
  readonly operand: number;
}

const UNKNOWN: Meaning = { fact: Fact.Mark, operand: Trait.Unknown };
/** How many bytes an object without a symbol is taken to have at most. */
const LARGEST_UNNAMED = { constant: 4096, variable: 2 ** 20 } as const;
/** Constants that have no pointer within this many bytes are text or numbers. */
const FURTHEST_POINTER = 64 * WORD;
const HIGHEST_ADDRESS = 2 ** 31 - 1;

export class Image {
  readonly kinds: Kinds;
  private objects: readonly Range[] | undefined;
  private readonly sections: readonly Range[];
  private readonly pointAddresses: readonly number[];
  private readonly numbers = new Map<number, number>();

  constructor(
    private readonly code: CodeIndex,
    private readonly hierarchy: Hierarchy,
  ) {
    this.kinds = new Kinds(hierarchy);
    this.pointAddresses = hierarchy.points.map(({ address }) => address);
    this.sections = code.module.file.sections
      .filter(({ flags }) => flags & SHF.ALLOC && !(flags & SHF.TLS))
      .map(({ address, size }) => ({ start: address, end: address + size }))
      .sort((a, b) => a.start - b.start);
    code.routines.forEach(({ entry }, number) => this.numbers.set(entry, number));
  }

  /** The position among the module's functions of the one that starts at an address. */
  functionAt(entry: number | undefined): number | undefined {
    return entry === undefined ? undefined : this.numbers.get(entry);
  }

  /** The same for the function that a pointer leads to. Undefined if that may be another module's. */
  calleeAt(address: number): number | undefined {
    const isOwn = this.numbers.has(address) && !this.code.calleeAt(address).isLinked;
    return isOwn ? this.numbers.get(address) : undefined;
  }

  /** How many slots of a table pass for those of a vtable of any class, although it may be a C function table. */
  lookalikeSlotsAt(address: number): number {
    const point = this.hierarchy.pointAt(address);
    return point && !point.owner && this.isConstant(address) ? point.slots.length : 0;
  }

  /** Whether a function's address can only have been read from tables that may be vtables. */
  isOnlyListed(entry: number): boolean {
    const { pointers, references } = this.code;
    const listings = this.hierarchy.listingsOf(entry);
    const isSlot = (location: number): boolean =>
      listings.some(({ point, slot }) => slot < point.certainSlotCount && point.address + slot * WORD === location);
    return listings.length > 0 && !references.addressTaken.has(entry) && pointers.get(entry).every(isSlot);
  }

  /** Whether an address lies in another module's table of the vptrs that constructors pass to those of their bases. */
  isInForeignVtt(word: Word): boolean {
    return word.kind === 'import' && word.symbol.name.startsWith('_ZTT');
  }

  importAt(location: number, offset: number): Word {
    const word = this.code.module.memory.wordAt(location);
    return word.kind === 'import' ? { ...word, addend: word.addend + offset } : { kind: 'unknown' };
  }

  vtableKindOf(word: Word): Kind {
    if (word.kind === 'import') return this.kinds.ofImport(word.symbol.name, word.addend);
    return word.kind === 'address' ? this.kinds.ofPoint(this.hierarchy.pointAt(word.value)) : NO_KIND;
  }

  /** Undefined for what is no address. */
  meaningOf(word: Word): Meaning | undefined {
    if (word.kind === 'number') return undefined;
    if (word.kind === 'unknown') return UNKNOWN;
    const kind = this.vtableKindOf(word);
    if (kind !== NO_KIND) return { fact: Fact.Vptr, operand: kind };
    const { memory } = this.code.module;
    if (word.kind === 'import' || word.value > HIGHEST_ADDRESS) return UNKNOWN;
    if (memory.isCode(word.value)) return { fact: Fact.Function, operand: word.value };
    const { pointerLocations } = this.code;
    const nextPointer = pointerLocations.at(countUpTo(pointerLocations, word.value - 1)) ?? Infinity;
    const isText = nextPointer > word.value + FURTHEST_POINTER && memory.isReadOnly(word.value);
    return isText ? UNKNOWN : { fact: Fact.Static, operand: word.value };
  }

  initialAt(address: number): Meaning | undefined {
    const { memory, file } = this.code.module;
    if (findRange(memory.copiedObjects, address)) return UNKNOWN;
    const isZeroed = file.offsetOf(address, WORD) === undefined && !memory.isRelocated(address);
    return isZeroed ? undefined : this.meaningOf(memory.wordAt(address));
  }

  isConstant(address: number): boolean {
    return this.code.module.memory.isReadOnly(address);
  }

  /** The bytes that a pointer to an address may lead to. With an index, it may lie beside the array that is meant. */
  reachOf(address: number, isIndexed: boolean): Range {
    this.objects ??= dataObjects(this.code.module);
    const object = findRange(this.objects, address);
    if (object && !isIndexed) return object;
    const section = findRange(this.sections, address) ?? { start: 0, end: Infinity };
    // What is taken off an index can move an array's address into an earlier section.
    const mayLieBefore = isIndexed && ((this.code.module.file.loadAt(address)?.flags ?? 0) & PF.W) !== 0;
    const largest = LARGEST_UNNAMED[this.isConstant(address) ? 'constant' : 'variable'];
    const limit = mayLieBefore ? Infinity : section.end;
    // Many ranges then end together, which makes them cheap to join.
    const end = Math.max(Math.min((Math.ceil(address / largest) + 1) * largest, limit), object?.end ?? 0);
    if (!isIndexed) return { start: address, end };
    return {
      start: findRange(this.objects, address - 1)?.start ?? object?.start ?? Math.max(address - largest, section.start),
      end,
    };
  }

  /** The variables that other modules can name. */
  exportedData(): number[] {
    const { dynamicSymbols, memory } = this.code.module;
    return dynamicSymbols
      .filter(
        (symbol) => isDefined(symbol) && symbol.type === STT.OBJECT && !findRange(memory.copiedObjects, symbol.address),
      )
      .map(({ address }) => address);
  }

  /** What the initial values of thread-local variables point to. */
  heldByThreads(): number[] {
    const { file, memory } = this.code.module;
    return file.sections
      .filter(({ flags }) => flags & SHF.TLS)
      .flatMap(({ address, size }) => this.dataPointersIn({ start: address, end: address + size }))
      .map((location) => memory.addressAt(location)!);
  }

  /** The words within a range that hold the address of more data. */
  dataPointersIn({ start, end }: Range): number[] {
    const { pointerLocations, module } = this.code;
    const leadsToData = (location: number): boolean => {
      const target = module.memory.addressAt(location);
      return target !== undefined && !module.memory.isCode(target) && !module.memory.isLinkage(location);
    };
    return pointerLocations
      .slice(countUpTo(pointerLocations, start - 1), countUpTo(pointerLocations, end - 1))
      .filter(leadsToData);
  }

  /** The kinds whose vptrs can be made from an address: it lies in their vtable group, before an address point. */
  kindsAfter(address: number): Kind[] {
    const next = this.hierarchy.points.at(countUpTo(this.pointAddresses, address - 1));
    const group = next && next.address < this.reachOf(address, false).end ? next.group : [];
    return group
      .map((point) => this.kinds.ofPoint(this.hierarchy.pointAt(point.address)))
      .filter((kind) => kind !== NO_KIND);
  }

  /** What one slot of a kind's own vtables may hold, or any slot: a function's number, or undefined if it is not known. */
  methodsOf(kind: Kind, slot?: number): (number | undefined)[] {
    return this.kinds
      .pointsOf(kind)
      .flatMap(({ slots }) => (slot === undefined ? slots : slots.slice(slot, slot + 1)))
      .flatMap((word) => {
        if (word.kind === 'number') return [];
        const callee = word.kind === 'address' ? this.code.calleeAt(word.value) : this.code.linkedCallee(word);
        return callee.name?.startsWith('__cxa_') ? [] : [this.functionAt(callee.address)];
      });
  }
}
