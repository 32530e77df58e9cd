// The facts that a function's instructions give. They hold if pointers move in whole words: one that is copied byte by
// byte, or worked out from numbers, arrives as an unknown or not at all.
import type { Hierarchy } from '../../../classes/hierarchy.js';
import { WORD } from '../../../elf/constants.js';
import type { AnalysedFunction } from '../../../x86/analysed-function.js';
import type { Callee, CodeIndex } from '../../../x86/code-index.js';
import { Op } from '../../../x86/decode/forms.js';
import type { Image } from '../image.js';
import { NO_KIND, SOME_OBJECT } from '../kinds.js';
import { Effect, effectOf, STREAM_SIZE, STRING_SIZE } from '../library.js';
import { Built, Fact, Fixed, type Node, Trait } from '../model.js';
import { NamelessFunctions } from '../nameless.js';
import type { FactTable } from '../table.js';
import { Clobbers } from './clobbers.js';
import { Nodes } from './nodes.js';
import { BYTE, CLOBBERED, Given, offsetOf, plus, type Term, termOf, UNKNOWN, valueOf } from './terms.js';
import { type Call, Origin, type Store, Trace } from './trace.js';

/** A longer copy is taken for one of an array. */
const LONGEST_RECORD_COPY = 16 * WORD;
/** Where a node of libstdc++'s tree, or its header, points to others. */
const TREE_LINKS = [WORD, 2 * WORD, 3 * WORD];
/** The same in libc++. */
const CHILD = { left: 0, right: WORD } as const;
const PARENT = 2 * WORD;
/** How many instructions after an allocation its constructor is sought. */
const FURTHEST_CONSTRUCTOR = 64;
const MOST_MERGED = 64;
/** Nearly always it is no second result, and would carry whatever the caller left there on to its next call. */
const UNTOUCHED_RDX = termOf(2);

export class CodeFacts {
  private readonly effects = new Map<Callee, Effect | undefined>();
  private readonly clobbers: Clobbers;
  private readonly nameless: NamelessFunctions;

