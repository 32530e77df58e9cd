// Reads the class typeinfo objects. No symbol is needed: a typeinfo is known by its vptr, and that vtable by the name
// in its own typeinfo.
import { WORD } from '../elf/constants.js';
import type { Memory, Word } from '../elf/memory.js';
import type { Module } from '../elf/module.js';
import { getOrCreate, type Range } from '../support/collections.js';
import { malformed } from '../support/errors.js';
import { hex } from '../support/numbers.js';
import { Base, RELATIVE_WORD, Typeinfo } from './abi.js';
import type { BaseLink, CxxClass } from './model.js';
import { STANDARD_BASES } from './standard-classes.js';

type Layout = 'root' | 'single' | 'multiple';

const LAYOUTS: ReadonlyMap<string, Layout> = new Map([
  ['N10__cxxabiv117__class_type_infoE', 'root'],
  ['N10__cxxabiv120__si_class_type_infoE', 'single'],
  ['N10__cxxabiv121__vmi_class_type_infoE', 'multiple'],
]);
const STRUCTURE = 'type information (RTTI)';
const LONGEST_NAME = 1 << 20;
const MOST_BASES = 1 << 14;
const DEEPEST_ABI_SUBCLASS = 3;

/** Every class that a module's RTTI describes or refers to. */
export class ClassTable {
  readonly all: CxxClass[] = [];
  /** Where the typeinfo objects lie, in order. */
  readonly extents: Range[] = [];
  /** True if the vptr of some typeinfo leads to one of Clang's relative vtables. */
  hasRelativeTypeinfo = false;
  private readonly byTypeinfo = new Map<number, CxxClass>();
  private readonly byName = new Map<string, CxxClass>();
  private readonly layoutByVtable = new Map<number, Layout | undefined>();
  private readonly memory: Memory;

  constructor(module: Module, pointerLocations: readonly number[]) {
    this.memory = module.memory;
    const found: [address: number, layout: Layout][] = [];
    for (const address of pointerLocations) {
      const layout = this.layoutOf(this.memory.wordAt(address));
      if (layout && !this.memory.isLinkage(address) && this.declare(address)) found.push([address, layout]);
    }
    for (const [address, layout] of found) this.define(address, layout);
  }

  /** The class that a typeinfo pointer stands for. */
  classAt(pointer: Word): CxxClass | undefined {
    if (pointer.kind === 'address') return this.byTypeinfo.get(pointer.value);
    if (pointer.kind !== 'import' || pointer.addend !== 0) return undefined;
    const name = /^_ZTI([NSZ\d].*)$/s.exec(pointer.symbol.name)?.[1];
    return name === undefined ? undefined : this.named(name);
  }

  /** The class of that name, which is added if it is new. */
  named(mangledName: string): CxxClass {
    return getOrCreate(this.byName, mangledName, () => {
      const type = this.add(mangledName, false);
      const base = STANDARD_BASES.get(mangledName);
      if (base !== undefined) type.bases = base ? [{ type: this.named(base), isVirtual: false, offset: 0 }] : [];
      return type;
    });
  }

  add(mangledName: string, isLocal: boolean): CxxClass {
    const type: CxxClass = { mangledName, isLocal, nameAddress: undefined, bases: undefined };
    this.all.push(type);
    return type;
  }

  private layoutOf(vptr: Word): Layout | undefined {
    if (vptr.kind === 'import') {
      const isPoint = vptr.addend === 2 * WORD || vptr.addend === 2 * RELATIVE_WORD;
      const layout = isPoint ? LAYOUTS.get(vptr.symbol.name.slice(4)) : undefined;
      if (layout && vptr.addend !== 2 * WORD) this.hasRelativeTypeinfo = true;
      return layout;
    }
    if (vptr.kind !== 'address' || vptr.value % RELATIVE_WORD !== 0) return undefined;
    return getOrCreate(this.layoutByVtable, vptr.value, () => this.layoutOfVtable(vptr.value));
  }

