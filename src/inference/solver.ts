// Works out what is known of each use's object, from the summaries of the functions that it passes through. The answer
// for each parameter and each result is kept, so the work grows linearly with the module.
import type { Step } from '../calls/model.js';
import { type Context, MOST_CALLERS } from '../facts/context.js';
import {
  bestOf,
  CONFLICT,
  current,
  isConflict,
  joinOf,
  type Knowledge,
  lapsed,
  Remainder,
  via,
  widened,
  withCTables,
  withoutClass,
  withRelatives,
} from '../facts/knowledge.js';
import {
  type ObjectFacts,
  type PointerFacts,
  type Source,
  type Summaries,
  Trust,
  type UseFacts,
} from '../facts/summary.js';
import type { Register } from '../x86/registers.js';
import { Constructions } from './constructions.js';
import { Speculation } from './speculation.js';
import { trusted } from './trust.js';

/** The objects that can be in one place. `undefined` is one that nothing is known of. */
type Incoming = readonly (Knowledge | undefined)[];

const UNKNOWN: Incoming = [undefined];
/** Keeps the boundaries of one function apart. */
const KEYS_PER_ENTRY = 32;
/** How many parameters and results an object is followed through. */
const LONGEST_PATH = 16;

export class Solver {
  private readonly constructions: Constructions;
  private readonly speculation: Speculation;
  private readonly uses = new Map<UseFacts, Knowledge | undefined>();
  /** By a function's entry and a register, or by a negated address for a result or a global. */
  private readonly boundaries = new Map<number, Incoming>();
  private depth = 0;

  constructor(
    private readonly context: Context,
    private readonly summaries: Summaries,
  ) {
    this.constructions = new Constructions(context, summaries);
    this.speculation = new Speculation(context, summaries);
  }

  solve(use: UseFacts): Knowledge | undefined {
    if (this.uses.has(use)) return this.uses.get(use);
    this.uses.set(use, undefined);
    let known = CONFLICT as Knowledge | undefined;
    if (!use.showsTable && !isConflict(use.idiom)) {
      const ofObjects = current(joinOf(use.objects.map((object) => this.ofObject(object))));
      known = this.agreedBy([ofObjects, use.idiom, this.speculation.ofGuards(use)]);
      if (!known?.claims && !isConflict(known)) known = bestOf([known, this.ofDominator(use)]);
    }
    this.uses.set(use, known);
    return known;
  }

  /** `same-object` evidence. The earlier call shows that the static type has its slot too. */
  private ofDominator({ dominator }: UseFacts): Knowledge | undefined {
    const shown = dominator && this.solve(dominator.use);
    if (!shown || isConflict(shown)) return undefined;
    const claims = shown.claims?.map((claim) => ({
      ...claim,
      hasSlot: Math.max(claim.hasSlot ?? 0, dominator.use.slot),
    }));
    const carried: Knowledge = {
      ...shown,
      evidence: 'same-object',
      claims,
      remainder: Remainder.Class,
      hasLapsed: false,
      chain: undefined,
    };
    // What was seen built says nothing once the earlier call has run.
    const lasting =
      shown.remainder === Remainder.Class ? this.constructions.afterReuse(carried, dominator.reuse, false) : undefined;
    // The earlier method may have made a C handle of its object, which takes no vptr and so leaves no trace.
    return via('declared', dominator.address, withCTables(lasting));
  }

  /** One unknown object makes the rest irrelevant, unless the search `isThorough`, to test a doubted declaration. */
  private ofObject(
    { declarations, source, reuse, mayBeVariant }: ObjectFacts,
    isThorough = false,
  ): Knowledge | undefined {
    const needsAll =
      isThorough ||
      declarations.some(({ trust }) => trust !== Trust.Sure) ||
      (source.kind === 'parameter' && source.hasOneType);
    const incoming = this.incomingFrom(source, needsAll);
    const declared = declarations.map((declaration) => {
      const known = trusted(declaration, incoming, this.context.hierarchy);
      return declaration.isOfVariable && this.constructions.isRebuilt(reuse) ? withoutClass(known) : known;
    });
    const byAny =
      source.kind === 'parameter' && source.hasOneType ? withoutClass(incoming.map(current).find(Boolean)) : undefined;
    const joined = joinOf(incoming) ?? byAny;
    const arrived = mayBeVariant && joined?.hasLapsed ? { ...joined, remainder: Remainder.Nothing } : joined;
    const isDeclared = declared.some(Boolean);
    const known = isDeclared ? this.agreedBy([...declared, current(arrived)]) : arrived;
    return this.constructions.afterReuse(known, reuse, isDeclared);
  }

