// Finds address points: a small offset to top, a typeinfo pointer (null without RTTI), then pointers to code.
import { STT, WORD } from '../elf/constants.js';
import type { Memory, Word } from '../elf/memory.js';
import type { Module } from '../elf/module.js';
import { findRange, type Range } from '../support/collections.js';
import type { CodeIndex } from '../x86/code-index.js';
import { isAddedTo } from '../x86/idioms.js';
import { VTABLE_HEADER_SIZE } from './abi.js';
import type { DebugClasses } from './debug-classes.js';
import type { AddressPoint, CxxClass } from './model.js';
import { findRelativePoints } from './relative-vtables.js';
import { mayHaveVirtualBases } from './subobjects.js';
import type { ClassTable } from './typeinfo.js';

export interface DataObject extends Range {
  readonly name: string;
}

interface Header {
  readonly address: number;
  readonly owner: CxxClass | undefined;
  readonly offset: number;
}

const VTABLE_SYMBOL = /^_ZT[VC]/;
const POINTER_PREFIX = /^\*?P[rVK]*/;
const LONGEST_POINTER_PREFIX = 6;
const LARGEST_OBJECT = 2 ** 31;
const LARGEST_UNTYPED_OBJECT = 2 ** 24;
const MOST_SLOTS = 0xffff;
/** The header, and the offsets of virtual bases and calls before it. */
const LONGEST_PREFIX = 64 * WORD;
/** Null slots: GCC leaves out an abstract class's destructors, and a static link may leave out the pure virtuals. */
const MOST_LEADING_NULLS = 64;

export function findAddressPoints(
  code: CodeIndex,
  classes: ClassTable,
  described: DebugClasses | undefined,
): AddressPoint[] {
  return new VtableFinder(code, classes, described).find();
}

/** The named data objects, sorted and disjoint. */
export function dataObjects(module: Module): DataObject[] {
  const objects: DataObject[] = [];
  const symbols = module.definedSymbols().filter(({ type, size }) => type === STT.OBJECT && size > 0);
  for (const { name, address, size } of symbols.sort((a, b) => a.address - b.address)) {
    const last = objects.at(-1);
    if (!last || address >= last.end) objects.push({ name, start: address, end: address + size });
    else if (address === last.start && VTABLE_SYMBOL.test(name)) objects[objects.length - 1] = { ...last, name };
  }
  return objects;
}

class VtableFinder {
  private readonly memory: Memory;
  private readonly objects: readonly DataObject[];
  private readonly typedAt = new Map<number, Header>();

  constructor(
    private readonly code: CodeIndex,
    private readonly classes: ClassTable,
    private readonly described: DebugClasses | undefined,
  ) {
    this.memory = code.module.memory;
    // Clang's CFI marks address points with symbols of one byte.
    this.objects = dataObjects(code.module).filter(({ start, end }) => end - start >= WORD);
  }

  find(): AddressPoint[] {
    for (const location of this.code.pointerLocations) {
      const owner = this.mayHoldVtable(location) ? this.classes.classAt(this.memory.wordAt(location)) : undefined;
      const offset = owner && this.offsetBefore(location + WORD, LARGEST_OBJECT);
      if (offset !== undefined && !this.endsPointerTypeinfo(location, owner!))
        this.typedAt.set(location + WORD, { address: location + WORD, owner, offset });
    }
    const typed = this.assemble([...this.typedAt.values()], new Set());
    const untypedHeaders = this.findUntypedHeaders(typed);
    const starts = new Set(untypedHeaders.filter((header) => this.isReferenced(header)).map(({ address }) => address));
    const named = this.objects.filter(({ name }) => VTABLE_SYMBOL.test(name));
    const absolute = [...typed, ...this.assemble(untypedHeaders, starts)];
    const starting = new Set(absolute.map(({ address }) => findRange(named, address - WORD)));
    const unexplained = named.filter((object) => !starting.has(object));
    const relative = findRelativePoints(this.code, this.classes, unexplained);
    return [...absolute, ...relative].sort((a, b) => a.address - b.address);
  }

  private mayHoldVtable(address: number): boolean {
    if (address % WORD !== 0 || this.memory.isLinkage(address) || findRange(this.classes.extents, address))
      return false;
    const object = findRange(this.objects, address);
    return object
      ? VTABLE_SYMBOL.test(object.name)
      : this.memory.mayHoldConstants(address) || this.memory.isLargeData(address);
  }

  /** The typeinfo of a pointer to a class ends as a vtable starts: with a small number, and the class's typeinfo. */
  private endsPointerTypeinfo(location: number, { mangledName }: CxxClass): boolean {
    const nameAddress = this.memory.addressAt(location - 2 * WORD);
    const name = nameAddress && this.memory.stringAt(nameAddress, mangledName.length + LONGEST_POINTER_PREFIX);
    return !!name && name.replace(POINTER_PREFIX, '') === mangledName && name !== mangledName;
  }

  /** The subobject's offset, if the word where its negation belongs can be one. */
  private offsetBefore(addressPoint: number, limit: number): number | undefined {
    const word = this.memory.wordAt(addressPoint - VTABLE_HEADER_SIZE);
    return word.kind === 'number' && Math.abs(word.value) < limit ? 0 - word.value : undefined;
  }

