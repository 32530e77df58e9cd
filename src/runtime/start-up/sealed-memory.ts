// The run time's writable segment, which the init routine completes and then makes read-only.
import { PAGE, STT, WORD } from '../../elf/constants.js';
import type { Module } from '../../elf/module.js';
import type { ElfSymbol } from '../../elf/symbols.js';
import type { Output } from '../../elf/write/output.js';
import type { Policy } from '../../options.js';
import { alignUp } from '../../support/numbers.js';
import type { CheckCatalogue } from '../tables/checks.js';
import { ImportTable } from './imports.js';
import { Limit } from '../layout.js';

export interface SealedMemory {
  readonly start: number;
  readonly end: number;
  readonly imports: ImportTable;
  readonly mapVariables: number;
  /** `Limit.KEYS` bytes for each of the module's ancestries. */
  readonly ancestryKeys: number;
  /** On a page of its own. */
  readonly state: number;
  /** Just past the sealed part. */
  readonly loggedSites: number;
}

export interface SealedMemoryNeeds {
  readonly catalogue: CheckCatalogue;
  readonly importedCallbacks: readonly ElfSymbol[];
  readonly checkCount: number;
}

export function mapVariableName(mangledClass: string): string {
  return `_ZN4_VTVI${mangledClass}E12__vtable_mapE`;
}

/** Completes the output's current segment. */
export function addSealedMemory(
  module: Module,
  output: Output,
  policy: Policy,
  { catalogue, importedCallbacks, checkCount }: SealedMemoryNeeds,
): SealedMemory {
  const imports = new ImportTable(module, catalogue.sets.hierarchy, importedCallbacks, output.nextAddress(WORD));
  output.addSection('.vtv.got', imports.size, WORD);
  const variables = output.addSection('.vtable_map_vars', Math.max(catalogue.classes.length, 1) * WORD, WORD);
  catalogue.classes.forEach((type, index) => {
    variables.bytes.writeInt32LE(catalogue.keys.of(type), index * WORD);
    const address = variables.address + index * WORD;
    output.symbols.push({ name: mapVariableName(type.mangledName), address, size: WORD, type: STT.OBJECT });
  });
  const ancestryKeys = output.nextAddress(WORD);
  const shadow = ancestryKeys + catalogue.ancestries.all.length * Limit.KEYS + WORD;
  if (catalogue.shadow) catalogue.shadow.label.address = shadow;
  const state = alignUp(shadow + 2 * (catalogue.shadow?.planeSize ?? 0), PAGE);
  const end = state + PAGE;
  const loggedSize = policy.onFailure === 'log' ? alignUp(checkCount / 8, PAGE) : 0;
  const logSize = policy.record ? WORD << Limit.SEEN_BITS : loggedSize;
  output.addZeroedSection('.vtv.sets', end - ancestryKeys + logSize, WORD);
  const start = output.segments[0].address;
  return { start, end, imports, mapVariables: variables.address, ancestryKeys, state, loggedSites: end };
}
