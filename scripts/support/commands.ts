import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export interface Outcome {
  /** The exit status, or the signal that ended the command. */
  readonly ending: number | NodeJS.Signals;
  readonly stdout: string;
  readonly stderr: string;
}

export interface RunOptions {
  readonly cwd?: string;
  readonly env?: NodeJS.ProcessEnv;
  /** In milliseconds. */
  readonly timeout?: number;
}

/** Runs a command to its end, whatever its status. */
export function run([program, ...words]: readonly string[], options: RunOptions = {}): Promise<Outcome> {
  const env = { ...process.env, ...options.env };
  const child = spawn(program, words, { ...options, env, stdio: ['ignore', 'pipe', 'pipe'] });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  return new Promise((resolve, reject) => {
    child.on('error', (error) => reject(new Error(`cannot run ${program}: ${error.message}`)));
    child.on('close', (status, signal) => resolve({ ending: signal ?? status!, ...output }));
  });
}

/** Runs a command that must succeed, and returns what it printed. */
export async function succeed(command: readonly string[], options?: RunOptions): Promise<string> {
  const { ending, stdout, stderr } = await run(command, options);
  if (ending !== 0) throw new Error(`${command.join(' ')} ended with ${ending}:\n${stderr.slice(0, 4000)}`);
  return stdout;
}

/** Runs a script's body, and turns an error into its message and exit status 1. */
export async function runScript(body: () => Promise<void>): Promise<void> {
  try {
    await body();
  } catch (error) {
    console.error(error instanceof Error ? error.message : error);
    process.exitCode = 1;
  }
}