  private incomingFrom(source: Source, isThorough: boolean): Incoming {
    if (source.kind === 'known') return [source.knowledge];
    let incoming: Incoming;
    if (source.kind === 'built') incoming = [via('built', source.address, this.constructions.lastOf(source))];
    else if (source.kind === 'global')
      incoming = this.storedIn(source.variable).map((each) => crossing('loaded', source.address, withRelatives(each)));
    else if (source.kind === 'parameter') {
      const isMoot = !isThorough && source.indirect.includes(undefined);
      const passed = isMoot ? [] : this.passedTo(source.entry, source.register, isThorough);
      incoming = [...source.indirect, ...passed.map((each) => crossing('passed', source.entry, each))];
    } else {
      const returned = this.returnedBy(source.callee).map((each) =>
        source.isInterposable ? withoutClass(each) : each,
      );
      incoming = returned.map((each) => crossing('returned', source.address, each));
    }
    // A half-destroyed object has the vptr of a base.
    return source.isUndisturbed
      ? incoming
      : incoming.map((each) => lapsed(each?.evidence === 'constructor' ? withRelatives(each) : each));
  }

  private passedTo(entry: number, register: Register, isThorough: boolean): Incoming {
    return this.acrossBoundary(entry * KEYS_PER_ENTRY + register * 2 + Number(isThorough), () => {
      const callers = this.context.code.callersOf(entry);
      const passed = callers.length > MOST_CALLERS ? [...UNKNOWN] : [];
      for (const call of callers.slice(0, MOST_CALLERS)) {
        if (!isThorough && passed.includes(undefined)) break;
        passed.push(...this.ofPointer(this.summaries.argumentAt(call, register), isThorough));
      }
      return passed;
    });
  }

  private storedIn(variable: number): Incoming {
    const stores = this.context.code.references.stores.get(variable);
    if (stores.length > MOST_CALLERS) return UNKNOWN;
    return this.acrossBoundary(-variable, () =>
      stores.flatMap((store) => this.ofPointer(this.summaries.storedAt(store))),
    );
  }

  private returnedBy(entry: number): Incoming {
    const { folding } = this.context;
    const returned = this.acrossBoundary(-entry, () => this.ofPointer(this.summaries.resultsOf(entry)));
    // Twins that only hand a pointer back may be declared with classes that have nothing in common.
    const mayBeTwins = folding.namesOf(entry).length > 1 || folding.mayHaveAbsorbedTwin(entry);
    const isOfCode = (each: Knowledge | undefined): boolean => each?.evidence === 'constructor' || isConflict(each);
    return returned.length === 0 ? UNKNOWN : returned.map((each) => (!mayBeTwins || isOfCode(each) ? each : undefined));
  }

  private ofPointer(objects: PointerFacts, isThorough = false): Incoming {
    return objects?.map((object) => this.ofObject(object, isThorough)) ?? UNKNOWN;
  }

  /** A recursion meets its own boundary again, and finds it unknown. */
  private acrossBoundary(key: number, find: () => Incoming): Incoming {
    let incoming = this.boundaries.get(key);
    if (incoming || this.depth === LONGEST_PATH) return incoming ?? UNKNOWN;
    this.boundaries.set(key, UNKNOWN);
    this.depth++;
    incoming = grouped(find());
    this.depth--;
    this.boundaries.set(key, incoming);
    return incoming;
  }

  /** The best of several independent pieces of evidence, with its class only if no other contradicts it. */
  private agreedBy(all: Incoming): Knowledge | undefined {
    const best = bestOf(all);
    return all.some((other) => other !== best && this.context.crossChecks.areAtOdds(best, other))
      ? withoutClass(best)
      : best;
  }
}

/** The other function may have declared the object as another class of its hierarchy. */
function crossing(fact: Step['fact'], address: number, known: Knowledge | undefined): Knowledge | undefined {
  const isDeclared = known && !isConflict(known) && known.evidence !== 'constructor';
  return via(fact, address, widened(isDeclared ? { ...known, evidence: 'flow' } : known));
}

/** Joins the objects that no rule tells apart. The declared ones come first, and so name the evidence. */
function grouped(incoming: Incoming): Incoming {
  const groups: (Knowledge | undefined)[][] = [[], [], [], [], []];
  for (const each of incoming)
    groups[!each ? 4 : isConflict(each) ? 3 : !each.claims ? 1 : each.evidence === 'constructor' ? 2 : 0].push(each);
  return groups.filter(({ length }) => length > 0).map(joinOf);
}
