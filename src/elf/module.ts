import { append, trimmed } from '../support/collections.js';
import { InputError, malformed } from '../support/errors.js';
import { int64At } from '../support/numbers.js';
import { type BorrowedTable, readBorrowedSymbols } from './borrowed-symbols.js';
import { checkConsistent } from './consistency.js';
import { DF_1_PIE, DT, ET, PAGE, PF, PT, SHF, SHT, STB, STT, WORD } from './constants.js';
import { DynamicTable } from './dynamic.js';
import { ElfFile } from './file.js';
import { Memory } from './memory.js';
import { findGnuNote, NT_GNU_GOLD_VERSION } from './notes.js';
import { readDynamicRelocations, type RelocationTable } from './relocations.js';
import { type ElfSymbol, isDefined, readDynamicSymbols, readStaticSymbols } from './symbols.js';
import { readUnwindTables, type UnwindTables } from './unwind-tables.js';

export type ModuleKind = 'executable' | 'static executable' | 'library';

const NO_SYMBOLS: readonly ElfSymbol[] = [];
/** mold labels PLT and GOT entries, which would hide the names of what they lead to. */
const LINKAGE_LABEL = /\$(plt|pltgot|got)$/;
const ROUTINE_ARRAYS = [
  [DT.INIT_ARRAY, DT.INIT_ARRAYSZ],
  [DT.FINI_ARRAY, DT.FINI_ARRAYSZ],
] as const;

/** A linked executable or library, read once and never changed. */
export class Module {
  readonly file: ElfFile;
  readonly kind: ModuleKind;
  readonly interpreter: string | undefined;
  readonly dynamic: DynamicTable;
  readonly relocations: RelocationTable;
  readonly dynamicSymbols: readonly ElfSymbol[];
  /** Those of the file's own `.symtab`, unless `withSymbols` made this module. */
  readonly staticSymbols: readonly ElfSymbol[];
  readonly borrowed: BorrowedTable | undefined;
  /** Whether `staticSymbols` were chosen from a larger table, so that nothing follows from the lack of a name. */
  readonly hasSelectedSymbols: boolean = false;
  readonly memory: Memory;
  readonly unwind: UnwindTables;
  private namedAddresses: Map<number, ElfSymbol[]> | undefined;

  constructor(input: Uint8Array | ElfFile) {
    const file = (this.file = input instanceof ElfFile ? input : new ElfFile(input));
    checkLinked(file);
    const interpreter = file.segment(PT.INTERP);
    this.interpreter = interpreter && file.readerAt(interpreter.address, 'interpreter path').cString();
    this.dynamic = new DynamicTable(file);
    this.kind = kindOf(file, this.dynamic);
    this.relocations = readDynamicRelocations(file, this.dynamic);
    let referenced = 0;
    this.relocations.forEachUnusual(({ symbolIndex }) => (referenced = Math.max(referenced, symbolIndex + 1)));
    this.dynamicSymbols = readDynamicSymbols(file, this.dynamic, referenced);
    this.staticSymbols = readStaticSymbols(file);
    this.memory = new Memory(file, this.dynamic, this.relocations, this.dynamicSymbols);
    this.unwind = readUnwindTables(file);
    checkConsistent(this);
  }

  /** The same file with the symbols that were stripped from it. It is for the analysis, and never for the writer. */
  withSymbols(table: BorrowedTable): Module {
    const { symbols, isSelection } = readBorrowedSymbols(table);
    // A source file's symbol claims those that follow it in its own table.
    const own = isSelection ? this.staticSymbols.filter(({ type }) => type !== STT.FILE) : [];
    return Object.assign(Object.create(Module.prototype) as Module, this, {
      staticSymbols: symbols.concat(own),
      // Copies, which do not keep the rest of a debug file in memory, nor take it along to another thread.
      borrowed: { ...table, entries: new Uint8Array(table.entries), names: new Uint8Array(table.names) },
      hasSelectedSymbols: isSelection,
      namedAddresses: undefined,
    });
  }

  /** Every name of an address, once each. */
  symbolsAt(address: number): readonly ElfSymbol[] {
    return this.symbolsByAddress.get(address) ?? NO_SYMBOLS;
  }

  definedSymbols(): ElfSymbol[] {
    return [...this.symbolsByAddress.values()].flat();
  }

  /** False only if the file has the layout of GNU ld, the one linker that cannot fold identical functions. */
  mayHaveFoldedCode(): boolean {
    const { file, unwind, memory } = this;
    const comment = file.section('.comment');
    if (comment && /LLD|mold|[Ww]ild/.test(file.contentsOf(comment).toString('latin1'))) return true;
    if (findGnuNote(file, NT_GNU_GOLD_VERSION)) return true;
    const index = file.segment(PT.GNU_EH_FRAME)?.address ?? unwind.records.start;
    return index > unwind.records.start || index < (unwind.frames.at(-1)?.start ?? memory.code.at(0)?.start ?? 0);
  }