  private layoutOfVtable(addressPoint: number): Layout | undefined {
    const { memory } = this;
    const offsetToTop = memory.wordAt(addressPoint - 2 * WORD);
    const isAbsolute = addressPoint % WORD === 0 && offsetToTop.kind === 'number' && offsetToTop.value === 0;
    const absolute = isAbsolute ? this.layoutDescribedAt(addressPoint - WORD) : undefined;
    if (absolute || memory.int32At(addressPoint - 2 * RELATIVE_WORD) !== 0) return absolute;
    const toProxy = memory.int32At(addressPoint - RELATIVE_WORD);
    const relative = toProxy ? this.layoutDescribedAt(addressPoint + toProxy) : undefined;
    if (relative) this.hasRelativeTypeinfo = true;
    return relative;
  }

  /** The word at `location` points to the typeinfo of a class of typeinfo. */
  private layoutDescribedAt(location: number): Layout | undefined {
    const { memory } = this;
    let typeinfo = memory.wordAt(location);
    // libstdc++ describes std::ios_base::failure with a subclass of one of the three.
    for (let depth = 0; depth < DEEPEST_ABI_SUBCLASS; depth++) {
      if (typeinfo.kind === 'import') return LAYOUTS.get(typeinfo.symbol.name.slice(4));
      if (typeinfo.kind !== 'address') break;
      const nameAddress = memory.addressAt(typeinfo.value + Typeinfo.name);
      const name = nameAddress === undefined ? undefined : memory.stringAt(nameAddress, 64);
      if (!name?.includes('type_info')) break;
      if (LAYOUTS.has(name)) return LAYOUTS.get(name);
      const single = memory.wordAt(typeinfo.value + Typeinfo.singleBase);
      typeinfo = single.kind === 'number' ? memory.wordAt(typeinfo.value + Typeinfo.bases) : single;
    }
    return undefined;
  }

  private declare(address: number): boolean {
    const nameAddress = this.memory.addressAt(address + Typeinfo.name);
    const name = nameAddress === undefined ? undefined : this.memory.stringAt(nameAddress, LONGEST_NAME);
    if (!name) return false;
    // GCC marks local names with a star. Across modules, and so also within one, any other name is an identity.
    const isLocal = name.startsWith('*') || name.includes('_GLOBAL__N');
    const type = isLocal ? this.add(name.replace(/^\*/, ''), true) : this.named(name);
    type.nameAddress ??= nameAddress;
    this.byTypeinfo.set(address, type);
    return true;
  }

  private define(address: number, layout: Layout): void {
    const { memory } = this;
    const entries: [typeinfo: number, offsetAndFlags: number][] = [];
    let end = address + Typeinfo.singleBase;
    if (layout === 'single') {
      entries.push([end, 0]);
      end += WORD;
    } else if (layout === 'multiple') {
      const count = Math.floor(this.numberAt(end) / 2 ** 32);
      if (count < 0 || count > MOST_BASES)
        throw malformed(STRUCTURE, `the class at ${hex(address)} has too many bases`);
      end = address + Typeinfo.bases;
      for (; entries.length < count; end += Base.size) entries.push([end, this.numberAt(end + Base.offsetAndFlags)]);
    }
    this.extents.push({ start: address, end });
    const bases = entries.map(([entry, offsetAndFlags]): BaseLink => ({
      // A base that cannot be read stands as a class of which nothing is known.
      type: this.classAt(memory.wordAt(entry)) ?? this.add('', true),
      isVirtual: (offsetAndFlags & Base.VIRTUAL) !== 0,
      offset: Math.floor(offsetAndFlags / 2 ** Base.OFFSET_SHIFT),
    }));
    const type = this.byTypeinfo.get(address)!;
    // Two different classes may share a name against the rules; then the one class gets the bases of both.
    const isFirst = type.nameAddress === memory.addressAt(address + Typeinfo.name);
    const known = isFirst ? [] : (type.bases ?? []);
    const isNew = (base: BaseLink): boolean =>
      !known.some((old) => old.type === base.type && old.offset === base.offset);
    type.bases = [...known, ...bases.filter(isNew)];
  }

  private numberAt(address: number): number {
    const word = this.memory.wordAt(address);
    if (word.kind === 'number' || (word.kind === 'address' && !this.memory.isRelocated(address))) return word.value;
    throw malformed(STRUCTURE, `a list of bases runs into other data at ${hex(address)}`);
  }
}
