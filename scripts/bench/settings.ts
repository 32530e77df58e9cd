import { join } from 'node:path';
import { ROOT } from '../support/commands.js';

export interface Settings {
  /** Fewer rounds, and only one run of the rewriter for each file. */
  readonly quick: boolean;
  /** The names of the real programs to measure. */
  readonly programs: readonly string[];
}

export function fixture(name: string): string {
  return join(ROOT, 'fixtures', 'bench', name);
}
