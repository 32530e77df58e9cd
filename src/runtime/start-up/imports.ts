// The words that the loader must fill for the run time. Each costs a search of every library at each start, so a
// read-only word that the module already has is used in its place.
import type { Hierarchy } from '../../classes/hierarchy.js';
import { R_X86_64, WORD } from '../../elf/constants.js';
import type { Module } from '../../elf/module.js';
import type { ElfSymbol } from '../../elf/symbols.js';
import type { NewRelocation } from '../../elf/write/imports.js';
import { Imports, Services } from '../layout.js';

export const FAILURE_HANDLER = '_Z17__vtv_verify_failPPvPKv';

const GLIBC = /^(libc\.so\.6|ld-linux)/;

/** By the size of a typeinfo with no, one and two bases. */
const TYPEINFO_KINDS = [
  ['rootTypeinfo', 16, '_ZTVN10__cxxabiv117__class_type_infoE'],
  ['singleTypeinfo', 24, '_ZTVN10__cxxabiv120__si_class_type_infoE'],
  ['multipleTypeinfo', 56, '_ZTVN10__cxxabiv121__vmi_class_type_infoE'],
] as const;

export class ImportTable {
  readonly relocations: NewRelocation[] = [];
  /** The words that hold each kind of typeinfo's vptr, and each imported callback. */
  readonly typeinfos: Record<string, number> = {};
  readonly callbacks: readonly number[];
  size: number = Imports.size;

  constructor(
    private readonly module: Module,
    { table }: Hierarchy,
    callbacks: readonly ElfSymbol[],
    readonly address: number,
  ) {
    const { memory, kind, dynamic } = module;
    this.fill(Imports.failureHandler, FAILURE_HANDLER);
    this.fill(Imports.loaderList, '_r_debug');
    // The plugin of a static program has a loader of its own, whose list is empty.
    if (kind === 'library') this.fill(Imports.services + Services.findObject, '_dl_find_object');
    if (!dynamic.neededLibraries.some((name) => GLIBC.test(name))) {
      this.fill(Imports.loaderListPointer, '_dl_debug_addr');
      this.fill(Imports.services + Services.iterateModules, 'dl_iterate_phdr');
    }
    for (const [field, size, symbol] of TYPEINFO_KINDS) {
      const own = table.extents.find(({ start, end }) => end - start === size && memory.isReadOnly(start));
      // Several bases are too rare to be worth a search for each library.
      const isSought = kind !== 'library' || field !== 'multipleTypeinfo';
      this.typeinfos[field] = own?.start ?? this.add(isSought ? symbol : undefined, 2 * WORD);
    }
    const held = new Map<number, number>();
    for (const { address: place, type, symbolIndex, addend } of module.relocations) {
      const isAddress = (type === R_X86_64.GLOB_DAT || type === R_X86_64.ABS64) && addend === 0;
      if (isAddress && memory.isReadOnly(place)) held.set(symbolIndex, place);
    }
    this.callbacks = callbacks.map(({ index }) => held.get(index) ?? this.add(index));
  }

  private add(symbol: string | number | undefined, addend = 0): number {
    if (symbol !== undefined) this.fill(this.size, symbol, addend);
    this.size += WORD;
    return this.address + this.size - WORD;
  }

  private fill(offset: number, symbol: string | number, addend = 0): void {
    if (this.module.kind === 'static executable') return;
    const type = addend === 0 ? R_X86_64.GLOB_DAT : R_X86_64.ABS64;
    this.relocations.push({ address: this.address + offset, type, symbol, addend });
  }
}
