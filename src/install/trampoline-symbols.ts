// The symbols by which debuggers, profilers and crash reports show the trampolines.
import { STT } from '../elf/constants.js';
import type { Module } from '../elf/module.js';
import { isDefined, isFunction } from '../elf/symbols.js';
import type { Patch } from '../patch/steps.js';
import { isCalled } from '../patch/windows.js';
import { append, findRange } from '../support/collections.js';

/**
 * gdb's `step` goes on through code of this type, as it does through the PLT, and so reaches the virtual method. Only
 * the symbol table has these symbols, so no loader ever takes one for a resolver.
 */
export const STEPPED_THROUGH = STT.GNU_IFUNC;

const SHARED = '__vtv_trampolines';

/**
 * The patches by the symbol of their trampolines. One that is jumped to takes its function's place in a backtrace, so it
 * is named as a part of that function: `f(int)::vtv_check`.
 */
export function groupTrampolines({ staticSymbols }: Module, patches: readonly Patch[]): Map<string, Patch[]> {
  const functions = staticSymbols
    .filter((symbol) => isDefined(symbol) && isFunction(symbol) && symbol.size > 0)
    .map(({ name, address, size }) => ({ name, start: address, end: address + size }))
    .sort((a, b) => a.start - b.start);
  const groups = new Map<string, Patch[]>();
  for (const patch of patches) {
    const owner = isCalled(patch.tactic) ? undefined : findRange(functions, patch.start);
    append(groups, owner ? `_ZZ${encodingOf(owner.name)}E9vtv_check` : SHARED, patch);
  }
  return groups;
}

/** What the Itanium ABI puts after `_Z`, without a suffix such as `.cold` or a version. */
function encodingOf(symbol: string): string {
  const name = symbol.replace(/[.@].*/s, '');
  return name.startsWith('_Z') ? name.slice(2) : `${Buffer.byteLength(name)}${name}`;
}
