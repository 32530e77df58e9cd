import type { CastFinder } from '../calls/readers/casts.js';
import type { Hierarchy } from '../classes/hierarchy.js';
import type { DebugInfo } from '../dwarf/types.js';
import { WORD } from '../elf/constants.js';
import type { CodeIndex } from '../x86/code-index.js';
import { CrossChecks } from './cross-checks.js';
import { ClassMatcher } from './dwarf/class-matcher.js';
import { Folding } from './folding/folding.js';
import { Parameters } from './names/parameters.js';
import { Allocators } from './storage/allocators.js';
import { Builders } from './storage/builders.js';

/** Among more callers than this one nearly always passes something unknown. */
export const MOST_CALLERS = 32;

/** What is known of the whole module before any function is analysed. */
export class Context {
  readonly folding: Folding;
  readonly parameters: Parameters;
  readonly builders: Builders;
  readonly allocators: Allocators;
  readonly matcher: ClassMatcher;
  readonly crossChecks: CrossChecks;
  private exported: ReadonlySet<number> | undefined;

  constructor(
    readonly code: CodeIndex,
    readonly hierarchy: Hierarchy,
    readonly debug: DebugInfo | undefined,
    readonly casts: CastFinder,
  ) {
    this.folding = new Folding(code, hierarchy, debug);
    this.parameters = new Parameters(code, hierarchy, this.folding);
    this.builders = new Builders(code, hierarchy);
    this.allocators = new Allocators(code, hierarchy);
    this.matcher = new ClassMatcher(hierarchy, code.module);
    this.crossChecks = new CrossChecks(hierarchy);
  }

  /** Whether a word is a variable of its own, starts as null, and is written only by instructions that name it. */
  isClosedGlobal(address: number): boolean {
    const { module, references, pointers } = this.code;
    const symbols = module.symbolsAt(address);
    if (symbols.length === 0 || !symbols.every(({ size }) => size === WORD)) return false;
    this.exported ??= new Set(module.dynamicSymbols.map((symbol) => symbol.address));
    // Code may step back from the end of an array of one.
    const escapes = (place: number): boolean => pointers.has(place) || references.addressTaken.has(place);
    const isEndTaken = escapes(address + WORD) && module.symbolsAt(address + WORD).length === 0;
    const isNull = !module.memory.isRelocated(address) && module.memory.addressAt(address) === undefined;
    return isNull && !escapes(address) && !isEndTaken && !this.exported.has(address);
  }

  /** Its direct callers show what it is passed if there are no others. Otherwise they can still give a fold away. */
  mayLearnFromCallers(entry: number): boolean {
    const { code, folding } = this;
    if (!folding.isSurelyUnfolded(entry)) return true;
    return (
      !folding.isExported(entry) &&
      !folding.isTakenOutsideVtables(entry) &&
      code.callersOf(entry).length <= MOST_CALLERS
    );
  }
}
