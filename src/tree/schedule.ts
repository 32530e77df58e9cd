// Shares the cores and the memory among a tree's programs. The largest go first, so that none is left to run alone at
// the end, and smaller ones fill the memory that remains.
import { MEBIBYTE } from '../support/allowance.js';
import type { Program } from './model.js';

export interface Machine {
  readonly cores: number;
  /** In bytes. */
  readonly memory: number;
}

export interface Turn {
  readonly program: Program;
  readonly threads: number;
  readonly memory: number;
  /** It has the machine to itself, as a worker died of it before. */
  readonly isAlone: boolean;
}

/** A little above the peaks that the benchmark measures. */
const MEMORY = { worker: 200 * MEBIBYTE, perLoadedByte: 14, perDwarfByte: 2 } as const;
/** Each thread indexes the module for itself, so more of them pay only for a large file, and only a few do. */
const SIZE_WORTH_A_TEAM = 24 * MEBIBYTE;
const LARGEST_TEAM = 3;

export function weightOf({ loadedSize, dwarfSize }: Program): number {
  return MEMORY.perLoadedByte * loadedSize + MEMORY.perDwarfByte * dwarfSize;
}

export class Schedule {
  private readonly waiting: Turn[];
  private readonly running = new Set<Turn>();

  constructor(
    programs: readonly Program[],
    private readonly machine: Machine,
  ) {
    const total = programs.reduce((sum, program) => sum + weightOf(program), 0);
    this.waiting = programs
      .toSorted((a, b) => weightOf(b) - weightOf(a))
      .map((program) => {
        const each = MEMORY.worker + weightOf(program);
        const share =
          program.loadedSize < SIZE_WORTH_A_TEAM ? 1 : Math.round((machine.cores * weightOf(program)) / total);
        const threads = Math.max(1, Math.min(share, LARGEST_TEAM, Math.floor(machine.memory / each)));
        return { program, threads, memory: threads * each, isAlone: false };
      });
  }

  /** The largest that fits beside those that are running. An idle machine takes any, as the estimate may be too high. */
  next(): Turn | undefined {
    const running = [...this.running];
    const cores = running.reduce((left, { threads }) => left - threads, this.machine.cores);
    const memory = running.reduce((left, turn) => left - turn.memory, this.machine.memory);
    if (cores <= 0 || running.some(({ isAlone }) => isAlone)) return undefined;
    const fits = (turn: Turn): boolean => !turn.isAlone && turn.threads <= cores && turn.memory <= memory;
    const index = this.waiting.findIndex((turn) => running.length === 0 || fits(turn));
    if (index < 0) return undefined;
    const [turn] = this.waiting.splice(index, 1);
    this.running.add(turn);
    return turn;
  }

  finish(turn: Turn): void {
    this.running.delete(turn);
  }

  /** The memory may have gone to a neighbour, or to the worker's earlier files. */
  repeatAlone(turn: Turn): void {
    this.waiting.push({ ...turn, threads: 1, isAlone: true });
  }
}
