// Gives a stripped module the symbols that were split off it: those of its debug file, or else its MiniDebugInfo.
import { findSymbolFile, type SearchOptions } from '../dwarf/files/debug-files.js';
import { hasSameCodePlace } from '../elf/borrowed-symbols.js';
import { ElfFile } from '../elf/file.js';
import { DamagedPacking, MINI_DEBUG_INFO, unpackMiniDebugInfo } from '../elf/mini-debug-info.js';
import type { Module } from '../elf/module.js';
import { symbolTableOf } from '../elf/symbols.js';
import { InputError } from '../support/errors.js';
import { ReadError } from '../support/file-source.js';
import { printable } from '../support/text.js';

/** The module itself, if it needs no symbols or there are none. Throws `InputError` if they are past a limit. */
export async function withShippedSymbols(
  module: Module,
  options: SearchOptions,
  warn: (message: string) => void,
): Promise<Module> {
  if (module.hasLocalNames()) return module;
  const ignore = (source: string, error: unknown): undefined => {
    if (!(error instanceof InputError) || error instanceof ReadError) throw error;
    warn(printable(`ignoring the symbols in ${source}: ${error.message}`));
  };
  const borrow = (source: string, isEmbedded: boolean, open: () => ElfFile): Module | undefined => {
    try {
      const file = open();
      const table = symbolTableOf(file);
      // Without section headers, the build id alone vouches for a debug file.
      if (table && module.file.sections.length > 0 && !hasSameCodePlace(file, module.file))
        throw new InputError("their code is not where the binary's is");
      return table && module.withSymbols({ ...table, isEmbedded });
    } catch (error) {
      return ignore(source, error);
    }
  };

  const debugFile = findSymbolFile(module.file, options);
  const named = debugFile && borrow(`debug file ${debugFile.path}`, false, () => debugFile.elf);
  if (named) return named;
  const mini = await unpackMiniDebugInfo(module.file).catch((error: unknown) => {
    if (!(error instanceof DamagedPacking)) throw error;
    return ignore(MINI_DEBUG_INFO, error);
  });
  return (mini && borrow(MINI_DEBUG_INFO, true, () => new ElfFile(mini))) ?? module;
}
