// Decides what a file lacks, and fetches that before the analysis starts, which reads only from the disk.
import {
  buildIdOf,
  type DebugFile,
  findDebugFile,
  findSupplement,
  findSymbolFile,
} from '../dwarf/files/debug-files.js';
import { supplementLinkOf } from '../dwarf/files/supplement-link.js';
import { Diagnostics } from '../dwarf/diagnostics.js';
import type { ElfFile } from '../elf/file.js';
import type { AnalysisOptions } from '../options.js';
import { fetchDebugFile } from './client.js';

export interface Fetched {
  /** For the analysis, in place of the option of that name. */
  readonly debugFile: string | undefined;
  readonly warnings: readonly string[];
}

export async function fetchMissingDwarf(binary: ElfFile, options: AnalysisOptions): Promise<Fetched> {
  // The analysis searches the same places, and gives the warnings.
  const silent = Diagnostics.silent();
  const onProgress = (fraction: number): void =>
    options.onProgress?.({ phase: 'fetching debug information', fraction });
  const fetchSupplement = async (file: DebugFile): Promise<void> => {
    const buildId = silent.attempt(undefined, () => supplementLinkOf(file.elf)?.id);
    if (!buildId || silent.attempt(undefined, () => findSupplement(file, options))) return;
    await fetchDebugFile({ buildId, isSupplement: true }, onProgress);
  };

  const local = findDebugFile(binary, options, silent);
  if (local) await fetchSupplement(local);
  const { debugFile } = options;
  // A tree passes on its files with only symbols too, and those must not stand in the way of DWARF.
  const givesOnlySymbols = (): boolean => findSymbolFile(binary, options)?.path === debugFile;
  if (local || (debugFile !== undefined && !givesOnlySymbols())) return { debugFile, warnings: [] };
  const buildId = buildIdOf(binary);
  const fetched = buildId && (await fetchDebugFile({ buildId, isSupplement: false }, onProgress));
  if (fetched) {
    await fetchSupplement(fetched);
    return { debugFile: fetched.path, warnings: [] };
  }
  const cause = buildId ? `no debuginfod server knows build id ${buildId}` : 'it has no build id to ask debuginfod for';
  return { debugFile, warnings: [`${cause}; it is analysed without DWARF`] };
}
