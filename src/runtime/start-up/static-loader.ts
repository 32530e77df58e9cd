import { WORD } from '../../elf/constants.js';
import type { CodeIndex } from '../../x86/code-index.js';
import { Link } from '../platform.js';

/** Where glibc's `link_map` points to itself. */
const REAL_MAP = 5 * WORD;

/**
 * A static glibc program can load plugins. They follow its own entry in the loader's list, which needs no symbol to be
 * found: it has an empty name, no neighbours yet, and a pointer to itself.
 */
export function findFirstLink({ module: { memory, kind }, pointerLocations }: CodeIndex): number | undefined {
  const isNull = (address: number): boolean => {
    const word = memory.wordAt(address);
    return word.kind === 'number' && word.value === 0;
  };
  const isLink = (start: number): boolean =>
    memory.addressAt(start + REAL_MAP) === start &&
    memory.stringAt(memory.addressAt(start + Link.path) ?? 0, 0) === '' &&
    [Link.bias, Link.dynamic, Link.next, Link.next + WORD].every((field) => isNull(start + field));
  if (kind !== 'static executable') return undefined;
  const found = pointerLocations.map((location) => location - REAL_MAP).filter(isLink);
  return found.length === 1 ? found[0] : undefined;
}
