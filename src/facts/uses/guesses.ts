// `guard` evidence. A guess is some class's override, so the call belongs to a hierarchy that has it in this very slot.
// Compilers guess at calls through C tables too, and one slot load may serve both kinds, so it holds only if every path
// from the slot load meets a guard, and every guess is a method and no more.
import { guardsIn } from '../../calls/guards.js';
import { unique } from '../../support/collections.js';
import type { Value } from '../../x86/flow/values.js';
import type { Context } from '../context.js';
import { allOf, type Knowledge, loosened, polymorphic, servedBy, widened, withoutClass } from '../knowledge.js';
import type { Facts, Source, Use } from '../model.js';
import { standsAlone } from './no-tables.js';

export class Guesses implements Source {
  private readonly hasOtherModules: boolean;

  constructor(private readonly context: Context) {
    this.hasOtherModules = !standsAlone(context.code.module);
  }

  ofUse({ fn, vptr, shape }: Use, facts: Facts): void {
    if (!vptr || !shape) return;
    if (vptr.throughMemberPointer) return facts.state(polymorphic('member-pointer'));
    const guesses = guardsIn(fn).guessedTargets(vptr);
    facts.show(allOf(guesses.map((guess) => this.ofGuess(guess, vptr.slot))));
  }

  private ofGuess({ symbol, offset }: Value, slot: number): Knowledge | undefined {
    const { code, hierarchy, folding } = this.context;
    if (!symbol && folding.mayHideCallback(offset)) return undefined;
    const listings = hierarchy.listingsOf(symbol?.name ?? offset).filter((listing) => listing.slot === slot);
    const listed = loosened(servedBy('guard', unique(listings.map(({ point }) => point))));
    // A folded guess may be the method of a class whose vtable is in another module.
    const isFolded = (): boolean => folding.byLinker || (!symbol && folding.mayHideUnlistedMethod(offset));
    if (listed) return this.hasOtherModules && isFolded() ? withoutClass(listed) : listed;
    return allOf((symbol ? [symbol] : code.module.symbolsAt(offset)).map(({ name }) => this.ofName(name)));
  }

  /** For a guess that no vtable of this module lists. */
  private ofName(symbol: string): Knowledge | undefined {
    const { parameters } = this.context;
    const signature = parameters.signatureOf(symbol);
    if (!signature?.isMember) return symbol.startsWith('_ZTh') ? polymorphic('guard') : undefined;
    return { evidence: 'guard', claims: widened(parameters.fromClassName(signature.scope, 0))?.claims };
  }
}
