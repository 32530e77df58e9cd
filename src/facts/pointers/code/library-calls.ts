// The facts for a call of a library function whose effect is known.
import { WORD } from '../../../elf/constants.js';
import type { Callee } from '../../../x86/code-index.js';
import { wordsPrintedBy } from '../formats.js';
import { NO_KIND } from '../kinds.js';
import { Effect, outputOf, STREAM_SIZE, STRING_SIZE } from '../library.js';
import { Fact, Fixed, type Node, Trait } from '../model.js';
import type { FactTable } from '../table.js';
import type { CodeFacts } from './facts.js';
import type { Nodes } from './nodes.js';
import { Given, offsetOf, plus, sizeIn, type Term, UNKNOWN, valueOf } from './terms.js';
import type { Words } from './words.js';

/** Where a node of libstdc++'s tree, or its header, points to others. */
const TREE_LINKS = [WORD, 2 * WORD, 3 * WORD];
/** The same in libc++. */
const CHILD = { left: 0, right: WORD } as const;
const PARENT = 2 * WORD;
const LONGEST_FORMAT = 1024;

export class LibraryCalls {
  constructor(
    private readonly shared: CodeFacts,
    private readonly nodes: Nodes,
    private readonly words: Words,
    private readonly facts: FactTable,
  ) {}

  call(effect: Effect, passed: readonly Term[], result: Node): void {
    const { nodes, facts, shared } = this;
    const [first, second, third, fourth] = passed;
    const isUsed = result !== Fixed.Nothing;
    switch (effect) {
      case Effect.Allocates:
      case Effect.Creates:
      case Effect.Reallocates:
        if (isUsed && effect === Effect.Creates) facts.add(Fact.Allocate, result, 1, 0, sizeIn(first));
        else if (isUsed) facts.add(Fact.Allocate, result, 0);
        if (effect === Effect.Reallocates && isUsed) nodes.copy(result, first);
        return;
      case Effect.Copies:
        this.words.allowForRecordArgument(first, second);
        this.words.copyBytes(first, second, third);
        return isUsed ? nodes.copy(result, first) : undefined;
      case Effect.Fills:
        return isUsed ? nodes.copy(result, first) : undefined;
      case Effect.WritesString:
      case Effect.WritesStrings:
        for (const term of effect === Effect.WritesString ? [first] : passed) this.scribble(term, STRING_SIZE);
        return this.words.mark(result, Trait.Unknown);
      case Effect.WritesStream:
        this.scribble(first, STREAM_SIZE);
        for (const buffer of [second, third]) nodes.escape(buffer);
        return this.words.mark(result, Trait.Unknown);
      case Effect.CallsAtExit:
        this.callAtExit(first, second);
        return this.words.mark(result, Trait.Unknown);
      case Effect.Casts: {
        const type = nodes.isLiteral(third) ? shared.hierarchy.table.classAt(nodes.wordOf(third)) : undefined;
        const kind = shared.image.kinds.ofClass(type);
        nodes.escape(first);
        // The class may be an empty one that has no vptr.
        if (isUsed && kind !== NO_KIND && shared.hierarchy.certainlyHasVptr(type!))
          return facts.add(Fact.Object, result, kind);
        return this.words.mark(result, Trait.Unknown);
      }
      case Effect.StepsThroughTree:
        if (isUsed) nodes.copy(result, first);
        return isUsed ? facts.add(Fact.Copy, result, 0, this.words.load(plus(first, TREE_LINKS[2]))) : undefined;
      case Effect.LinksIntoTree:
        for (const link of TREE_LINKS) {
          for (const holder of [third, fourth]) this.words.storeNode(plus(holder, link), nodes.whole(second));
          this.words.storeNode(plus(second, link), this.words.load(plus(fourth, TREE_LINKS[0])));
        }
        return;
      case Effect.BalancesTree:
        return this.balanceTree(first, second);
      case Effect.Reads:
        return this.words.mark(result, Trait.Unknown);
      case Effect.Unknown:
        for (const term of passed) nodes.escape(term);
        return this.words.mark(result, Trait.Unknown);
    }
  }

  writeOut({ name }: Callee, passed: readonly Term[]): void {
    const { nodes } = this;
    const { format, buffer, word } = outputOf(name);
    if (word !== undefined) nodes.escape(passed[word]);
    if (buffer !== undefined)
      this.words.copyBytes(UNKNOWN, passed[buffer], name === 'fwrite' ? UNKNOWN : passed[buffer + 1]);
    if (format === undefined) return;
    const { memory } = this.shared.code.module;
    const isConstant = valueOf(passed[format]) === Given.Address && memory.isReadOnly(offsetOf(passed[format]));
    const text = isConstant ? memory.stringAt(offsetOf(passed[format]), LONGEST_FORMAT) : undefined;
    const printed = text === undefined ? undefined : wordsPrintedBy(text);
    passed.slice(format + 1).forEach((term, position) => {
      if (printed?.includes(position) ?? true) nodes.escape(term);
    });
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
    const callee = nodes.functionIn(handler);
    const number = shared.image.functionAt(callee?.address);
    if (number !== undefined) {
      this.facts.add(Fact.Call, Fixed.Nothing, number, Fixed.Nothing);
      this.words.pass([argument]);
    } else if (!callee || shared.effectOf(callee) === Effect.Unknown) nodes.escape(argument);
  }

  private scribble(term: Term, size: number): void {
    const node = this.nodes.of(term);
    if (node !== Fixed.Nothing && node !== Fixed.Unknown)
      this.facts.add(Fact.Scribble, node, this.nodes.offsetOf(term), 0, size);
  }
}
