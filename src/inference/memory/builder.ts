// Turns the facts of all functions into one graph.
import type { Image } from '../../facts/pointers/image.js';
import { type Kind, NO_KIND } from '../../facts/pointers/kinds.js';
import { Built, Fact, Fixed, type Node, PARAMETER_COUNT, Trait } from '../../facts/pointers/model.js';
import type { FactReader, FactTable } from '../../facts/pointers/table.js';
import { type Interface, Port, selectorOf } from './dispatch.js';
import { Link, NO_NODE, Role } from './graph.js';
import { Column } from './pairs.js';
import { STATIC, Storage } from './places.js';
import { PointerSolver } from './solver.js';
import { Summaries } from './summaries.js';

/** One copy of an instruction that loads what may be a vptr. */
export interface Question {
  readonly load: number;
  readonly object: Node;
  readonly vptr: Node;
}

/** One function's facts as they are being added: the whole function, or its copy for one call. */
interface Instance {
  /** Undefined for a copy. */
  readonly ports: Interface | undefined;
  /** Each is unknown if it has callers out of sight. */
  readonly gates: Node[];
  /** By the function's own number for a value, its node once it has one. */
  readonly nodes: Node[];
  /** A copy's parameters are its caller's values, plus these. */
  readonly offsets: number[];
  readonly results: readonly Node[];
  readonly built: ReadonlyMap<Node, Kind>;
}

export class GraphBuilder {
  readonly solver: PointerSolver;
  readonly questions: Question[] = [];
  readonly stores: { readonly base: Node; readonly offset: number; readonly value: Node }[] = [];
  /** By node, the offset from its base that a value is loaded from. */
  readonly loadOffsets = new Column();
  private readonly summaries: Summaries;
  private readonly interfaces = new Column();
  private readonly unknown: Node;

  constructor(
    private readonly facts: FactTable,
    image: Image,
  ) {
    this.summaries = new Summaries(facts, image.kinds);
    const solver = (this.solver = new PointerSolver(image, (number) => this.interfaceOf(number)));
    this.unknown = solver.graph.addNodes(1);
    solver.mark(this.unknown, Trait.Unknown);
    const { isCopied, isEntered } = this.summaries;
    for (let number = 0; number < facts.functionCount; number++) {
      if (isCopied[number] && !isEntered[number]) continue;
      const ports = this.interfaceOf(number);
      const parameters = Array.from({ length: PARAMETER_COUNT }, (_, position) => ports + position);
      this.add(number, ports, parameters, [], [ports + Port.Result, ports + Port.Result + 1]);
    }
    for (const address of [...image.exportedData(), ...image.heldByThreads()])
      solver.memory.escape(solver.places.at(STATIC, address));
  }

  private interfaceOf(number: number): Interface {
    if (this.interfaces.get(number) === NO_NODE) {
      const { graph } = this.solver;
      const ports = graph.addNodes(Port.Count);
      for (let position = 0; position < PARAMETER_COUNT; position++)
        graph.describe(ports + position, Role.Parameter, this.facts.entries[number]);
      this.interfaces.set(number, ports);
    }
    return this.interfaces.get(number);
  }

  private add(
    number: number,
    ports: Interface | undefined,
    parameters: Node[],
    offsets: number[],
    results: readonly Node[],
  ): void {
    const nodes = parameters.concat(new Array<Node>(this.facts.nodeCounts[number] - PARAMETER_COUNT).fill(NO_NODE));
    nodes[Fixed.Unknown] = this.unknown;
    const instance = { ports, gates: [], nodes, offsets, results, built: this.summaries.builtIn(number) };
    for (const fact = this.facts.read(number); fact.next();) this.addFact(instance, fact);
  }

  private nodeOf({ nodes }: Instance, value: Node): Node {
    if (value === Fixed.Nothing) return NO_NODE;
    if (nodes[value] === NO_NODE && value >= PARAMETER_COUNT) {
      const { solver } = this;
      nodes[value] = solver.graph.addNodes(1);
      if (value === Fixed.Frame)
        solver.point(nodes[value], solver.places.at(solver.places.newRegion(Storage.Frame), 0));
    }
    return nodes[value];
  }

  private offsetOf({ offsets }: Instance, value: Node, offset: number): number {
    return value >= 0 && value < offsets.length ? (offsets[value] + offset) | 0 : offset;
  }

