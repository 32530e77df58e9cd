// The facts that a function's instructions give. They hold if pointers move in whole words: one that is copied byte by
// byte, or worked out from numbers, arrives as an unknown or not at all.
import type { Hierarchy } from '../../../classes/hierarchy.js';
import { WORD } from '../../../elf/constants.js';
import type { AnalysedFunction } from '../../../x86/analysed-function.js';
import type { Callee, CodeIndex } from '../../../x86/code-index.js';
import { Op } from '../../../x86/decode/forms.js';
import { isImportedConstructor } from '../../constructors/constructions.js';
import type { Image } from '../image.js';
import { NO_KIND, SOME_OBJECT } from '../kinds.js';
import { Effect, effectOf } from '../library.js';
import { Built, Fact, Fixed, type Node, Trait } from '../model.js';
import { NamelessFunctions } from '../nameless.js';
import type { FactTable } from '../table.js';
import { Clobbers } from '../../../x86/flow/clobbers.js';
import { returnsPair } from './instructions.js';
import { Nodes } from './nodes.js';
import { Records } from './records.js';
import { BYTE, CLOBBERED, Given, offsetOf, plus, type Term, termOf, UNKNOWN, valueOf } from './terms.js';
import { type Call, Origin, type Store } from './events.js';
import { LibraryCalls } from './library-calls.js';
import { Trace } from './trace.js';
import { Words } from './words.js';

/** How many instructions after an allocation its constructor is sought. */
const FURTHEST_CONSTRUCTOR = 64;
const MOST_MERGED = 64;
/** Mostly it is no second result, and would carry whatever the caller left there on to its next call. */
const UNTOUCHED_RDX = termOf(2);

export class CodeFacts {
  private readonly effects = new Map<Callee, Effect | undefined>();
  private readonly clobbers: Clobbers;
  private readonly nameless: NamelessFunctions;

  constructor(
    readonly code: CodeIndex,
    readonly hierarchy: Hierarchy,
    readonly image: Image,
  ) {
    this.clobbers = new Clobbers(code);
    this.nameless = new NamelessFunctions(code, hierarchy);
  }

  /** Returns false, and writes nothing, if the function cannot be followed. */
  write(fn: AnalysedFunction, facts: FactTable): boolean {
    const trace = fn.graph.isMisaligned ? undefined : Trace.of(fn, this.clobbers);
    if (trace) new FunctionFacts(this, fn, trace, facts).write();
    return !!trace;
  }

  effectOf(callee: Callee): Effect | undefined {
    if (!this.effects.has(callee))
      this.effects.set(callee, effectOf(this.nameless.nameOf(callee), callee.address === undefined));
    return this.effects.get(callee);
  }
}

class FunctionFacts {
  private readonly nodes: Nodes;
  private readonly words: Words;
  private readonly library: LibraryCalls;

  constructor(
    private readonly shared: CodeFacts,
    private readonly fn: AnalysedFunction,
    private readonly trace: Trace,
    private readonly facts: FactTable,
  ) {
    this.nodes = new Nodes(fn.body, trace, shared.image, facts);
    this.words = new Words(this.nodes, facts);
    this.library = new LibraryCalls(shared, this.nodes, this.words, facts);
  }

  write(): void {
    const { trace, nodes, facts } = this;
    this.resolvePlaceholders();
    const records = new Records(this.fn.body, trace, nodes);
    for (const store of trace.stores) this.store(store, records);
    for (const term of new Set(trace.lost.map((each) => this.resolved(each)))) nodes.escape(term);
    for (const term of new Set(trace.scaled.map((each) => this.resolved(each))))
      if (trace.definitionOf(valueOf(term))?.origin !== Origin.Difference) nodes.escape(term);
    for (const source of new Set(trace.bytesCopied.map((each) => this.resolved(each))))
      if (offsetOf(source) % WORD === 0) this.words.storeNode(UNKNOWN, this.words.load(source));
    for (const [target, source] of trace.copies) {
      this.words.copyArray(this.resolved(target), this.resolved(source));
      this.words.allowForRecordArgument(this.resolved(target), this.resolved(source));
    }
    for (const position of [0, 1]) {
      for (const term of new Set(trace.returns.map((terms) => this.resolved(terms[position])))) {
        const returned = position === 1 && term === UNTOUCHED_RDX && !returnsPair(this.fn.body) ? UNKNOWN : term;
        if (nodes.of(returned) !== Fixed.Nothing)
          facts.add(Fact.Return, 0, position, nodes.of(returned), nodes.offsetOf(returned));
      }
    }
    // A call's facts name its results only if something uses them, so the arguments of all calls come first.
    const calls = trace.calls.map((call) => ({ call, passed: this.argumentsOf(call) }));
    for (const { call } of calls) if (call.target !== undefined) this.askAboutTarget(this.resolved(call.target));
    for (const { origin, left } of trace.definitions) if (origin === Origin.Load) this.askAboutHeader(left);
    nodes.describeAll();
    for (const { call, passed } of calls) this.call(call, passed);
    nodes.describeAll();
  }

