import type { Hierarchy } from '../classes/hierarchy.js';
import type { DebugInfo } from '../dwarf/types.js';
import { STT } from '../elf/constants.js';
import type { Module } from '../elf/module.js';
import type { ElfSymbol } from '../elf/symbols.js';
import type { CodeIndex, Routine } from '../x86/code-index.js';

const CXX_NAME = /^(_Z|__gxx_personality|__cxa_pure_virtual)/;
const CXX_SOURCE = /\.(C|cc|cp|cpp|cxx|c\+\+|CPP|cppm|ixx|ii|mm)$/;

const showsCxx = ({ type, name }: ElfSymbol): boolean => (type === STT.FILE ? CXX_SOURCE : CXX_NAME).test(name);

/** Whether any of a module is C++. If none is, whatever has the shape of a virtual call is a C function table. */
export function holdsCxx({ module, routines }: CodeIndex, hierarchy: Hierarchy, debug: DebugInfo | undefined): boolean {
  const isDescribedAsCxx = ({ entry, hasIndirectBranch }: Routine): boolean =>
    hasIndirectBranch && !!debug?.functionsAt(entry).some(({ language }) => language === 'c++');
  return (
    hierarchy.points.some((point) => point.isCertain) ||
    module.dynamic.neededLibraries.some((name) => name.includes('c++')) ||
    [module.dynamicSymbols, module.staticSymbols].some((symbols) => symbols.some(showsCxx)) ||
    routines.some(isDescribedAsCxx)
  );
}

export function hasCxxName(module: Module, entry: number): boolean {
  return module.symbolsAt(entry).some(({ name }) => name === 'main' || CXX_NAME.test(name));
}
