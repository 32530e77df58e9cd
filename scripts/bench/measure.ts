// Times commands against each other, and counts their instructions.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { succeed } from '../support/commands.js';
import { inScratchFolder } from '../support/folders.js';

export interface Command {
  readonly words: readonly string[];
  readonly cwd?: string;
  readonly env?: NodeJS.ProcessEnv;
}

/** Wall-clock seconds. What the command prints is discarded. */
export function timeOnce({ words, cwd, env }: Command): number {
  const options = { cwd, env: { ...process.env, ...env } };
  const start = performance.now();
  const { status, signal, error, stderr } = spawnSync(words[0], words.slice(1), {
    ...options,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const seconds = (performance.now() - start) / 1000;
  if (status !== 0) throw new Error(`${words.join(' ')} failed: ${error?.message ?? `${signal ?? status}\n${stderr}`}`);
  return seconds;
}

/** Each command's times. A round runs them all, and every other round does so backwards, so that drift favours none. */
export function timeInTurns(commands: readonly Command[], rounds: number): number[][] {
  const times = commands.map((): number[] => []);
  const order = [...commands.keys()];
  for (let round = 0; round < rounds; round++, order.reverse()) {
    for (const index of order) times[index].push(timeOnce(commands[index]));
  }
  return times;
}

/** Round by round. */
export function ratios(times: readonly number[], baseline: readonly number[]): number[] {
  return times.map((time, round) => time / baseline[round]);
}

export function countInstructions({ words, cwd, env }: Command): Promise<number> {
  return inScratchFolder(async (folder) => {
    const output = join(folder, 'counts');
    await succeed(['valgrind', '--tool=cachegrind', '--cache-sim=no', `--cachegrind-out-file=${output}`, ...words], {
      cwd,
      env,
    });
    return Number(/^summary: (\d+)/m.exec(readFileSync(output, 'latin1'))![1]);
  });
}

/** A measurement is worthless if hardening changed what the program does. This also warms the caches. */
export async function requireSameOutput(commands: readonly Command[], outputFile?: string): Promise<void> {
  const outputs = new Set<string>();
  for (const { words, cwd, env } of commands) {
    const printed = await succeed(words, { cwd, env });
    outputs.add(outputFile ? readFileSync(join(cwd ?? '', outputFile), 'latin1') : printed);
  }
  if (outputs.size > 1)
    throw new Error(`the output of ${commands.at(-1)!.words.join(' ')} differs from the original's`);
}
