// Go's interface calls can have the shape of virtual ones, and its functions have no unwind records.
import { WORD } from '../elf/constants.js';
import type { Range } from '../support/collections.js';
import type { CodeIndex } from '../x86/code-index.js';

/** How the table of functions starts in Go 1.16, 1.18 and 1.20 on: a magic number, and the sizes of an instruction and a word. */
const TABLE_HEADER = /^f[a01]ffffff00000108$/;
/** In the run time's `moduledata`, which starts with a pointer to that table. */
const [LOWEST_PC, HIGHEST_PC] = [20 * WORD, 21 * WORD];

/** The code that the Go compiler made, in a module that has Go's run time. */
export function findGoCode({ module, pointers }: CodeIndex): Range | undefined {
  const { file, memory } = module;
  if (!file.sections.some(({ name }) => /^\.(note\.)?go/.test(name) && !name.startsWith('.got'))) return undefined;
  for (const table of pointers.keys) {
    const offset = file.offsetOf(table, WORD);
    if (offset === undefined || !TABLE_HEADER.test(file.bytes.toString('hex', offset, offset + WORD))) continue;
    for (const moduleData of pointers.get(table)) {
      const [start, end] = [memory.addressAt(moduleData + LOWEST_PC), memory.addressAt(moduleData + HIGHEST_PC)];
      if (start !== undefined && end !== undefined && memory.isCode(start) && memory.isCode(end - 1))
        return { start, end };
    }
  }
  return undefined;
}
