// Most files of a system are C. This tells them from the rest without decoding an instruction.
import { STT, WORD } from '../elf/constants.js';
import type { Module } from '../elf/module.js';
import type { ElfSymbol } from '../elf/symbols.js';

const MARKS = ['_Z', '__gxx_', '__cxa_pure_virtual'];
/** Start-up code, C and assembly. */
const OTHER_SOURCE = /^$|\.[cSso]$/;
/** Every typeinfo object leads to a name with this in it. */
const RTTI_MARK = 'N10__cxxabiv1';
const LARGEST_OBJECT = 2 ** 24;

/**
 * False only if the analysis, given no DWARF, could find no virtual call. It must accept whatever `holdsCxx` could, so
 * it asks for less: any data with the form of a vtable will do.
 */
export function mayHoldCxx(module: Module): boolean {
  const isSuspect = ({ type, name }: ElfSymbol): boolean =>
    type === STT.FILE ? !OTHER_SOURCE.test(name) : MARKS.some((mark) => name.startsWith(mark));
  return (
    module.dynamic.neededLibraries.some((name) => name.includes('++')) ||
    module.dynamicSymbols.some(isSuspect) ||
    module.staticSymbols.some(isSuspect) ||
    module.file.bytes.includes(RTTI_MARK) ||
    module.memory.pointerLocations().some((location) => mayStartVtable(module, location))
  );
}

/** Without RTTI, a vtable's first function follows its offset to the top of the object, and a null word. */
function mayStartVtable({ memory }: Module, location: number): boolean {
  const typeinfo = memory.wordAt(location - WORD);
  if (typeinfo.kind !== 'number' || typeinfo.value !== 0 || !memory.mayHoldConstants(location)) return false;
  if (memory.isLinkage(location)) return false;
  const [offset, slot] = [memory.wordAt(location - 2 * WORD), memory.wordAt(location)];
  const isFunction = slot.kind === 'import' || (slot.kind === 'address' && memory.isCode(slot.value));
  return isFunction && offset.kind === 'number' && offset.value <= 0 && offset.value > -LARGEST_OBJECT;
}
