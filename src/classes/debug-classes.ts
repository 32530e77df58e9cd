// Without RTTI, a vtable's symbol still names its class, and DWARF gives that class's bases.
import type { ClassType, DebugInfo } from '../dwarf/types.js';
import type { Module } from '../elf/module.js';
import type { ElfSymbol } from '../elf/symbols.js';
import { append, getOrCreate } from '../support/collections.js';
import type { BaseLink, CxxClass } from './model.js';
import type { ClassTable } from './typeinfo.js';

export class DebugClasses {
  private definitions: Map<string | undefined, ClassType[]> | undefined;
  private readonly converted = new Map<string, CxxClass | undefined>();
  /** Without RTTI the vtables of two classes may be equal, and then GCC or the linker keeps one for both. */
  private readonly merged: ReadonlySet<string>;

  constructor(
    private readonly debug: DebugInfo,
    private readonly table: ClassTable,
    module: Module,
  ) {
    const isVtable = ({ name }: ElfSymbol): boolean => name.startsWith('_ZTV');
    const hasTwin = ({ name, address }: ElfSymbol): boolean =>
      module.symbolsAt(address).some((other) => isVtable(other) && other.name.split('.')[0] !== name.split('.')[0]);
    this.merged = new Set(
      [...module.staticSymbols, ...module.dynamicSymbols]
        .filter(isVtable)
        .filter(hasTwin)
        .map(({ name }) => name),
    );
  }

  /** Undefined unless all its ancestry is known, and lies at fixed offsets. Such a vtable then stays untyped. */
  ownerOf(vtableSymbol: string): CxxClass | undefined {
    if (!vtableSymbol.startsWith('_ZTV') || this.merged.has(vtableSymbol)) return undefined;
    if (!this.definitions) {
      this.definitions = new Map();
      for (const type of this.debug.classes()) append(this.definitions, type.mangledName, type);
    }
    const candidates = this.definitions.get(vtableSymbol.slice('_ZTV'.length));
    return candidates?.length === 1 ? this.convert(candidates[0]) : undefined;
  }

  private convert(type: ClassType): CxxClass | undefined {
    const name = type.mangledName;
    if (name === undefined || !type.isDefined || this.definitions!.get(name)?.length !== 1) return undefined;
    return getOrCreate(this.converted, name, () => {
      // Classes of one name in different units could otherwise make a class its own base.
      this.converted.set(name, undefined);
      const bases: BaseLink[] = [];
      for (const { type: base, offset } of type.bases) {
        if (offset === undefined) return undefined;
        if (base.isPolymorphic === false) continue;
        const converted = this.convert(base);
        if (!converted) return undefined;
        bases.push({ type: converted, isVirtual: false, offset });
      }
      const known = this.table.named(name);
      known.bases ??= bases;
      return known;
    });
  }
}
