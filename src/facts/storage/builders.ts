// The functions that may construct an object, as far as the scan of all code shows. Only these are searched for that.
import { VTABLE_HEADER_SIZE } from '../../classes/abi.js';
import type { Hierarchy } from '../../classes/hierarchy.js';
import { WORD } from '../../elf/constants.js';
import { parseSignature } from '../../support/signatures.js';
import type { Callee, CodeIndex, Routine } from '../../x86/code-index.js';

/** A group's start may lie this many words of virtual-base offsets before its header. */
const MOST_WORDS_BEFORE_HEADER = 8;
/** How many direct calls may lie between a function and the store of a vptr. */
const DEEPEST_CONSTRUCTION = 2;
/** What a constructor's symbol must hold, for a quick first test. */
const CONSTRUCTOR = /^_ZN.*C[12][EI]/;

export class Builders {
  /** The functions that refer to a vtable. No other can store a constant vptr. */
  private readonly vtableUsers = new Set<Routine | undefined>();
  private readonly importedConstructors: ReadonlySet<string>;
  private readonly all: Set<Routine | undefined>;

  constructor(
    private readonly code: CodeIndex,
    hierarchy: Hierarchy,
  ) {
    const { module, references, pointers } = code;
    const { addressTaken, importsTaken, importsCalled } = references;
    const note = (instructions: readonly number[]): void => {
      for (const address of instructions) this.vtableUsers.add(code.routineAt(address));
    };
    for (const { address } of hierarchy.points) {
      for (let words = 0; words <= 2 + MOST_WORDS_BEFORE_HEADER; words++)
        note(addressTaken.get(address - words * WORD));
      // A vptr may also be fetched from a constant pool or a VTT.
      for (const location of pointers.get(address)) note(references.read.get(location));
    }
    for (const index of importsTaken.keys)
      if (module.dynamicSymbols[index].name.startsWith('_ZTV')) note(importsTaken.get(index));
    for (const { start, symbol } of module.memory.copiedObjects)
      if (symbol.name.startsWith('_ZTV')) note(addressTaken.get(start + VTABLE_HEADER_SIZE));

    const imports = importsCalled.keys.filter((index) => isConstructorName(module.dynamicSymbols[index].name));
    this.importedConstructors = new Set(imports.map((index) => module.dynamicSymbols[index].name));
    const branches = imports.flatMap((index) => importsCalled.get(index));
    const calls = branches.flatMap((branch) => code.callersThrough(branch));
    this.all = code.withCallers(
      [...this.vtableUsers, ...calls.map((call) => code.routineAt(call))],
      DEEPEST_CONSTRUCTION,
    );
  }

  refersToVtable(routine: Routine): boolean {
    return this.vtableUsers.has(routine);
  }

  includes(entry: number | undefined): boolean {
    const routine = entry === undefined ? undefined : this.code.routineAt(entry);
    return routine?.entry === entry && !!routine && this.all.has(routine);
  }

  isImportedConstructor({ address, name }: Callee): boolean {
    return address === undefined && this.importedConstructors.has(name ?? '');
  }
}

function isConstructorName(name: string): boolean {
  return CONSTRUCTOR.test(name) && !!parseSignature(name)?.isConstructorOrDestructor;
}
