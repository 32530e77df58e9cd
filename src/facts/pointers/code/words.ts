// The facts for words that are loaded, stored, copied and passed.
import { WORD } from '../../../elf/constants.js';
import { Fact, Fixed, type Node, type Trait } from '../model.js';
import type { FactTable } from '../table.js';
import type { Nodes } from './nodes.js';
import { Given, plus, sizeIn, type Term, valueOf } from './terms.js';

/** A longer copy is taken for one of an array. */
const LONGEST_RECORD_COPY = 16 * WORD;

export class Words {
  constructor(
    private readonly nodes: Nodes,
    private readonly facts: FactTable,
  ) {}

  storeNode(address: Term, value: Node, offset = 0, fact = Fact.Store): void {
    const base = value === Fixed.Nothing ? value : this.nodes.of(address);
    if (base === Fixed.Nothing || (base === Fixed.Unknown && value === Fixed.Unknown)) return;
    this.facts.add(fact, base, this.nodes.offsetOf(address), value, offset);
  }

  load(address: Term): Node {
    const base = this.nodes.of(address);
    const isBlind = base === Fixed.Nothing || base === Fixed.Unknown;
    return isBlind ? Fixed.Unknown : this.facts.define(Fact.Load, 0, base, this.nodes.offsetOf(address));
  }

  copyBytes(target: Term, source: Term, length: Term): void {
    const size = sizeIn(length);
    if (size === 0 || size > LONGEST_RECORD_COPY) return this.copyArray(target, source);
    for (let offset = 0; offset + WORD <= size; offset += WORD)
      this.storeNode(plus(target, offset), this.load(plus(source, offset)), 0, size > WORD ? Fact.Replace : Fact.Store);
  }

  copyArray(target: Term, source: Term): void {
    const [targetNode, sourceNode] = [this.nodes.whole(target), this.nodes.whole(source)];
    if (targetNode === Fixed.Nothing || sourceNode === Fixed.Nothing) return;
    this.facts.add(Fact.Transfer, targetNode, 0, sourceNode);
  }

  /** What is copied into the frame may be a record that a callee takes by value, and reads as unknown. */
  allowForRecordArgument(target: Term, source: Term): void {
    if (valueOf(target) === Given.Frame) this.nodes.escape(source);
  }

  mark(node: Node, traits: Trait): void {
    if (node !== Fixed.Nothing) this.facts.add(Fact.Mark, node, traits);
  }

  pass(passed: readonly Term[]): void {
    const { nodes } = this;
    passed.forEach((term, position) => {
      if (nodes.of(term) !== Fixed.Unknown)
        this.facts.add(Fact.Argument, 0, position, nodes.of(term), nodes.offsetOf(term));
    });
  }
}
