// The run time's writable segment, which the init routine fills and then makes read-only.
import { PAGE, R_X86_64, STT, WORD } from '../elf/constants.js';
import type { Module } from '../elf/module.js';
import type { ElfSymbol } from '../elf/symbols.js';
import type { NewRelocation } from '../elf/write/imports.js';
import type { Output } from '../elf/write/output.js';
import type { Policy } from '../options.js';
import { alignUp } from '../support/numbers.js';
import type { CheckCatalogue } from './checks.js';
import { IMPORTED_SYMBOLS, Imports, RegistryEntry, State } from './layout.js';
import { mapVariableName } from './tables.js';

export interface SealedMemory {
  readonly start: number;
  readonly end: number;
  readonly imports: number;
  readonly importCount: number;
  readonly mapVariables: number;
  readonly state: number;
  readonly registry: number;
  readonly registryMask: number;
  /** Just past the sealed part. */
  readonly loggedSites: number;
  readonly relocations: readonly NewRelocation[];
}

export interface SealedMemoryNeeds {
  readonly catalogue: CheckCatalogue;
  readonly importedCallbacks: readonly ElfSymbol[];
  readonly checkCount: number;
  /** How many of the module's own address points the init routine will register. */
  readonly ownRegistrations: number;
}

/** Every page of the registry that is touched costs start-up time, so a small module gets a small one. */
const REGISTRY_ENTRIES = { small: 4096, large: 16384 } as const;
const CHECKS_OF_A_LARGE_MODULE = 1000;
const ENTRIES_PER_OWN_POINT = 6;

/** Completes the output's current segment. */
export function addSealedMemory(
  module: Module,
  output: Output,
  policy: Policy,
  needs: SealedMemoryNeeds,
): SealedMemory {
  const { catalogue, importedCallbacks, checkCount, ownRegistrations } = needs;
  const imports = output.addSection('.vtv.got', Imports.size + importedCallbacks.length * WORD, WORD);
  const variables = output.addSection('.vtable_map_vars', Math.max(catalogue.classes.length, 1) * WORD, WORD);
  catalogue.classes.forEach(({ mangledName }, index) => {
    output.symbols.push({
      name: mapVariableName(mangledName),
      address: variables.address + index * WORD,
      size: WORD,
      type: STT.OBJECT,
    });
  });
  const forOthers = checkCount < CHECKS_OF_A_LARGE_MODULE ? REGISTRY_ENTRIES.small : REGISTRY_ENTRIES.large;
  const entries = 2 ** Math.round(Math.log2(forOthers + ownRegistrations * ENTRIES_PER_OWN_POINT));
  const registry = output.nextAddress(RegistryEntry.size);
  const state = registry + entries * RegistryEntry.size;
  const end = alignUp(state + State.size, PAGE);
  const logSize = policy.onFailure === 'log' ? alignUp(checkCount / 8, PAGE) : 0;
  output.addZeroedSection('.vtv.sets', end - registry + logSize, RegistryEntry.size);
  return {
    start: output.segments[0].address,
    end,
    imports: imports.address,
    importCount: imports.size / WORD,
    mapVariables: variables.address,
    state,
    registry,
    registryMask: (entries - 1) * RegistryEntry.size,
    loggedSites: end,
    relocations:
      module.kind === 'static executable' ? [] : importRelocations(module, policy, imports.address, importedCallbacks),
  };
}

function importRelocations(
  module: Module,
  policy: Policy,
  address: number,
  callbacks: readonly ElfSymbol[],
): NewRelocation[] {
  const readsEnvironment = module.kind === 'library' && (policy.onFailure === 'log' || policy.debug);
  const named = Imports.fields
    .filter(([field]) => field !== 'secureGetenv' || readsEnvironment)
    .map(([field]): [number, string] => [Imports[field], IMPORTED_SYMBOLS[field]]);
  const numbered = callbacks.map(({ index }, position): [number, number] => [Imports.size + position * WORD, index]);
  return [...named, ...numbered].map(([offset, symbol]) => ({
    address: address + offset,
    type: R_X86_64.GLOB_DAT,
    symbol,
    addend: 0,
  }));
}
