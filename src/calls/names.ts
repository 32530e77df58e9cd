import type { DebugInfo, SourceLine } from '../dwarf/types.js';
import type { Module } from '../elf/module.js';
import { isFunction } from '../elf/symbols.js';
import { getOrCreate, type Range, unique } from '../support/collections.js';
import { demangle } from '../support/demangle.js';
import type { CodeIndex } from '../x86/code-index.js';
import type { VirtualCall } from './model.js';
import { shortName } from '../support/signatures.js';

const LONGEST_SHORT_NAME = 200;
const MOST_EXPORTED_NAMES = 100;

/** What a call's surroundings are called. */
export class CallNames {
  private readonly fullNames = new Map<string, string>();

  constructor(
    private readonly code: CodeIndex,
    private readonly debug: DebugInfo | undefined,
  ) {}

  symbolsOf({ entry }: VirtualCall): string[] {
    const symbols = this.code.module
      .symbolsAt(entry)
      .filter(isFunction)
      .map(({ name }) => name);
    if (symbols.length > 0) return symbols;
    return (this.debug?.functionsAt(entry) ?? []).flatMap(({ linkageName, name }) => linkageName ?? (name || []));
  }

  fullNameOf(call: VirtualCall): string | undefined {
    const symbol = this.symbolsOf(call).at(0);
    return symbol && getOrCreate(this.fullNames, symbol, () => demangle(symbol));
  }

  /**
   * The names that go into the hardened file. They come only from symbols that the file has, never from a debug file.
   * Where many functions are exported, the run time reads their mangled names from the dynamic symbols instead.
   */
  codeNames(calls: readonly VirtualCall[], own: Module): (Range & { name: string })[] {
    const module = this.code.module.borrowed?.isEmbedded ? this.code.module : own;
    const exported = new Set(this.code.module.dynamicSymbols.map(({ address }) => address));
    const routines = unique(calls.map(({ entry }) => this.code.routineAt(entry)!));
    const isTooMany = routines.filter(({ entry }) => exported.has(entry)).length > MOST_EXPORTED_NAMES;
    return routines.flatMap(({ entry, parts }) => {
      const symbol = isTooMany && exported.has(entry) ? undefined : module.symbolsAt(entry).find(isFunction);
      const name = symbol && shortName(symbol.name).slice(0, LONGEST_SHORT_NAME);
      return name ? parts.map(({ start, end }) => ({ start, end, name })) : [];
    });
  }

  lineOf({ address }: VirtualCall): SourceLine | undefined {
    return this.debug?.lineAt(address);
  }
}
