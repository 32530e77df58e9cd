// Weighs what the sources of evidence say about one use of a vptr.
import type { Hierarchy } from '../classes/hierarchy.js';
import type { DebugFunction, DebugInfo } from '../dwarf/types.js';
import { unique } from '../support/collections.js';
import { demangle } from '../support/demangle.js';
import type { AnalysedFunction, FunctionCache } from '../x86/analysed-function.js';
import { isNull, type Value } from '../x86/flow/values.js';
import { findCallbacks } from './callbacks.js';
import { type DirectCall, findDirectCalls, fromCallees } from './uses/callees.js';
import { ClassMatcher } from './debug/class-matcher.js';
import { CrossChecks } from './cross-checks.js';
import { DebugTypes } from './debug/debug-types.js';
import { Folding } from './folding/folding.js';
import { FunctionTables } from './uses/function-tables.js';
import {
  allOf,
  anyOf,
  bestOf,
  type Inferred,
  isConflict,
  type Knowledge,
  polymorphic,
  servedBy,
  widened,
  withoutClass,
} from './knowledge.js';
import { ObjectOrigins } from './origins/object-origins.js';
import { type CallShape, type SlotUse, soleObjectOf } from './shapes.js';
import { SharedPointers } from './uses/shared-pointers.js';
import { TableUses } from './uses/table-uses.js';

export interface Verdict {
  readonly knowledge: Knowledge | undefined;
  /** True if something shows a C function table. */
  readonly isPlain: boolean;
}

/** What is needed of the whole module to weigh any of its calls. */
export class ModuleEvidence {
  readonly folding: Folding;
  readonly origins: ObjectOrigins;
  readonly matcher: ClassMatcher;
  readonly tables: FunctionTables;
  readonly crossChecks: CrossChecks;

  constructor(
    functions: FunctionCache,
    readonly hierarchy: Hierarchy,
    readonly debug: DebugInfo | undefined,
  ) {
    this.folding = new Folding(functions, hierarchy, debug);
    this.origins = new ObjectOrigins(functions, hierarchy, this.folding);
    this.matcher = new ClassMatcher(hierarchy);
    this.crossChecks = new CrossChecks(hierarchy);
    this.tables = new FunctionTables(functions, this.origins.parameters, this.folding, () =>
      findCallbacks(functions, hierarchy, new Set()),
    );
  }
}

export class FunctionEvidence {
  readonly tableUses: TableUses;
  private directCalls: readonly DirectCall[] | undefined;
  private sharedPointers: SharedPointers | undefined;
  private readonly described: DebugFunction | undefined;
  private readonly debugTypes: DebugTypes | undefined;

  constructor(
    private readonly shared: ModuleEvidence,
    private readonly fn: AnalysedFunction,
    shapes: readonly CallShape[],
    private readonly inferred: Inferred,
  ) {
    const { debug, matcher, crossChecks, folding } = shared;
    const { entry } = fn.body.routine;
    this.tableUses = new TableUses(fn, shapes);
    // The debug information describes only one of the functions that a linker has folded.
    const isFolded =
      !!debug &&
      ((folding.linkerCanFold && this.hasSeveralSignatures()) ||
        folding.mayHideNamesakes(entry) ||
        folding.mayHideMethod(entry));
    this.described = isFolded ? undefined : debug?.functionsAt(entry).at(0);
    this.debugTypes =
      this.described && new DebugTypes(debug!, matcher, crossChecks, folding, fn, this.described, shapes);
  }

  weigh(shape: CallShape, use: SlotUse): Verdict {
    if (use.throughMemberPointer) return { knowledge: polymorphic('member-pointer'), isPlain: false };
    const verdict = this.weighObjects(this.objectsOf(use), use, [use.at, shape.branch]);
    const knowledge = this.agreedBy(verdict.knowledge, this.fromGuards(use), this.fromCallees(use));
    const isPlain = verdict.isPlain || this.tableUses.showsPlainTable(shape, use);
    return { knowledge, isPlain: isPlain || isConflict(knowledge) };
  }

  /** What their origins and declarations show. Each is in use at its own instruction, and at `places`. */
  weighObjects(objects: readonly [Value, number][], use: SlotUse, places: readonly number[]): Verdict {
    const described = objects.map(([object, load]) => this.debugTypes?.of(object, [load, ...places]));
    const isPlain = this.described?.language === 'c' || described.includes('plain');
    const sources = objects.map(([object, load], position) => {
      const typed = described[position];
      if (!typed || typed === 'plain') return this.ofObject(object, load, use, undefined);
      const mayBeOfSuccessor =
        this.shared.origins.built.mayHaveSuccessor(this.fn, object) &&
        this.debugTypes!.restsOnVariable(object, [load, ...places]);
      return this.ofObject(object, load, use, mayBeOfSuccessor ? withoutClass(typed) : typed);
    });
    const knowledge = allOf([...sources, ...use.otherVptrs.map((vptr) => this.ofKnownVtable(vptr))]);
    return { knowledge, isPlain: isPlain || isConflict(knowledge) };
  }

