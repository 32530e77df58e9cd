// The one inference over a whole module: gather the facts, solve them, decide. It runs when it is first asked.
import type { ModuleEvidence } from '../calls/evidence.js';
import type { Knowledge } from '../calls/knowledge.js';
import { gatherFacts } from '../facts/gather.js';
import { Image } from '../facts/image.js';
import type { CodeIndex } from '../x86/code-index.js';
import { Answers } from './answers.js';
import { decide } from './decide.js';

/** In more code than this nearly every pointer gets out of sight, and the time is not repaid. */
const MOST_CODE = 2 * 2 ** 20;

export class Inference {
  private readonly isWorthwhile: boolean;
  private solved: { readonly image: Image; readonly answers: Answers } | undefined;

  constructor(
    private readonly code: CodeIndex,
    private readonly evidence: ModuleEvidence,
  ) {
    this.isWorthwhile = code.module.memory.code.reduce((sum, { start, end }) => sum + end - start, 0) <= MOST_CODE;
  }

  /** What is known of all the objects whose vptr an instruction loads, to use a slot. */
  at(load: number, slot: number): Knowledge | undefined {
    if (!this.isWorthwhile) return undefined;
    const { image, answers } = (this.solved ??= this.solve());
    return decide(answers.at(load), slot, image.kinds, this.evidence.hierarchy);
  }

  private solve(): { image: Image; answers: Answers } {
    const { code, evidence } = this;
    const image = new Image(code, evidence.hierarchy);
    return { image, answers: new Answers(gatherFacts(code, evidence, image), image) };
  }
}
