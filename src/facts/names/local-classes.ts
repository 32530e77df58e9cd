// Each source file has an anonymous namespace of its own, so a name in one may find another file's class, while its own
// has no vtable. A linker lists the local symbols file by file, each run after a symbol for the file.
import { STT } from '../../elf/constants.js';
import type { Module } from '../../elf/module.js';
import { append, countUpTo } from '../../support/collections.js';
import { demangleType } from '../../support/demangle.js';

const ANONYMOUS = '(anonymous namespace)';
const VTABLE_OR_TYPEINFO = /^_ZT[VI].*_GLOBAL__N/;

export class LocalClasses {
  private index: { files: number[]; symbols: Map<string, number[]> } | undefined;

  constructor(private readonly module: Module) {}

  /** Whether a function's name means a polymorphic class of this name, if there is one. */
  isSeenFrom(entry: number | undefined, className: string): boolean {
    if (!className.includes(ANONYMOUS)) return true;
    const { files, symbols } = (this.index ??= this.read());
    const own = entry === undefined ? [] : this.module.symbolsAt(entry);
    return own.some(({ index }) =>
      symbols.get(className)?.some((other) => files.length > 0 && countUpTo(files, index) === countUpTo(files, other)),
    );
  }

  private read(): NonNullable<LocalClasses['index']> {
    const files: number[] = [];
    const symbols = new Map<string, number[]>();
    for (const { index, type, name } of this.module.staticSymbols) {
      if (type === STT.FILE) files.push(index);
      else if (VTABLE_OR_TYPEINFO.test(name)) append(symbols, demangleType(name.slice('_ZTV'.length)), index);
    }
    return { files, symbols };
  }
}