  /** Adds an edge from a value. A copy may have been passed null for it. */
  private link(instance: Instance, value: Node, link: Link, target: number, amount = 0): void {
    const source = this.nodeOf(instance, value);
    if (source !== NO_NODE) this.solver.link(source, link, target, amount);
  }

  private copy(instance: Instance, target: Node, value: Node, offset: number): void {
    if (value === Fixed.Unknown) this.solver.mark(target, Trait.Unknown);
    else this.link(instance, value, Link.Copy, target, this.offsetOf(instance, value, offset));
  }

  /** A node for a value with an offset added. */
  private whole(instance: Instance, value: Node, offset: number): Node {
    const source = this.nodeOf(instance, value);
    if (source === NO_NODE || source === this.unknown || this.offsetOf(instance, value, offset) === 0) return source;
    const node = this.solver.graph.addNodes(1);
    this.copy(instance, node, value, offset);
    return node;
  }

  private define(instance: Instance, fact: FactReader, role: Role): Node {
    const node = this.nodeOf(instance, fact.a);
    this.solver.graph.describe(node, role, fact.address);
    return node;
  }

  private addFact(instance: Instance, fact: FactReader): void {
    const { solver } = this;
    const { op, a, x, b, y } = fact;
    switch (op) {
      case Fact.Copy:
        return this.copy(instance, this.nodeOf(instance, a), b, y);
      case Fact.Index: {
        const source = this.whole(instance, b, y);
        return source === NO_NODE ? undefined : solver.link(source, Link.Index, this.nodeOf(instance, a), x);
      }
      case Fact.Load: {
        const [loaded, offset] = [this.define(instance, fact, Role.Loaded), this.offsetOf(instance, b, y)];
        this.loadOffsets.set(loaded, offset);
        return this.link(instance, b, Link.Load, loaded, offset);
      }
      case Fact.Store:
      case Fact.Replace:
      case Fact.Clone: {
        const value = this.whole(instance, b, y);
        this.stores.push({ base: this.nodeOf(instance, a), offset: this.offsetOf(instance, a, x), value });
        const link = op === Fact.Store ? Link.Store : op === Fact.Replace ? Link.Replace : Link.Clone;
        return value === NO_NODE ? undefined : this.link(instance, a, link, value, this.offsetOf(instance, a, x));
      }
      case Fact.StoreByte:
        return this.link(instance, a, Link.StoreByte, this.unknown, this.offsetOf(instance, a, x));
      case Fact.Build: {
        // Each call of a constructor says for itself what it builds.
        const isOwn = instance.ports !== undefined && a === 0 && y === Built.First;
        const link = isOwn || y === Built.InPassing ? Link.Restore : Link.Build;
        return this.link(instance, a, link, b, this.offsetOf(instance, a, x));
      }
      case Fact.Transfer: {
        const [target, source] = [this.whole(instance, a, 0), this.whole(instance, b, 0)];
        if (target === NO_NODE || source === NO_NODE) return;
        const words = solver.graph.addNodes(1);
        solver.link(source, Link.ReadArray, words);
        return solver.link(target, Link.WriteArray, words);
      }
      case Fact.Mark:
      case Fact.Static:
      case Fact.Function:
      case Fact.Vptr:
        if (op !== Fact.Mark) this.define(instance, fact, Role.Built);
        return solver.assign(this.nodeOf(instance, a), { fact: op, operand: x });
      case Fact.Object:
        solver.mark(this.nodeOf(instance, a), Trait.Stated);
        return solver.point(this.define(instance, fact, Role.Declared), solver.places.objectOf(x));
      case Fact.Allocate: {
        const kind = x === 1 ? instance.built.get(a) : undefined;
        const { places } = solver;
        const region = places.newRegion(kind === undefined ? Storage.Heap : Storage.Instances, kind, y);
        return solver.point(this.define(instance, fact, Role.Built), places.at(region, 0));
      }
      case Fact.Escape:
        return this.link(instance, a, Link.Escape, 0, this.offsetOf(instance, a, x));
      case Fact.Construct:
        return this.link(instance, a, Link.Construct, 0, this.offsetOf(instance, a, x));
      case Fact.Scribble:
        return this.link(instance, a, Link.Scribble, y, this.offsetOf(instance, a, x));
      case Fact.Call:
        return this.addCall(instance, fact);
      case Fact.Dispatch:
        return this.addIndirectCall(instance, fact);
      case Fact.Return:
        // To store through an unknown pointer is to let escape.
        for (const gate of b === Fixed.Unknown ? [] : instance.gates)
          solver.link(gate, Link.Store, this.whole(instance, b, y));
        return instance.results[x] === NO_NODE ? undefined : this.copy(instance, instance.results[x], b, y);
      case Fact.Enter:
        return instance.ports === undefined ? undefined : this.enter(instance.ports, instance.gates, fact);
      case Fact.Declare: {
        const passed = this.whole(instance, a, 0);
        if (passed === NO_NODE) return;
        instance.nodes[a] = solver.graph.addNodes(1);
        if (instance.ports === undefined) instance.offsets[a] = 0;
        return solver.link(passed, Link.Declare, this.define(instance, fact, Role.Declared), b);
      }
      case Fact.Ask:
        this.questions.push({ load: fact.address, object: this.nodeOf(instance, a), vptr: this.nodeOf(instance, b) });
    }
  }

