// The symbols of a stripped file, taken from a file that was split off it.
import { STB, STT } from './constants.js';
import type { ElfFile } from './file.js';
import { type ElfSymbol, isFunction, parseSymbolTable, type SymbolTable } from './symbols.js';

/** Plain data, so that it can cross to another thread. */
export interface BorrowedTable extends SymbolTable {
  /** Whether it ships inside the stripped file, so that its names are no secret. */
  readonly isEmbedded: boolean;
}

export interface BorrowedSymbols {
  readonly symbols: readonly ElfSymbol[];
  /** Whether someone chose which symbols to keep. Then nothing follows from the lack of a name. */
  readonly isSelection: boolean;
}

/**
 * Fedora keeps the functions that are not exported; GDB's manual drops the weak ones too, and keeps some data. No recipe
 * keeps source files and private data, which a linker's own table always has. Of a selection only the functions are
 * taken: a vtable that has lost one of its two names would pass for that of a single class.
 */
export function readBorrowedSymbols(table: SymbolTable): BorrowedSymbols {
  const symbols = parseSymbolTable(table);
  const hasLocal = (type: number): boolean => symbols.some((each) => each.type === type && each.binding === STB.LOCAL);
  const isSelection = !hasLocal(STT.FILE) || !hasLocal(STT.OBJECT);
  return { symbols: isSelection ? symbols.filter(isFunction) : symbols, isSelection };
}

/** Some builds give every file the same build id, and a tool that moves code may leave the old symbols behind. */
export function hasSameCodePlace(one: ElfFile, other: ElfFile): boolean {
  const [first, second] = [one.section('.text'), other.section('.text')];
  return first?.address === second?.address && first?.size === second?.size;
}