  private resolvePlaceholders(): void {
    const { definitions, stores, smallStores, calls, returns, copies, lost, scaled, locations } = this.trace;
    const terms = lost.concat(scaled, this.trace.bytesCopied);
    for (const { left, right } of definitions) terms.push(left, right);
    for (const { address, value } of stores) terms.push(address, value);
    for (const { address } of smallStores) terms.push(address);
    for (const call of calls) terms.push(...call.arguments, call.target ?? CLOBBERED);
    for (const pair of returns.concat(copies)) terms.push(...pair);
    locations.resolveAll(terms);
  }

  private resolved(term: Term): Term {
    return this.trace.locations.resolved(term);
  }

  private store(store: Store, records: Records): void {
    const { nodes, facts } = this;
    const { at } = store;
    const [address, value] = [this.resolved(store.address), this.resolved(store.value)];
    const isInPassing = nodes.isFromForeignVtt(value);
    const kind = isInPassing ? SOME_OBJECT : nodes.vtableKindOf(value);
    nodes.moveTo(at);
    if (value === BYTE && nodes.of(address) !== Fixed.Nothing)
      return facts.add(Fact.StoreByte, nodes.of(address), nodes.offsetOf(address));
    if (kind === NO_KIND && this.buildEither(address, value)) return;
    if (kind === NO_KIND)
      return this.words.storeNode(address, nodes.of(value), nodes.offsetOf(value), records.factOf(store));
    const when = isInPassing ? Built.InPassing : this.isFirstUse(address, at) ? Built.First : Built.Sometime;
    if (nodes.of(address) !== Fixed.Nothing)
      facts.add(Fact.Build, nodes.of(address), nodes.offsetOf(address), kind, when);
  }

  /** A compiler may end several `new` expressions with one store. Returns false if the store is not that. */
  private buildEither(address: Term, value: Term): boolean {
    const { nodes, trace } = this;
    const { locations } = trace;
    const choice = trace.definitionOf(valueOf(value));
    const inputsOf = (term: Term): Term[] =>
      locations.mergedIn(valueOf(term)).map((each) => plus(each, offsetOf(term)));
    const isMerged = locations.isPlaceholder(valueOf(value));
    if (!isMerged && choice?.origin !== Origin.Either) return false;
    const vptrs = isMerged
      ? inputsOf(value)
      : [choice!.left, choice!.right].map((each) => plus(this.resolved(each), offsetOf(value)));
    const kinds = vptrs.map((vptr) => nodes.vtableKindOf(vptr));
    if (kinds.length === 0 || kinds.includes(NO_KIND)) return false;
    const objects = locations.areOfOneBlock(valueOf(address), valueOf(value))
      ? inputsOf(address)
      : kinds.map(() => address);
    const isResult = (object: Term): boolean => trace.definitionOf(valueOf(object))?.origin === Origin.Result;
    if (objects.length !== kinds.length || !objects.every(isResult)) return false;
    objects.forEach((object, path) =>
      this.facts.add(Fact.Build, nodes.of(object), offsetOf(object), kinds[path], Built.First),
    );
    return true;
  }

  /** Whether an instruction runs whenever a parameter or a result is not null, and before the code can branch on more. */
  private isFirstUse(term: Term, at: number): boolean {
    const { body, graph } = this.fn;
    const definition = this.trace.definitionOf(valueOf(term));
    if (valueOf(term) >= Given.Constant && definition?.origin !== Origin.Result) return false;
    const start = definition?.at ?? body.entry - 1;
    if (at <= start || at > start + FURTHEST_CONSTRUCTOR) return false;
    for (let index = start + 1; index < at; index++) {
      const { op, mnemonic } = body.forms[index];
      const before = body.forms[index - 1];
      const isNullTest = definition && mnemonic === 'je' && before.op === Op.Test && before.first === before.second;
      if (!graph.fallsThrough[index] || (op === Op.ConditionalJump && !isNullTest)) return false;
    }
    return true;
  }

  /** A compiler may keep a function's address in a register, to call it several times. */
  private calleeOf({ at, target }: Call): Callee | undefined {
    return target === undefined ? this.fn.body.calleeOf(at) : this.nodes.functionIn(this.resolved(target));
  }

  /** Gives a node to each argument that matters. */
  private argumentsOf(call: Call): Term[] {
    const callee = this.calleeOf(call);
    const effect = callee && this.shared.effectOf(callee);
    const passed = call.arguments.map((term) => this.resolved(term));
    if (effect !== undefined && effect !== Effect.Unknown) this.library.writeOut(callee!, passed);
    if (effect !== Effect.Reads && effect !== Effect.Allocates && effect !== Effect.Creates)
      for (const term of passed) this.nodes.of(term);
    return passed;
  }

  /** The tables and slots that a call's target comes from, or else the target itself. */
  private waysTo(target: Term): [Term, slot: number][] {
    return this.slotsOf(target) ?? [[target, -1]];
  }

