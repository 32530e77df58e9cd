// `guard` evidence. A speculative target is some class's override, so the call belongs to a hierarchy that has it in this
// very slot. Compilers speculate on calls through C tables too, so it holds only if every target is a method and no more.
import type { Module } from '../elf/module.js';
import { isDefined } from '../elf/symbols.js';
import type { Context } from '../facts/context.js';
import {
  joinOf,
  type Knowledge,
  polymorphic,
  servedBy,
  widened,
  withoutClass,
  withRelatives,
} from '../facts/knowledge.js';
import type { Summaries, UseFacts } from '../facts/summary.js';
import { getOrCreate, unique } from '../support/collections.js';

const STANDARD_LIBRARY = /^(lib(c|m|dl|rt|pthread|atomic|gcc_s|unwind|stdc\+\+|c\+\+|c\+\+abi)\.so|ld-linux)/;
const LOADS_MORE = /^dl(m?open|v?sym)$/;

export class Speculation {
  private readonly hasOtherModules: boolean;
  private readonly known = new Map<string, Knowledge | undefined>();

  constructor(
    private readonly context: Context,
    private readonly summaries: Summaries,
  ) {
    this.hasOtherModules = !standsAlone(context.code.module);
  }

  ofGuards({ speculativeTargets, slot }: UseFacts): Knowledge | undefined {
    return joinOf(
      speculativeTargets.map((target) =>
        getOrCreate(this.known, `${slot} ${target}`, () => this.ofTarget(target, slot)),
      ),
    );
  }

  private ofTarget(target: number | string, slot: number): Knowledge | undefined {
    const { code, hierarchy, folding } = this.context;
    const isOwn = typeof target === 'number';
    const isComparison = (taker: number): boolean => this.summaries.isComparison(taker);
    if (isOwn && folding.mayHideCallback(target, isComparison)) return undefined;
    const listings = hierarchy.listingsOf(target).filter((listing) => listing.slot === slot);
    const listed = withRelatives(servedBy('guard', unique(listings.map(({ point }) => point))));
    if (!listed)
      return joinOf(
        (isOwn ? code.module.symbolsAt(target).map(({ name }) => name) : [target]).map((name) => this.ofName(name)),
      );
    // A folded target may also be an inline method of a class whose vtables are all in other modules.
    if (!this.hasOtherModules) return listed;
    if (folding.byLinker) return withoutClass(listed);
    return { ...listed, mayBeForeign: isOwn && folding.mayHideUnlistedMethod(target) };
  }

  /** For a target that no vtable of this module lists. */
  private ofName(symbol: string): Knowledge | undefined {
    const { parameters } = this.context;
    const signature = parameters.signatureOf(symbol);
    if (!signature?.isMember) return symbol.startsWith('_ZTh') ? polymorphic('guard') : undefined;
    return polymorphic('guard', widened(parameters.fromClassName(signature.scope, 0))?.claims);
  }
}

/** Whether a module is a program that needs only the C and C++ libraries, and loads no more. */
function standsAlone({ kind, dynamic, dynamicSymbols }: Module): boolean {
  if (kind !== 'executable' || !dynamic.neededLibraries.every((name) => STANDARD_LIBRARY.test(name))) return false;
  return !dynamicSymbols.some((symbol) => !isDefined(symbol) && LOADS_MORE.test(symbol.name));
}
