import type { DebugInfo, SourceLine } from '../dwarf/types.js';
import type { Module } from '../elf/module.js';
import { isFunction } from '../elf/symbols.js';
import { getOrCreate } from '../support/collections.js';
import { demangle } from '../support/demangle.js';
import type { VirtualCall } from './model.js';
import { shortName } from './signatures.js';

const LONGEST_SHORT_NAME = 200;

/** What a call's surroundings are called. */
export class CallNames {
  private readonly shortNames = new Map<string, string>();
  private readonly fullNames = new Map<string, string>();

  constructor(
    private readonly module: Module,
    private readonly debug: DebugInfo | undefined,
  ) {}

  symbolsOf({ routine }: VirtualCall): string[] {
    const symbols = this.module
      .symbolsAt(routine.entry)
      .filter(isFunction)
      .map(({ name }) => name);
    if (symbols.length > 0) return symbols;
    return (this.debug?.functionsAt(routine.entry) ?? []).flatMap(
      ({ linkageName, name }) => linkageName ?? (name || []),
    );
  }

  fullNameOf(call: VirtualCall): string | undefined {
    const symbol = this.symbolsOf(call).at(0);
    return symbol && getOrCreate(this.fullNames, symbol, () => demangle(symbol));
  }

  /** It goes into the hardened file, so it comes only from symbols that the file has, never from a debug file. */
  shortNameOf({ routine }: VirtualCall): string | undefined {
    const symbol = this.module.symbolsAt(routine.entry).find(isFunction)?.name;
    return symbol && getOrCreate(this.shortNames, symbol, () => shortName(symbol).slice(0, LONGEST_SHORT_NAME));
  }

  lineOf({ address }: VirtualCall): SourceLine | undefined {
    return this.debug?.lineAt(address);
  }
}