  private enter(ports: Interface, gates: Node[], { a, x, b, address }: FactReader): void {
    const { solver } = this;
    const gate = x === 1 ? this.unknown : ports + Port.Gate;
    for (let position = 0; position < PARAMETER_COUNT; position++) {
      if (position !== a) solver.link(gate, Link.Copy, ports + position);
    }
    gates.push(gate);
    if (a === Fixed.Nothing) return;
    const object = solver.graph.addNodes(1);
    solver.graph.describe(object, Role.Declared, address);
    solver.link(gate, Link.Declare, object, b);
    solver.link(object, Link.Copy, ports + a);
  }

  private addIndirectCall(instance: Instance, fact: FactReader): void {
    const { solver } = this;
    const { a, x: slot, b: receiver, y: vptr } = fact;
    const ports = solver.graph.addNodes(Port.Gate);
    for (const position of [0, 1]) instance.nodes[a + position] = ports + Port.Result + position;
    this.define(instance, fact, Role.Result);
    // A copy's parameter may be its caller's value with an offset added.
    const table = this.whole(instance, vptr, 0);
    if (table !== NO_NODE)
      solver.link(table, slot < 0 ? Link.Invoke : Link.Dispatch, ports, selectorOf(slot, receiver));
    const { parameters, offsets } = this.readArguments(instance, fact);
    parameters.forEach((source, position) => this.pass(source, offsets[position], ports + position));
  }

  private addCall(instance: Instance, fact: FactReader): void {
    const { solver, summaries } = this;
    const { a, b, x: callee } = fact;
    const results = [
      a === Fixed.Nothing ? NO_NODE : this.define(instance, fact, Role.Result),
      this.nodeOf(instance, b),
    ];
    const { parameters, offsets } = this.readArguments(instance, fact, summaries.parameters[callee]);
    if (summaries.builds[callee] !== NO_KIND && parameters[0] !== NO_NODE)
      solver.link(parameters[0], Link.Build, summaries.builds[callee], offsets[0]);
    if (summaries.isCopied[callee]) return this.add(callee, undefined, parameters, offsets, results);
    const ports = this.interfaceOf(callee);
    parameters.forEach((source, position) => this.pass(source, offsets[position], ports + position));
    results.forEach((result, position) => {
      if (result !== NO_NODE) solver.link(ports + Port.Result + position, Link.Copy, result);
    });
  }

  /** Moves past the arguments of a call. `wanted` has a bit for each that matters. */
  private readArguments(instance: Instance, fact: FactReader, wanted = ~0): { parameters: Node[]; offsets: number[] } {
    const parameters = Array.from({ length: PARAMETER_COUNT }, (_, at) =>
      wanted & (1 << at) ? this.unknown : NO_NODE,
    );
    const offsets = new Array<number>(PARAMETER_COUNT).fill(0);
    while (fact.nextIf(Fact.Argument)) {
      if (wanted & (1 << fact.x)) parameters[fact.x] = this.nodeOf(instance, fact.b);
      offsets[fact.x] = this.offsetOf(instance, fact.b, fact.y);
    }
    return { parameters, offsets };
  }

  private pass(source: Node, offset: number, parameter: Node): void {
    if (source === this.unknown) this.solver.mark(parameter, Trait.Unknown);
    else if (source !== NO_NODE) this.solver.link(source, Link.Copy, parameter, offset);
  }
}
