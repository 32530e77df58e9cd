import { spawn } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export interface Outcome {
  status: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stderr: string;
}

/** Runs a command to its end, whatever its status. After `timeout` milliseconds it is killed. */
export function run(
  command: string[],
  options: { cwd?: string; env?: NodeJS.ProcessEnv; timeout?: number } = {},
): Promise<Outcome> {
  const env = { ...process.env, ...options.env };
  const child = spawn(command[0], command.slice(1), {
    ...options,
    env,
    killSignal: 'SIGKILL',
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  return new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (status, signal) => resolve({ status, signal, ...output }));
  });
}

/** Runs a command that must succeed, and returns what it printed. */
export async function succeed(command: string[], options?: Parameters<typeof run>[1]): Promise<string> {
  const { status, signal, stdout, stderr } = await run(command, options);
  if (status !== 0) throw new Error(`${command.join(' ')} ended with ${signal ?? status}:\n${stderr}`);
  return stdout;
}

const folders: string[] = [];
process.on('exit', () => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true })));

/** A new folder that is removed when the test file ends. */
export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'vtv-test-'));
  folders.push(folder);
  return folder;
}

/** `tool` is a command on PATH, or the absolute path of a file. */
export function isInstalled(tool: string): boolean {
  return tool.startsWith('/')
    ? existsSync(tool)
    : (process.env.PATH ?? '').split(delimiter).some((folder) => existsSync(join(folder, tool)));
}

/** Declares tests that need more than g++. Without it they are skipped by name, unless nothing may be skipped. */
export function testWith(...tools: string[]) {
  const missing = process.env.VTV_TEST_EVERYTHING ? [] : tools.filter((tool) => !isInstalled(tool));
  return (title: string, body: (t: import('ava').ExecutionContext) => void | Promise<void>): void => {
    if (missing.length > 0) test.skip(`${title} (needs ${missing.join(', ')})`, body);
    else test.serial(title, body);
  };
}
