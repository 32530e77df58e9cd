// What must be known of each function before the graph is built, worked out from the callees up.
//
// A small function gets a copy of its facts at each call. Accessors, smart pointers and folded code are shared by
// unrelated types, which would otherwise all run together in them.
import { IntList } from '../../support/int-list.js';
import { type Kind, type Kinds, NO_KIND } from '../../facts/pointers/kinds.js';
import { Built, Fact, type Node, PARAMETER_COUNT } from '../../facts/pointers/model.js';
import type { FactReader, FactTable } from '../../facts/pointers/table.js';

/** The first of these sizes, in facts, is taken at which the copies fit the budget. */
const LARGEST_COPIES = [400, 100, 40, 16, 8];
const COPY_BUDGET = { facts: 1 << 19, growth: 1.5 } as const;
const ALL_PARAMETERS = (1 << PARAMETER_COUNT) - 1;
const STORES = [Fact.Store, Fact.Replace, Fact.Clone];
const USES_A = new Set([
  ...STORES,
  Fact.StoreByte,
  Fact.Build,
  Fact.Construct,
  Fact.Transfer,
  Fact.Escape,
  Fact.Scribble,
]);
const USES_B = new Set([Fact.Copy, Fact.Index, Fact.Load, ...STORES, Fact.Transfer, Fact.Return, Fact.Ask]);

export class Summaries {
  /** By function, a bit for each parameter that matters. */
  readonly parameters: Uint8Array;
  readonly isEntered: Uint8Array;
  readonly isCopied: Uint8Array;
  private readonly isCalled: Uint8Array;
  /** The kind of object that it always builds at its first parameter. */
  readonly builds: Int32Array;
  private readonly sizes: Int32Array;
  private readonly isRecursive: Uint8Array;
  private readonly callees = new IntList();
  private readonly firstCallees: Int32Array;

  constructor(
    private readonly facts: FactTable,
    private readonly kinds: Kinds,
  ) {
    const count = facts.functionCount;
    this.parameters = new Uint8Array(count).fill(ALL_PARAMETERS);
    [this.isEntered, this.isCalled, this.isCopied, this.isRecursive] = [0, 1, 2, 3].map(() => new Uint8Array(count));
    this.builds = new Int32Array(count).fill(NO_KIND);
    this.sizes = new Int32Array(count);
    this.firstCallees = new Int32Array(count + 1);
    for (let number = 0; number < count; number++) this.listCalls(number);
    const order = this.calleesFirst();
    for (const number of order) this.summarise(number);
    const budget = Math.max(COPY_BUDGET.facts, COPY_BUDGET.growth * this.sizes.reduce((sum, size) => sum + size, 0));
    if (!LARGEST_COPIES.some((largest) => this.chooseCopies(order, largest) <= budget)) this.isCopied.fill(0);
  }

  /** The values in which a function builds an object before it branches. */
  builtIn(number: number): Map<Node, Kind> {
    const built = new Map<Node, Kind>();
    const note = (node: Node, kind: Kind, isFirstUse: boolean): void => {
      const old = built.get(node) ?? NO_KIND;
      const isRefined = old !== NO_KIND && this.kinds.descendsFrom(kind, old);
      if (isRefined || (isFirstUse && (old === NO_KIND || !this.kinds.descendsFrom(old, kind)))) built.set(node, kind);
    };
    for (const fact = this.facts.read(number); fact.next();) {
      if (fact.op === Fact.Build && fact.x === 0 && fact.y !== Built.InPassing)
        note(fact.a, fact.b, fact.y === Built.First);
      if (fact.op !== Fact.Call || fact.y !== 1 || this.builds[fact.x] === NO_KIND) continue;
      const kind = this.builds[fact.x];
      if (passesWhole(fact) && !built.has(fact.b)) note(fact.b, kind, true);
    }
    return built;
  }

  private listCalls(number: number): void {
    for (const fact = this.facts.read(number); fact.next(); this.sizes[number]++) {
      if (fact.op === Fact.Enter) this.isEntered[number] = 1;
      if (fact.op !== Fact.Call) continue;
      this.callees.push(fact.x);
      this.isCalled[fact.x] = 1;
    }
    this.firstCallees[number + 1] = this.callees.length;
  }

  /** Marks one function of each cycle as recursive. */
  private calleesFirst(): number[] {
    const { firstCallees, callees } = this;
    const order: number[] = [];
    const cursors = firstCallees.slice();
    const [isSeen, isOpen] = [new Uint8Array(cursors.length), new Uint8Array(cursors.length)];
    for (let root = 0; root < this.facts.functionCount; root++) {
      const stack = isSeen[root] ? [] : [root];
      for (let top = stack.at(-1); top !== undefined; top = stack.at(-1)) {
        isSeen[top] = isOpen[top] = 1;
        if (cursors[top] === firstCallees[top + 1]) {
          isOpen[top] = 0;
          order.push(stack.pop()!);
          continue;
        }
        const callee = callees.items[cursors[top]++];
        if (isOpen[callee]) this.isRecursive[callee] = 1;
        else if (!isSeen[callee]) stack.push(callee);
      }
    }
    return order;
  }

  private summarise(number: number): void {
    let [used, wanted] = [0, 0];
    const use = (node: Node): void => void (used |= node >= 0 && node < PARAMETER_COUNT ? 1 << node : 0);
    for (const fact = this.facts.read(number); fact.next();) {
      const { op, a, x, b, y } = fact;
      if (op === Fact.Call) wanted = this.parameters[x];
      if (op === Fact.Dispatch) {
        wanted = ALL_PARAMETERS;
        use(y);
      }
      if (USES_A.has(op)) use(a);
      if (op === Fact.Argument ? wanted & (1 << x) : USES_B.has(op)) use(b);
    }
    this.parameters[number] = used;
    this.builds[number] = this.builtIn(number).get(0) ?? NO_KIND;
  }

  /** Returns how many facts the graph is then built from. */
  private chooseCopies(order: readonly number[], largest: number): number {
    const weights = Float64Array.from(this.sizes);
    let total = 0;
    for (const number of order) {
      for (let at = this.firstCallees[number]; at < this.firstCallees[number + 1]; at++) {
        const callee = this.callees.items[at];
        if (this.isCopied[callee]) weights[number] += weights[callee];
      }
      this.isCopied[number] = Number(weights[number] <= largest && this.isCalled[number] && !this.isRecursive[number]);
      if (!this.isCopied[number] || this.isEntered[number]) total += weights[number];
    }
    return total;
  }
}

/** Moves from a call to its first argument, and says whether that is a value with nothing added. */
function passesWhole(fact: FactReader): boolean {
  return fact.nextIf(Fact.Argument) && fact.x === 0 && fact.y === 0;
}
