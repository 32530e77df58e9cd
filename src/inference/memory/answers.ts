// Says, once a module's facts are solved, for each vptr that the code uses what can be there.
import { WORD } from '../../elf/constants.js';
import type { Kind } from '../../facts/pointers/kinds.js';
import { type Node, Trait } from '../../facts/pointers/model.js';
import type { Step } from '../../calls/model.js';
import { append, unique } from '../../support/collections.js';
import { type GraphBuilder, type Question } from './builder.js';
import { NO_NODE, Role } from './graph.js';
import { CODE, EMPTY, type Place, STATIC } from './places.js';
import type { PointerSolver } from './solver.js';

export interface Answer {
  /** The kinds whose vptrs are seen to arrive. */
  readonly kinds: readonly Kind[];
  readonly traits: Trait;
  /** For each other thing that is seen to arrive, how many of its slots would pass for those of a vtable. */
  readonly others: readonly number[];
  /** Whether one of those is seen to hold a function in the slot, other than a copy of what may be a vtable's entry. */
  readonly hasTable: boolean;
  /** The way of one object, from where its kind shows. */
  readonly chain: readonly Step[];
}

const STEPS = new Map<Role, Step['fact']>([
  [Role.Built, 'built'],
  [Role.Declared, 'declared'],
  [Role.Parameter, 'passed'],
  [Role.Result, 'returned'],
  [Role.Loaded, 'loaded'],
]);
const LONGEST_CHAIN = 12;
const LONGEST_WAY = 200;

export class Answers {
  private readonly solver: PointerSolver;
  /** By the instruction that loads a vptr, one for each copy of its function. */
  private readonly questions = new Map<number, Question[]>();

  constructor({ solver, questions }: GraphBuilder) {
    for (const question of questions) append(this.questions, question.load, question);
    this.solver = solver;
  }

  at(load: number, slot: number): Answer {
    const { graph, places, image } = this.solver;
    const questions = this.questions.get(load) ?? [];
    const members = unique(questions.map(({ vptr }) => graph.placesOf(vptr))).flatMap((set) => places.membersOf(set));
    const isVptr = (place: Place): boolean => places.isVptr(place);
    return {
      kinds: unique(members.filter(isVptr).map((place) => places.kindOf(place))),
      traits: questions.reduce((traits, { vptr }) => traits | graph.traitsOf(vptr), Trait.None),
      others: members
        .filter((place) => !isVptr(place))
        .map((place) => (places.regionOf(place) === STATIC ? image.lookalikeSlotsAt(places.offsetOf(place)) : 0)),
      hasTable: members.some((place) => this.isTable(place, slot)),
      chain: this.chainTo(questions.find(({ object }) => graph.placesOf(object) !== EMPTY)?.object ?? NO_NODE),
    };
  }

  private isTable(place: Place, slot: number): boolean {
    const { graph, places, memory, image } = this.solver;
    const isLookalike = places.regionOf(place) === STATIC && image.lookalikeSlotsAt(places.offsetOf(place)) > 0;
    if (slot < 0 || isLookalike || !places.hasCells(place)) return false;
    const entries = places.membersOf(graph.placesOf(memory.cellAt(places.shifted(place, slot * WORD))));
    const isConstant = places.regionOf(place) === STATIC && image.isConstant(places.offsetOf(place));
    const isCallback = (entry: Place): boolean => isConstant || !image.isOnlyListed(places.offsetOf(entry));
    return entries.some((entry) => places.regionOf(entry) === CODE && isCallback(entry));
  }

  private chainTo(object: Node): Step[] {
    const { graph } = this.solver;
    const steps: Step[] = [];
    for (let node = object, count = 0; node !== NO_NODE && count < LONGEST_WAY; node = graph.causeOf(node), count++) {
      const [fact, address] = [STEPS.get(graph.roleOf(node)), graph.addressOf(node)];
      if (fact && address === steps.at(-1)?.address) steps.pop();
      if (fact) steps.push({ fact, address });
    }
    // The middle of a long way says the least.
    steps.splice(LONGEST_CHAIN - 1, steps.length - LONGEST_CHAIN);
    return steps.reverse();
  }
}
