import type { CastFinder } from '../calls/readers/casts.js';
import type { Hierarchy } from '../classes/hierarchy.js';
import type { FunctionCache } from '../x86/analysed-function.js';
import type { CodeIndex } from '../x86/code-index.js';
import type { DebugInfo } from '../dwarf/types.js';
import { Constructions } from './constructors/constructions.js';
import { CrossChecks } from './cross-checks.js';
import { Folding } from './folding/folding.js';
import { Parameters } from './names/parameters.js';

/** What several sources need to know of the whole module. */
export class Context {
  readonly code: CodeIndex;
  readonly folding: Folding;
  readonly parameters: Parameters;
  readonly constructions: Constructions;
  readonly crossChecks: CrossChecks;

  constructor(
    readonly functions: FunctionCache,
    readonly hierarchy: Hierarchy,
    readonly debug: DebugInfo | undefined,
    readonly casts: CastFinder,
  ) {
    this.code = functions.code;
    this.folding = new Folding(functions, hierarchy, debug);
    this.parameters = new Parameters(this.code, hierarchy, this.folding);
    this.constructions = new Constructions(functions, hierarchy);
    this.crossChecks = new CrossChecks(hierarchy);
  }
}
