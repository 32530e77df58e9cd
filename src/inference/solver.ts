// Answers a question about one subject by walking back to all that it depends on, in any function. The answer for each
// junction is kept, so the work for a whole module grows linearly. No answer depends on an earlier question.
import type { Context } from '../facts/context.js';
import { type Knowledge, polymorphic } from '../facts/knowledge.js';
import { Facts, type LaterUse, type Source, type Subject, type Use } from '../facts/model.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { type Answer, gather, weigh } from './weigh.js';

interface Node {
  readonly subject: Subject;
  readonly facts: Facts;
  readonly inputs: Node[];
  /** Its position among the unsolved nodes, and the lowest one that it depends on. */
  readonly position: number;
  lowest: number;
  answer: Answer | undefined;
}

/** Subjects that depend on each other start with nothing, and get this many rounds to settle. */
const MOST_ROUNDS = 64;
const UNKNOWN: Answer = [undefined];
const NO_FACTS = new Facts();

export class Solver {
  private readonly junctions = new Map<string, Answer>();

  constructor(
    private readonly sources: readonly Source[],
    private readonly context: Context,
  ) {}

  solve(subject: Use | LaterUse): Knowledge | undefined {
    const answer = this.search(subject);
    // Where nothing can arrive, no check can stop a correct program.
    return answer.length === 0 ? polymorphic('flow') : answer[0];
  }

  /** Tarjan's search for the groups of nodes that depend on each other. Each is solved as soon as it is complete. */
  private search(root: Subject): Answer {
    const unsolved: Node[] = [];
    const open = new Map<Subject | string, Node>();
    const path: Node[] = [];
    const visit = (subject: Subject): Node => {
      const key = keyOf(subject);
      let node = open.get(key);
      if (node) return node;
      const answer = this.recall(subject, key);
      const facts = answer ? NO_FACTS : this.factsOf(subject);
      node = { subject, facts, inputs: [], position: unsolved.length, lowest: unsolved.length, answer };
      open.set(key, node);
      if (!answer) for (const list of [unsolved, path]) list.push(node);
      return node;
    };
    const first = visit(root);
    for (let node = path.at(-1); node; node = path.at(-1)) {
      const { flows, witnesses } = node.facts;
      const next = flows.at(node.inputs.length) ?? witnesses.at(node.inputs.length - flows.length);
      if (next) {
        node.inputs.push(visit(next.from));
        continue;
      }
      path.pop();
      for (const input of node.inputs) if (!input.answer) node.lowest = Math.min(node.lowest, input.lowest);
      if (node.lowest === node.position) this.settle(unsolved.splice(node.position));
    }
    return first.answer!;
  }

  private settle(group: readonly Node[]): void {
    if (group.length > 1 || group[0].inputs.includes(group[0])) this.settleCycle(group);
    else group[0].answer = this.evaluate(group[0]);
    for (const node of group) this.keep(node);
  }

  /** Each round uses only the answers of the round before, so it does not matter where the search came in. */
  private settleCycle(group: readonly Node[]): void {
    for (const node of group) node.answer = [];
    let due = group;
    for (let round = 0; due.length > 0 && round < MOST_ROUNDS; round++) {
      const answers = new Map(due.map((node) => [node, this.evaluate(node)]));
      const changed = new Set(due.filter((node) => !areEqual(node.answer!, answers.get(node)!)));
      for (const node of changed) node.answer = answers.get(node);
      due = group.filter(({ inputs }) => inputs.some((input) => changed.has(input)));
    }
    if (due.length > 0) for (const node of group) node.answer = UNKNOWN;
    // Only the junctions are sure to be kept, so the rest must be what a later question would work out from them.
    for (const kind of ['origin', 'use', 'later-use'])
      for (const node of group) if (node.subject.kind === kind) node.answer = this.evaluate(node);
  }

  private evaluate({ subject, facts, inputs }: Node): Answer {
    const answers = inputs.map(({ answer }) => answer!);
    return 'address' in subject ? gather(facts, answers) : weigh(facts, answers, this.context);
  }

  private factsOf(subject: Subject): Facts {
    const facts = new Facts();
    for (const source of this.sources) {
      if (subject.kind === 'origin') source.ofOrigin?.(subject, facts);
      else if (subject.kind === 'use') source.ofUse?.(subject, facts);
      else if (subject.kind === 'later-use') source.ofLaterUse?.(subject.use, facts);
      else source.ofJunction?.(subject, facts);
    }
    return facts;
  }

  private recall(subject: Subject, key: Subject | string): Answer | undefined {
    if (typeof key === 'string') return this.junctions.get(key);
    return subject.kind === 'use' && subject.shape ? subject.fn.derived(answersOfCalls).get(subject) : undefined;
  }

  private keep({ subject, answer }: Node): void {
    const key = keyOf(subject);
    if (typeof key === 'string') this.junctions.set(key, answer!);
    else if (subject.kind === 'use' && subject.shape) subject.fn.derived(answersOfCalls).set(subject, answer!);
  }
}

/** The later calls on an object ask about the earlier ones. */
const answersOfCalls: (fn: AnalysedFunction) => Map<Use, Answer> = () => new Map();

function keyOf(subject: Subject): Subject | string {
  if (!('address' in subject)) return subject;
  return `${subject.kind} ${subject.address} ${subject.offset} ${subject.register} ${subject.field}`;
}

/** An object's way does not count: in a cycle it would grow for ever. */
function areEqual(one: Answer, other: Answer): boolean {
  const isSame = (a: Knowledge | undefined, b: Knowledge | undefined): boolean =>
    a?.evidence === b?.evidence &&
    !a?.isOfMoment === !b?.isOfMoment &&
    a?.claims?.length === b?.claims?.length &&
    (a?.claims ?? []).every(({ type, hasSlot, isExact }) =>
      b!.claims!.some((claim) => claim.type === type && claim.hasSlot === hasSlot && !claim.isExact === !isExact),
    );
  return one.length === other.length && one.every((each, position) => isSame(each, other[position]));
}