  constructor(
    code: CodeIndex,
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

  constructor(
    private readonly shared: CodeFacts,
    private readonly fn: AnalysedFunction,
    private readonly trace: Trace,
    private readonly facts: FactTable,
  ) {
    this.nodes = new Nodes(fn.body, trace, shared.image, facts);
  }

  write(): void {
    const { trace, nodes, facts } = this;
    this.resolvePlaceholders();
    for (const store of trace.stores) this.store(store);
    for (const term of new Set(trace.lost.map((each) => this.resolved(each)))) nodes.escape(term);
    for (const term of new Set(trace.scaled.map((each) => this.resolved(each))))
      if (trace.definitionOf(valueOf(term))?.origin !== Origin.Difference) nodes.escape(term);
    for (const [target, source] of trace.copies) {
      this.copyArray(this.resolved(target), this.resolved(source));
      this.allowForRecordArgument(this.resolved(target), this.resolved(source));
    }
    for (const position of [0, 1]) {
      for (const term of new Set(trace.returns.map((terms) => this.resolved(terms[position])))) {
        const returned = position === 1 && term === UNTOUCHED_RDX ? UNKNOWN : term;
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

  /** What is copied into the frame may be a record that a callee takes by value, and reads as unknown. */
  private allowForRecordArgument(target: Term, source: Term): void {
    if (valueOf(target) === Given.Frame) this.nodes.escape(source);
  }

  private resolvePlaceholders(): void {
    const { definitions, stores, calls, returns, copies, lost, scaled, locations } = this.trace;
    const terms = lost.concat(scaled);
    for (const { left, right } of definitions) terms.push(left, right);
    for (const { address, value } of stores) terms.push(address, value);
    for (const call of calls) terms.push(...call.arguments, call.target ?? CLOBBERED);
    for (const pair of returns.concat(copies)) terms.push(...pair);
    locations.resolveAll(terms);
  }

  private resolved(term: Term): Term {
    return this.trace.locations.resolved(term);
  }

  private store({ at, ...store }: Store): void {
    const { nodes, facts } = this;
    const [address, value] = [this.resolved(store.address), this.resolved(store.value)];
    const isInPassing = nodes.isFromForeignVtt(value);
    const kind = isInPassing ? SOME_OBJECT : nodes.vtableKindOf(value);
    nodes.moveTo(at);
    if (value === BYTE && nodes.of(address) !== Fixed.Nothing)
      return facts.add(Fact.StoreByte, nodes.of(address), nodes.offsetOf(address));
    if (kind === NO_KIND && this.buildEither(address, value)) return;
    if (kind === NO_KIND) return this.storeNode(address, nodes.of(value), nodes.offsetOf(value));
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

  private storeNode(address: Term, value: Node, offset = 0): void {
    const base = value === Fixed.Nothing ? value : this.nodes.of(address);
    if (base === Fixed.Nothing || (base === Fixed.Unknown && value === Fixed.Unknown)) return;
    this.facts.add(Fact.Store, base, this.nodes.offsetOf(address), value, offset);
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
    return target === undefined ? this.fn.body.calleeOf(at) : this.functionIn(this.resolved(target));
  }

  private functionIn(term: Term): Callee | undefined {
    const { code } = this.fn.body;
    const word = this.nodes.isLiteral(term) ? this.nodes.wordOf(term) : undefined;
    if (word?.kind === 'import') return code.linkedCallee(word);
    return word?.kind === 'address' && code.module.memory.isCode(word.value) ? code.calleeAt(word.value) : undefined;
  }

  /** Gives a node to each argument that matters. */
  private argumentsOf(call: Call): Term[] {
    const callee = this.calleeOf(call);
    const effect = callee && this.shared.effectOf(callee);
    const passed = call.arguments.map((term) => this.resolved(term));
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
    if (number !== undefined) {
      facts.add(Fact.Call, result, number, second, Number(this.isFirstUse(passed[0], call.at)));
      this.pass(passed);
      // Another module may supply its own definition of a function that is called through the PLT.
      if (callee!.isLinked) for (const each of [result, second]) this.mark(each, Trait.Unknown);
    } else if (effect === undefined) this.callIndirectly(call.target, passed, [result, second]);
    else {
      this.callLibrary(effect, passed, result);
      this.mark(second, Trait.Unknown);
    }
  }

  private pass(passed: readonly Term[]): void {
    const { nodes } = this;
    passed.forEach((term, position) => {
      if (nodes.of(term) !== Fixed.Unknown)
        this.facts.add(Fact.Argument, 0, position, nodes.of(term), nodes.offsetOf(term));
    });
  }

  private callIndirectly(target: Term | undefined, passed: readonly Term[], results: readonly Node[]): void {
    const { nodes, facts, trace } = this;
    if (target === undefined) {
      for (const term of passed) nodes.escape(term);
      for (const result of results) this.mark(result, Trait.Unknown);
      return;
    }
    for (const [term, slot] of this.waysTo(this.resolved(target))) {
      const load = trace.definitionOf(valueOf(term));
      const receiver = load?.origin === Origin.Load ? passed.slice(0, 2).indexOf(this.resolved(load.left)) : -1;
      const [vptr, returned] = [nodes.whole(term), [facts.newNode(), facts.newNode()]];
      facts.add(Fact.Dispatch, returned[0], slot, receiver, vptr);
      this.pass(passed);
      results.forEach((result, at) => result !== Fixed.Nothing && facts.add(Fact.Copy, result, 0, returned[at]));
    }
  }

  private callLibrary(effect: Effect, passed: readonly Term[], result: Node): void {
    const { nodes, facts, shared } = this;
    const [first, second, third, fourth] = passed;
    const isUsed = result !== Fixed.Nothing;
    const sizeIn = (term: Term): number => (valueOf(term) === Given.Constant ? Math.max(offsetOf(term), 0) : 0);
    switch (effect) {
      case Effect.Allocates:
      case Effect.Creates:
      case Effect.Reallocates:
        if (isUsed && effect === Effect.Creates) facts.add(Fact.Allocate, result, 1, 0, sizeIn(first));
        else if (isUsed) facts.add(Fact.Allocate, result, 0);
        if (effect === Effect.Reallocates && isUsed) nodes.copy(result, first);
        return;
      case Effect.Copies:
        this.allowForRecordArgument(first, second);
        if (sizeIn(third) === 0 || sizeIn(third) > LONGEST_RECORD_COPY) this.copyArray(first, second);
        else
          for (let offset = 0; offset + WORD <= sizeIn(third); offset += WORD)
            this.storeNode(plus(first, offset), this.load(plus(second, offset)));
        return isUsed ? nodes.copy(result, first) : undefined;
      case Effect.Fills:
        return isUsed ? nodes.copy(result, first) : undefined;
      case Effect.WritesString:
      case Effect.WritesStrings:
        for (const term of effect === Effect.WritesString ? [first] : passed) this.scribble(term, STRING_SIZE);
        return this.mark(result, Trait.Unknown);
      case Effect.WritesStream:
        this.scribble(first, STREAM_SIZE);
        for (const buffer of [second, third]) nodes.escape(buffer);
        return this.mark(result, Trait.Unknown);
      case Effect.CallsAtExit:
        this.callAtExit(first, second);
        return this.mark(result, Trait.Unknown);
      case Effect.Casts: {
        const type = nodes.isLiteral(third) ? shared.hierarchy.table.classAt(nodes.wordOf(third)) : undefined;
        const kind = shared.image.kinds.ofClass(type);
        nodes.escape(first);
        // The class may be an empty one that has no vptr.
        if (isUsed && kind !== NO_KIND && shared.hierarchy.certainlyHasVptr(type!))
          return facts.add(Fact.Object, result, kind);
        return this.mark(result, Trait.Unknown);
      }
      case Effect.StepsThroughTree:
        if (isUsed) nodes.copy(result, first);
        return isUsed ? facts.add(Fact.Copy, result, 0, this.load(plus(first, TREE_LINKS[2]))) : undefined;
      case Effect.LinksIntoTree:
        for (const link of TREE_LINKS) {
          for (const holder of [third, fourth]) this.storeNode(plus(holder, link), nodes.whole(second));
          this.storeNode(plus(second, link), this.load(plus(fourth, TREE_LINKS[0])));
        }
        return;
      case Effect.BalancesTree:
        return this.balanceTree(first, second);
      case Effect.Reads:
        return this.mark(result, Trait.Unknown);
      case Effect.Unknown:
        for (const term of passed) nodes.escape(term);
        return this.mark(result, Trait.Unknown);
    }
  }

  /** Any node may become the child or parent of any other, or the root. The root's parent has no field but its left child. */
  private balanceTree(root: Term, added: Term): void {
    const { nodes, facts } = this;
    const [node, parent] = [facts.newNode(), facts.newNode()];
    for (const term of [root, added]) nodes.copy(node, term);
    for (const link of Object.values(CHILD)) facts.add(Fact.Load, node, 0, node, link);
    for (const link of Object.values(CHILD)) facts.add(Fact.Store, node, link, node);
    facts.add(Fact.Copy, parent, 0, node);
    facts.add(Fact.Load, parent, 0, node, PARENT);
    facts.add(Fact.Store, node, PARENT, parent);
    facts.add(Fact.Store, parent, CHILD.left, node);
  }

  private callAtExit(handler: Term, argument: Term): void {
    const { nodes, shared } = this;
    const callee = this.functionIn(handler);
    const number = shared.image.functionAt(callee?.address);
    if (number !== undefined) {
      this.facts.add(Fact.Call, Fixed.Nothing, number, Fixed.Nothing);
      this.pass([argument]);
    } else if (!callee || shared.effectOf(callee) === Effect.Unknown) nodes.escape(argument);
  }

  private load(address: Term): Node {
    const base = this.nodes.of(address);
    const isBlind = base === Fixed.Nothing || base === Fixed.Unknown;
    return isBlind ? Fixed.Unknown : this.facts.define(Fact.Load, 0, base, this.nodes.offsetOf(address));
  }

  private copyArray(target: Term, source: Term): void {
    const [targetNode, sourceNode] = [this.nodes.whole(target), this.nodes.whole(source)];
    if (targetNode === Fixed.Nothing || sourceNode === Fixed.Nothing) return;
    this.facts.add(Fact.Transfer, targetNode, 0, sourceNode);
  }

  private scribble(term: Term, size: number): void {
    const node = this.nodes.of(term);
    if (node !== Fixed.Nothing && node !== Fixed.Unknown)
      this.facts.add(Fact.Scribble, node, this.nodes.offsetOf(term), 0, size);
  }

  private mark(node: Node, traits: Trait): void {
    if (node !== Fixed.Nothing) this.facts.add(Fact.Mark, node, traits);
  }
}