  /** Whether even the functions that are private to a source file have their symbols. */
  hasLocalNames(): boolean {
    if (this.hasSelectedSymbols) return false;
    return this.staticSymbols.some(({ type, binding }) => type === STT.FUNC && binding === STB.LOCAL);
  }

  /** Whether a folded function has the names of all its twins. gold and mold drop some. */
  keepsFoldedNames(): boolean {
    const comment = this.file.section('.comment');
    return !!comment && this.file.contentsOf(comment).includes('LLD') && this.hasLocalNames();
  }

  /** Whether it lists a constructor or destructor that no relocation leads to, so that some must be in an unknown form. */
  hidesRelocations(): boolean {
    const { file, dynamic, memory } = this;
    if (!memory.isPositionIndependent) return false;
    return ROUTINE_ARRAYS.some(([addressTag, sizeTag]) => {
      const start = dynamic.get(addressTag) ?? 0;
      const words = file.bytesAt(start, dynamic.get(sizeTag) ?? 0, 'array of routines');
      for (let at = 0; at + WORD <= words.length; at += WORD)
        if (!memory.isRelocated(start + at) && memory.isCode(int64At(words, at))) return true;
      return false;
    });
  }

  private get symbolsByAddress(): ReadonlyMap<number, ElfSymbol[]> {
    return (this.namedAddresses ??= groupByAddress(this.staticSymbols.concat(this.dynamicSymbols)));
  }
}

function groupByAddress(symbols: readonly ElfSymbol[]): Map<number, ElfSymbol[]> {
  const groups = new Map<number, ElfSymbol[]>();
  for (const symbol of symbols) {
    const isName = symbol.type !== STT.SECTION && symbol.name !== '' && !LINKAGE_LABEL.test(symbol.name);
    if (isName && isDefined(symbol)) append(groups, symbol.address, symbol);
  }
  for (const [address, group] of groups) if (group.length > 1) groups.set(address, trimmed(firstOfEachName(group)));
  return groups;
}

function firstOfEachName(symbols: readonly ElfSymbol[]): ElfSymbol[] {
  const seen = new Set<string>();
  return symbols.filter(({ name }) => !seen.has(name) && seen.add(name));
}

function checkLinked(file: ElfFile): void {
  const { type } = file.headers;
  if (type === ET.REL) throw new InputError('an object file: link it first, then harden the program or library');
  if (type === ET.CORE) throw new InputError('a core dump, not a program or library');
  if (type !== ET.EXEC && type !== ET.DYN) throw new InputError(`ELF type ${type} is not a program or library`);
  const code = file.sections.filter(({ flags }) => flags & SHF.EXECINSTR);
  if (code.length > 0 && code.every((section) => section.type === SHT.NOBITS)) {
    throw new InputError('a debug-only file, with no code: harden the program that it describes');
  }
  if (file.sections.length === 0 && file.bytes.subarray(0, PAGE).includes('UPX!')) {
    throw new InputError('packed with UPX: harden it before packing');
  }
  if (file.loads.length === 0) throw malformed('program header table', 'nothing is loaded');
  let end = 0;
  for (const load of file.loads) {
    if (load.fileSize > 0 && load.offset + load.fileSize > file.bytes.length) {
      throw new InputError('the file is cut short: a segment lies beyond its end');
    }
    if (load.address < end) throw malformed('program header table', 'segments overlap or are out of order');
    end = load.address + load.memorySize;
  }
  const runnable = file.loads.filter(({ flags }) => flags & PF.X);
  if (runnable.some(({ flags, fileSize }) => flags & PF.W && fileSize === 0)) {
    throw new InputError('packed: its code appears only at run time; harden it before packing');
  }
}

function kindOf(file: ElfFile, dynamic: DynamicTable): ModuleKind {
  const hasInterpreter = file.segment(PT.INTERP) !== undefined;
  const isMarkedExecutable = file.headers.type === ET.EXEC || ((dynamic.get(DT.FLAGS_1) ?? 0) & DF_1_PIE) !== 0;
  if (isMarkedExecutable) return hasInterpreter ? 'executable' : 'static executable';
  // Old linkers did not mark a PIE, and a few libraries can be run; only executables get the debugger's entry.
  return hasInterpreter && dynamic.get(DT.DEBUG) !== undefined ? 'executable' : 'library';
}