  /** The vptrs that a call's target may have been read through, each with its slot. Undefined if it has another source. */
  private slotsOf(target: Term, depth = 2): [vptr: Term, slot: number][] | undefined {
    const { locations } = this.trace;
    if (offsetOf(target) !== 0) return undefined;
    if (locations.isPlaceholder(valueOf(target))) {
      const each = depth > 0 ? locations.mergedIn(valueOf(target)).map((term) => this.slotsOf(term, depth - 1)) : [];
      return each.length === 0 || each.includes(undefined) ? undefined : each.flatMap((slots) => slots!);
    }
    const load = this.trace.definitionOf(valueOf(target));
    const entry = load?.origin === Origin.Load ? this.resolved(load.left) : undefined;
    if (entry === undefined || valueOf(entry) < Given.Count || offsetOf(entry) < 0) return undefined;
    return offsetOf(entry) % WORD === 0 ? [[plus(entry, -offsetOf(entry)), offsetOf(entry) / WORD]] : undefined;
  }

  /** Asks about each load that a call's target is two loads away from. */
  private askAboutTarget(target: Term): void {
    const { trace, nodes } = this;
    const loadsIn = (terms: Term[]): number[] => {
      const values = new Set(terms.map(valueOf));
      const loads: number[] = [];
      for (const value of values) {
        const definition = trace.definitionOf(value);
        if (definition?.origin === Origin.Load) loads.push(value);
        const inputs = trace.locations.isPlaceholder(value)
          ? trace.locations.mergedIn(value)
          : definition?.origin === Origin.Either || definition?.origin === Origin.Sum
            ? [definition.left, definition.right].map((term) => this.resolved(term))
            : [];
        if (values.size < MOST_MERGED) for (const input of inputs) values.add(valueOf(input));
      }
      return loads;
    };
    for (const [term] of this.waysTo(target)) nodes.of(term);
    const entries = loadsIn([target]);
    // A relative vtable's entry is added to the vptr itself.
    const isSum = trace.definitionOf(valueOf(target))?.origin === Origin.Sum;
    for (const vptr of isSum
      ? entries
      : loadsIn(entries.map((entry) => this.resolved(trace.definitionOf(entry)!.left))))
      this.ask(vptr);
  }

  /** What lies just before the word that a loaded pointer leads to may be a vtable's header. */
  private askAboutHeader(address: Term): void {
    const vptr = valueOf(this.resolved(address));
    if (offsetOf(this.resolved(address)) < 0 && this.trace.definitionOf(vptr)?.origin === Origin.Load) this.ask(vptr);
  }

  private ask(vptr: number): void {
    const { nodes } = this;
    const { at, left } = this.trace.definitionOf(vptr)!;
    if (this.fn.body.forms[at].width !== WORD) return;
    const [object, loaded] = [nodes.of(this.resolved(left)), nodes.of(termOf(vptr))];
    nodes.moveTo(at);
    this.facts.add(Fact.Ask, object, 0, loaded);
  }

  private call(call: Call, passed: readonly Term[]): void {
    const { nodes, facts, shared } = this;
    const [result, second] = [nodes.ifNeeded(call.result), nodes.ifNeeded(call.result + 1)];
    const callee = this.calleeOf(call);
    const effect = callee && shared.effectOf(callee);
    const number = effect === undefined ? shared.image.functionAt(callee?.address) : undefined;
    nodes.moveTo(call.at);
    if (callee && isImportedConstructor(callee) && nodes.of(passed[0]) !== Fixed.Nothing)
      facts.add(Fact.Construct, nodes.of(passed[0]), nodes.offsetOf(passed[0]));
    if (number !== undefined) {
      facts.add(Fact.Call, result, number, second, Number(this.isFirstUse(passed[0], call.at)));
      this.words.pass(passed);
      // Another module may supply its own definition of a function that is called through the PLT.
      if (callee!.isLinked) this.callIndirectly(undefined, passed, [result, second]);
    } else if (effect === undefined) this.callIndirectly(call.target, passed, [result, second]);
    else {
      this.library.call(effect, passed, result);
      this.words.mark(second, Trait.Unknown);
    }
  }

  private callIndirectly(target: Term | undefined, passed: readonly Term[], results: readonly Node[]): void {
    const { nodes, facts, trace } = this;
    if (target === undefined) {
      for (const term of passed) nodes.escape(term);
      for (const result of results) this.words.mark(result, Trait.Unknown);
      return;
    }
    for (const [term, slot] of this.waysTo(this.resolved(target))) {
      const load = trace.definitionOf(valueOf(term));
      const receiver = load?.origin === Origin.Load ? passed.slice(0, 2).indexOf(this.resolved(load.left)) : -1;
      const [vptr, returned] = [nodes.whole(term), [facts.newNode(), facts.newNode()]];
      facts.add(Fact.Dispatch, returned[0], slot, receiver, vptr);
      this.words.pass(passed);
      results.forEach((result, at) => result !== Fixed.Nothing && facts.add(Fact.Copy, result, 0, returned[at]));
    }
  }
}