  private findUntypedHeaders(typed: readonly AddressPoint[]): Header[] {
    const extents = typed.map(({ address, slots }) => ({ start: address, end: address + slots.length * WORD }));
    const headers: Header[] = [];
    for (const location of this.code.pointerLocations) {
      if (!isNull(this.memory.wordAt(location - WORD)) || !this.isSlot(this.memory.wordAt(location))) continue;
      if (!this.mayHoldVtable(location)) continue;
      const object = findRange(this.objects, location);
      for (let nulls = 0; nulls <= MOST_LEADING_NULLS; nulls++) {
        const address = location - nulls * WORD;
        if (!isNull(this.memory.wordAt(address - WORD))) break;
        if (findRange(this.objects, address - VTABLE_HEADER_SIZE) !== object) break;
        const offset = this.offsetBefore(address, LARGEST_UNTYPED_OBJECT);
        if (offset === undefined || offset % WORD !== 0 || !this.mayHoldVtable(address - VTABLE_HEADER_SIZE)) continue;
        const header = { address, owner: object && this.described?.ownerOf(object.name), offset };
        const isLikely = (nulls === 0 || offset !== 0 || nulls === 2) && !findRange(extents, address);
        if (isLikely || this.isReferenced(header)) headers.push(header);
      }
    }
    return headers.filter(({ address }) => !this.isPartOfTyped(address, extents)).sort((a, b) => a.address - b.address);
  }

  /** Null destructors make an RTTI vtable's middle look like a header, and code does point 16 bytes before it. */
  private isPartOfTyped(address: number, extents: readonly Range[]): boolean {
    return findRange(extents, address) !== undefined && this.typedAt.has(address - VTABLE_HEADER_SIZE);
  }

  private isPointedAt(address: number): boolean {
    return this.code.references.addressTaken.has(address) || this.code.pointers.has(address);
  }

  /** Code points at an address point, or at the start of its group and adds the rest. */
  private isReferenced({ address }: Header): boolean {
    const start = address - VTABLE_HEADER_SIZE;
    return this.isPointedAt(address) || this.isPointedAt(start) || findRange(this.objects, start)?.start === start;
  }

  /**
   * A type-erasure table such as `{ sizeof(T), &typeid(T), destroy }` has a vtable's form. But a real group starts with
   * its primary vtable, and code wants the address point, not the start.
   */
  private isUsedAsVtable(
    { address, offset }: Header,
    group: readonly AddressPoint[],
    previous: AddressPoint | undefined,
  ): boolean {
    if (offset !== 0) return group.at(0)?.isCertain ?? false;
    if (this.isPointedAt(address)) return true;
    for (
      let start = address - WORD;
      address - start < LONGEST_PREFIX && !findRange(this.classes.extents, start);
      start -= WORD
    ) {
      // Nothing points at it: it is an unused vtable among others, or the next element of an array of tables.
      if (start === previous?.address) return previous.isCertain;
      if (this.isPointedAt(start))
        return this.code.references.addressTaken.get(start).some((taker) => isAddedTo(this.code.module, taker));
    }
    return true;
  }

  /**
   * What code points at, or reads without reading the vtable from its start, may be the next object. Without RTTI, so
   * may whatever follows two null words.
   */
  private countCertainSlots({ address, owner }: Header, slots: readonly Word[]): number {
    const { read } = this.code.references;
    for (let slot = 1; slot < slots.length; slot++) {
      if (!owner && !isNull(slots[slot - 1]) && isNull(slots[slot]) && isNull(slots[slot + 1])) return slot;
      if (this.isPointedAt(address + slot * WORD) || (read.has(address + slot * WORD) && !read.has(address)))
        return slot;
    }
    return slots.length;
  }

  private isSlot(word: Word): boolean {
    if (word.kind === 'address') return this.memory.isCode(word.value);
    return word.kind === 'import' && word.symbol.type !== STT.OBJECT && !/^_ZT[VISTC]/.test(word.symbol.name);
  }

  private readSlots(address: number, untypedStarts: ReadonlySet<number>): Pick<AddressPoint, 'slots' | 'slotLimit'> {
    const object = findRange(this.objects, address - WORD);
    const end = Math.min(object?.end ?? Infinity, address + MOST_SLOTS * WORD);
    const slots: Word[] = [];
    let count = 0;
    for (let at = address; at < end && !this.memory.isLinkage(at); at += WORD) {
      const next = at + VTABLE_HEADER_SIZE;
      if (this.typedAt.has(next) || (!object && count > 0 && untypedStarts.has(next))) break;
      const word = this.memory.wordAt(at);
      // What an IFUNC resolver will return is unknown, but it is code.
      if (this.isSlot(word) || (word.kind === 'unknown' && this.memory.isRelocated(at))) count = slots.length + 1;
      else if (!isNull(word) || slots.length - count > MOST_LEADING_NULLS * 4) break;
      slots.push(word);
    }
    return { slots: slots.slice(0, count), slotLimit: slots.length };
  }

  private assemble(headers: readonly Header[], untypedStarts: ReadonlySet<number>): AddressPoint[] {
    const points: AddressPoint[] = [];
    let group: AddressPoint[] = [];
    for (const header of headers) {
      const { address, owner, offset } = header;
      const { slots, slotLimit } = this.readSlots(address, untypedStarts);
      const isNamed = findRange(this.objects, address - WORD) !== undefined;
      // A class with virtual bases has a vtable even if it has no virtual function.
      const mayHaveNoSlots =
        isNamed || (owner && (owner.bases || this.isPointedAt(address)) && mayHaveVirtualBases(owner));
      if (slots.length === 0 && !mayHaveNoSlots) continue;
      if (offset === 0 || group.at(0)?.owner !== owner) group = [];
      const certainSlotCount = isNamed ? slots.length : this.countCertainSlots(header, slots);
      const point: AddressPoint = {
        ...header,
        slots,
        slotLimit,
        certainSlotCount,
        isCertain: isNamed || (!!owner && this.isUsedAsVtable(header, group, points.at(-1))),
        group,
      };
      group.push(point);
      points.push(point);
    }
    return points;
  }
}

function isNull(word: Word): boolean {
  return word.kind === 'number' && word.value === 0;
}
