// Gives a node to each value of a trace that some fact needs, and says where that value comes from.
import { WORD } from '../../../elf/constants.js';
import type { Word } from '../../../elf/memory.js';
import type { Body } from '../../../x86/body.js';
import type { Callee } from '../../../x86/code-index.js';
import type { Image } from '../image.js';
import { type Kind, NO_KIND } from '../kinds.js';
import { Fact, Fixed, type Node, PARAMETER_COUNT, Trait } from '../model.js';
import type { FactTable } from '../table.js';
import { Given, offsetOf, plus, type Term, valueOf } from './terms.js';
import { type Definition, Origin } from './events.js';
import type { Trace } from './trace.js';

/** Turns terms into the operands of facts. All the terms that it takes are resolved. */
export class Nodes {
  private readonly byValue = new Map<number, Node>();
  private readonly byConstant = new Map<Term, Node>();
  private readonly undescribed: number[] = [];

  constructor(
    private readonly body: Body,
    private readonly trace: Trace,
    private readonly image: Image,
    readonly facts: FactTable,
  ) {}

  /** The node to which `offsetOf` must be added. */
  of(term: Term): Node {
    const value = valueOf(term);
    if (value < PARAMETER_COUNT) return value;
    if (value === Given.Frame) return Fixed.Frame;
    if (value === Given.Constant) return Fixed.Nothing;
    if (this.isLiteral(term)) return this.ofConstant(term);
    if (value < Given.Count) return Fixed.Unknown;
    let node = this.byValue.get(value);
    if (node === undefined) {
      this.byValue.set(value, (node = this.facts.newNode()));
      this.undescribed.push(value);
    }
    return node;
  }

  offsetOf(term: Term): number {
    return this.isLiteral(term) || this.isNumber(term) ? 0 : offsetOf(term);
  }

  /** A node for the term with its offset added. */
  whole(term: Term): Node {
    const offset = this.offsetOf(term);
    return offset === 0 ? this.of(term) : this.facts.define(Fact.Copy, 0, this.of(term), offset);
  }

  /** `Fixed.Nothing` if no fact needs the value. */
  ifNeeded(value: number): Node {
    return this.byValue.get(value) ?? Fixed.Nothing;
  }

  copy(target: Node, term: Term): void {
    const source = this.of(term);
    if (source !== Fixed.Nothing) this.facts.add(Fact.Copy, target, 0, source, this.offsetOf(term));
  }

  escape(term: Term): void {
    const node = this.of(term);
    if (node !== Fixed.Nothing && node !== Fixed.Unknown) this.facts.add(Fact.Escape, node, this.offsetOf(term));
  }

  /** `NO_KIND` unless the term is a vtable's address point. */
  vtableKindOf(term: Term): Kind {
    return this.isLiteral(term) ? this.image.vtableKindOf(this.wordOf(term)) : NO_KIND;
  }

  /** Whether a term is a vptr from another module's VTT. */
  isFromForeignVtt(term: Term): boolean {
    const load = this.trace.definitionOf(valueOf(term));
    const source = load?.origin === Origin.Load ? this.trace.locations.resolved(load.left) : undefined;
    return source !== undefined && this.isLiteral(source) && this.image.isInForeignVtt(this.wordOf(source));
  }

  /** Makes the next facts about an instruction. */
  moveTo(index: number): void {
    this.facts.address = this.body.addresses[index];
  }

  /** Describes each value that has a node, and those that it comes from. The results of calls are left to the calls. */
  describeAll(): void {
    const { trace } = this;
    for (let value = this.undescribed.pop(); value !== undefined; value = this.undescribed.pop()) {
      const node = this.byValue.get(value)!;
      const definition = trace.definitionOf(value);
      if (definition) this.describe(node, definition);
      else for (const term of new Set(trace.locations.mergedIn(value))) this.merge(node, value, term);
    }
  }

  wordOf(term: Term): Word {
    const definition = this.trace.definitionOf(valueOf(term));
    return definition
      ? this.image.importAt(offsetOf(definition.left), offsetOf(term))
      : this.body.code.module.memory.pointerTo(offsetOf(term));
  }

  functionIn(term: Term): Callee | undefined {
    const { code } = this.body;
    const word = this.isLiteral(term) ? this.wordOf(term) : undefined;
    if (word?.kind === 'import') return code.linkedCallee(word);
    return word?.kind === 'address' && code.module.memory.isCode(word.value) ? code.calleeAt(word.value) : undefined;
  }

  isLiteral(term: Term): boolean {
    const value = valueOf(term);
    return value === Given.Address || this.trace.definitionOf(value)?.origin === Origin.Import;
  }

  private ofConstant(term: Term): Node {
    let node = this.byConstant.get(term);
    if (node === undefined) {
      const meaning = this.image.meaningOf(this.wordOf(term));
      const isUnknown = meaning?.fact === Fact.Mark && meaning.operand === Trait.Unknown;
      node = !meaning ? Fixed.Nothing : isUnknown ? Fixed.Unknown : this.facts.define(meaning.fact, meaning.operand);
      this.byConstant.set(term, node);
    }
    return node;
  }

  private merge(node: Node, value: number, term: Term): void {
    if (valueOf(term) !== value) this.copy(node, term);
    else if (offsetOf(term) !== 0) this.facts.add(Fact.Index, node, Math.abs(offsetOf(term)), node);
  }

  private describe(node: Node, { origin, at, scale, ...operands }: Definition): void {
    const { locations } = this.trace;
    const [left, right] = [locations.resolved(operands.left), locations.resolved(operands.right)];
    this.moveTo(at);
    switch (origin) {
      case Origin.Load: {
        const base = this.of(left);
        return this.facts.add(Fact.Load, node, 0, base === Fixed.Nothing ? Fixed.Unknown : base, this.offsetOf(left));
      }
      case Origin.Either:
        this.copy(node, left);
        return this.copy(node, right);
      case Origin.Sum:
        return this.describeSum(node, left, right, scale);
      case Origin.Difference:
        if (this.isNumber(right)) return this.describeSum(node, left, right, -1);
        // A distance between two pointers, unless a count from memory is taken off one.
        return this.index(node, left, 1);
    }
  }

  private describeSum(node: Node, left: Term, right: Term, scale: number): void {
    if (valueOf(right) === Given.Constant) return this.copy(node, plus(left, offsetOf(right) * scale));
    const factorOf = (term: Term): number => (valueOf(term) === Given.Number ? offsetOf(term) : 1);
    const mayBePointer = [!this.isNumber(left), scale === 1 && !this.isNumber(right)];
    if (mayBePointer[0]) this.index(node, left, factorOf(right) * Math.abs(scale));
    if (mayBePointer[1] && valueOf(left) === Given.Constant) this.copy(node, plus(right, offsetOf(left)));
    else if (mayBePointer[1]) this.index(node, right, factorOf(left));
    if (!mayBePointer.includes(true)) this.facts.add(Fact.Mark, node, Trait.Unknown);
  }

  private index(node: Node, pointer: Term, stride: number): void {
    const source = this.of(pointer);
    if (source === Fixed.Nothing) this.facts.add(Fact.Mark, node, Trait.Unknown);
    else this.facts.add(Fact.Index, node, stride % WORD === 0 ? stride : 1, source, this.offsetOf(pointer));
  }

  private isNumber(term: Term): boolean {
    const value = valueOf(term);
    return value === Given.Number || value === Given.Constant;
  }
}
