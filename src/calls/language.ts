import type { Hierarchy } from '../classes/hierarchy.js';
import type { Module } from '../elf/module.js';
import type { Routine } from '../x86/code-index.js';

const CXX_NAME = /^(_Z|__gxx_personality|__cxa_pure_virtual)/;

/** Whether any of a module is C++. If none is, whatever has the shape of a virtual call is a C function table. */
export function holdsCxx(module: Module, hierarchy: Hierarchy): boolean {
  return (
    hierarchy.points.some((point) => point.isCertain) ||
    module.dynamic.neededLibraries.some((name) => name.includes('c++')) ||
    [module.dynamicSymbols, module.staticSymbols].some((symbols) => symbols.some(({ name }) => CXX_NAME.test(name)))
  );
}

/**
 * Code that has neither unwind records nor a C++ name is hand-written or generated. It makes no virtual call, and may
 * be copied elsewhere at run time, as V8 does with its built-ins.
 */
export function isCompiled(module: Module, { entry, parts }: Routine): boolean {
  return (
    parts.some(({ frame }) => frame) ||
    module.symbolsAt(entry).some(({ name }) => name === 'main' || CXX_NAME.test(name))
  );
}
