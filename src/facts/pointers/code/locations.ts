// What each register and private stack slot holds, block by block. A block is run once, with a placeholder for whatever
// it finds in a location. Afterwards only the placeholders that matter are resolved: to the one term that all paths
// bring, or else to a merge of several.
import type { ControlFlow } from '../../../x86/flow/control-flow.js';
import { Op } from '../../../x86/decode/forms.js';
import { Given, MOST_VALUES, offsetOf, plus, type Term, termOf, UNKNOWN, valueOf } from './terms.js';

/** Half of the values are left for what the instructions make. */
export const MOST_PLACEHOLDERS = MOST_VALUES / 2;
const MOST_ROUNDS = 32;
const UNSET = -1;
const WANTED = -2;

/** Allocating these for each function would take longer than filling them. */
let leaving = new Float64Array(0);
let entering = new Float64Array(0);

/** The first instruction of each block. */
export function findBlocks(graph: ControlFlow): number[] {
  const starts: number[] = [];
  const { forms } = graph.body;
  for (let index = 0; index < forms.length; index++) {
    const followsBranch = index > 0 && forms[index - 1].op >= Op.Call && graph.targetsOf(index - 1).length > 0;
    if (graph.isLabel[index] || !graph.fallsThrough[index - 1] || followsBranch) starts.push(index);
  }
  return starts;
}

export class Locations {
  /** The first value that is no placeholder. */
  readonly firstFree: number;
  private row = 0;
  private readonly blockOf: number[];

  /** `atEntry` says what a caller leaves in a location. */
  constructor(
    private readonly graph: ControlFlow,
    private readonly blocks: readonly number[],
    private readonly count: number,
    private readonly atEntry: (location: number) => Term,
  ) {
    const size = blocks.length * count;
    if (size > leaving.length) [leaving, entering] = [new Float64Array(2 * size), new Float64Array(2 * size)];
    leaving.fill(UNSET, 0, size);
    entering.fill(UNSET, 0, size);
    this.firstFree = Given.Count + size;
    this.blockOf = new Array<number>(graph.body.length).fill(0);
    for (let block = 1; block < blocks.length; block++) this.blockOf.fill(block, blocks[block], blocks[block + 1]);
  }

  enter(block: number): void {
    this.row = block * this.count;
  }

  read(location: number): Term {
    return this.leftIn(this.row + location);
  }

  write(location: number, term: Term): void {
    leaving[this.row + location] = term;
  }

  isPlaceholder(value: number): boolean {
    return value >= Given.Count && value < this.firstFree;
  }

  /** Works out the placeholders among some terms, and those that they depend on. */
  resolveAll(terms: readonly Term[]): void {
    const wanted: number[] = [];
    const want = (term: Term): void => {
      const cell = valueOf(term) - Given.Count;
      if (!this.isPlaceholder(cell + Given.Count) || entering[cell] !== UNSET) return;
      entering[cell] = WANTED;
      wanted.push(cell);
    };
    for (const term of terms) want(term);
    const inputs: Term[][] = [];
    for (const cell of wanted) {
      const brought = this.broughtTo(cell);
      inputs.push(brought);
      for (const term of brought) want(term);
    }
    const order = wanted.map((_, position) => position).sort((a, b) => wanted[a] - wanted[b]);
    for (let round = 0, hasChanged = true; hasChanged; round++) {
      hasChanged = false;
      for (const position of order) {
        const cell = wanted[position];
        const merge = termOf(cell + Given.Count);
        if (entering[cell] === merge) continue;
        const agreed = round < MOST_ROUNDS ? this.agreementOf(inputs[position], merge) : merge;
        hasChanged ||= agreed !== entering[cell];
        entering[cell] = agreed;
      }
    }
  }

  /** A placeholder remains only where paths bring different terms. */
  resolved(term: Term): Term {
    const found = this.soFar(term);
    return found === WANTED ? UNKNOWN : found;
  }

  /** What the paths bring to a placeholder that remains. */
  mergedIn(value: number): Term[] {
    return this.broughtTo(value - Given.Count)
      .map((term) => this.soFar(term))
      .filter((term) => term !== WANTED);
  }

  /** Whether two placeholders stand at the start of one block, so that `mergedIn` lists the same paths for both. */
  areOfOneBlock(one: number, other: number): boolean {
    const blockOf = (value: number): number => Math.floor((value - Given.Count) / this.count);
    return this.isPlaceholder(one) && this.isPlaceholder(other) && blockOf(one) === blockOf(other);
  }

  private soFar(term: Term): Term {
    const value = valueOf(term);
    if (!this.isPlaceholder(value)) return term;
    const known = entering[value - Given.Count];
    return known < 0 ? WANTED : plus(known, offsetOf(term));
  }

  private agreementOf(inputs: readonly Term[], merge: Term): Term {
    let agreed = WANTED;
    for (const input of inputs) {
      const term = this.soFar(input);
      if (term === WANTED || term === agreed) continue;
      if (agreed !== WANTED) return merge;
      agreed = term;
    }
    return agreed;
  }

  private leftIn(cell: number): Term {
    return leaving[cell] === UNSET ? termOf(cell + Given.Count) : leaving[cell];
  }

  private broughtTo(cell: number): Term[] {
    const { graph, count } = this;
    const location = cell % count;
    const start = this.blocks[(cell - location) / count];
    const terms: Term[] = [];
    if (graph.fallsThrough[start - 1]) terms.push(this.leftIn(cell - count));
    for (const jump of graph.jumpsTo(start)) terms.push(this.leftIn(this.blockOf[jump] * count + location));
    if (start === graph.body.entry) terms.push(this.atEntry(location));
    else if (graph.isLabel[start] && (graph.isEntrance(start) || terms.length === 0)) terms.push(UNKNOWN);
    if (graph.hasWildJump) terms.push(UNKNOWN);
    return terms;
  }
}