  /** Each object whose vptr may get here, with the instruction that loads it. */
  objectsOf(use: SlotUse): [object: Value, load: number][] {
    return use.vptrs.flatMap((vptr) =>
      this.fn.flow
        .sourceOf(vptr)
        .filter((object) => !isNull(object) && !object.isStale)
        .map((object): [Value, number] => [object, vptr.at]),
    );
  }

  private ofObject(object: Value, load: number, use: SlotUse, described: Knowledge | undefined): Knowledge | undefined {
    const { origins } = this.shared;
    const nearby = this.agreedBy(
      described && origins.built.allowingForRebuilding(this.fn, object, this.allowingForTwins(object, described)),
      origins.of(this.fn, object, load),
    );
    const inferred = (): Knowledge | undefined =>
      origins.built.allowingForRebuilding(this.fn, object, this.inferred(this.fn.body.addresses[load], use.slot));
    // The search nearby sees the constructor, but not what other functions later build in the object's place.
    const later = nearby?.evidence === 'constructor' && object.kind !== 'frame' ? inferred() : undefined;
    return bestOf(
      () => (nearby?.claims && later?.claims ? anyOf([later, nearby]) : nearby),
      () => (this.sharedPointers ??= new SharedPointers(this.fn, this.shared.hierarchy)).of(object, use.slot, load),
      inferred,
    );
  }

  /** The best of several independent accounts, with its class only if no other contradicts it. */
  private agreedBy(...accounts: (Knowledge | undefined)[]): Knowledge | undefined {
    const best = bestOf(...accounts.map((account) => () => account));
    return accounts.some((other) => this.shared.crossChecks.areAtOdds(best, other)) ? withoutClass(best) : best;
  }

  private allowingForTwins(object: Value, described: Knowledge): Knowledge | undefined {
    const { folding, origins } = this.shared;
    if (this.hasSeveralSignatures()) return widened(described);
    if (!folding.mayHaveAbsorbedTwin(this.fn.body.routine.entry))
      return origins.allowingForCallers(this.fn, object, described);
    const isConfirmed = object.kind === 'argument' && origins.isConfirmedByCallers(this.fn, object, described);
    return isConfirmed ? described : widened(described);
  }

  private ofKnownVtable(vptr: Value): Knowledge | undefined {
    const point = vptr.kind === 'constant' ? this.shared.hierarchy.pointAt(vptr.offset) : undefined;
    return point && servedBy('constructor', [point]);
  }

  /**
   * A guess is some class's override, so the call belongs to a hierarchy that has it in this very slot. Compilers guess
   * at calls through C tables too, and one slot load may serve both kinds, so every guess must be a method and no more.
   */
  private fromGuards(use: SlotUse): Knowledge | undefined {
    const { hierarchy, folding, tables } = this.shared;
    const { module } = this.fn.body.code;
    return allOf(
      this.tableUses.guessedTargets(use).map((guess) => {
        if (!guess.symbol && folding.mayHideCallback(guess.offset)) return undefined;
        const listings = hierarchy
          .listingsOf(guess.symbol?.name ?? guess.offset)
          .filter(({ slot }) => slot === use.slot);
        const listed = servedBy('guard', unique(listings.map(({ point }) => point)));
        // A folded guess may be the method of a class whose vtable is in another module.
        if (listed) return folding.byLinker && !tables.standsAlone ? withoutClass(listed) : listed;
        return this.ofNamedGuess(guess.symbol ? [guess.symbol] : module.symbolsAt(guess.offset));
      }),
    );
  }

  private fromCallees(use: SlotUse): Knowledge | undefined {
    const { origins } = this.shared;
    const object = soleObjectOf(this.fn, use);
    if (!object) return undefined;
    this.directCalls ??= findDirectCalls(this.fn, (entry) => origins.mayStateParameters(entry));
    const taken = fromCallees(this.fn, this.shared.hierarchy, object, use.at, this.directCalls, (entry, register) =>
      origins.takenBy(entry, register),
    );
    return origins.built.allowingForRebuilding(this.fn, object, taken);
  }

  /** For a guess that no vtable of this module lists. */
  private ofNamedGuess(symbols: readonly { name: string }[]): Knowledge | undefined {
    const { parameters } = this.shared.origins;
    return allOf(
      symbols.map(({ name }) => {
        const signature = parameters.signatureOf(name);
        if (!signature?.isMember) return name.startsWith('_ZTh') ? polymorphic('guard') : undefined;
        const claims = widened(parameters.fromClassName(signature.scope, 0))?.claims;
        return { evidence: 'guard', claims };
      }),
    );
  }

  private hasSeveralSignatures(): boolean {
    // A class's complete-object and base-object constructors often share one body, as do its destructors.
    const names = this.shared.folding.namesOf(this.fn.body.routine.entry);
    return names.length > 1 && unique(names.map(({ name }) => demangle(name.replace(/\.localalias.*/, '')))).length > 1;
  }
}
