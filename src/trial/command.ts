// Runs the user's command once, and gathers what the hardened files write to VTV_LOGS_DIR and to its stderr.
import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { concerning } from '../files/errors.js';
import { decodeName, native } from '../files/paths.js';
import type { TrialOptions } from './model.js';
import { endFamily } from './processes.js';
import { type Observations, Sieve } from './sieve.js';

export interface Run extends Observations {
  /** How the command ended, unless with status 0. */
  readonly failure: string | undefined;
}

/** In milliseconds. A server that the command leaves running may hold stderr open for ever. */
const WAIT_FOR_LAST_OUTPUT = 2000;

export async function runCommand(command: string, options: Pick<TrialOptions, 'signal' | 'onStderr'>): Promise<Run> {
  const { signal, onStderr = (bytes) => void process.stderr.write(bytes) } = options;
  const seen: Observations = { records: new Set(), violations: new Set() };
  const scratch = await concerning(tmpdir(), () => fs.mkdtempSync(resolve(tmpdir(), 'vtv-run-')));
  try {
    const logs = makeLogFolder(scratch);
    const failure = await runShell(command, logs, join(scratch, 'stderr'), new Sieve(seen, onStderr), signal);
    signal?.throwIfAborted();
    await readLogs(logs, seen, onStderr);
    return { ...seen, failure };
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true, maxRetries: 3 });
  }
}

/**
 * A log can be read only by its writer and by root. So under root any user's process may write here, if it has been told
 * the name: a stranger's records would weaken the checks. Otherwise such a process is kept out, and falls back on stderr.
 */
function makeLogFolder(scratch: string): string {
  const logs = join(scratch, randomUUID());
  fs.mkdirSync(logs);
  if (process.geteuid?.() === 0) {
    fs.chmodSync(scratch, 0o711);
    fs.chmodSync(logs, 0o1777);
  }
  return logs;
}

async function runShell(
  command: string,
  logs: string,
  fifo: string,
  sieve: Sieve,
  signal: AbortSignal | undefined,
): Promise<string | undefined> {
  // Node's own pipes are sockets, on which a script's `>/dev/stderr` fails.
  await concerning('mkfifo', () => execFileSync('mkfifo', ['-m', '600', fifo]));
  signal?.throwIfAborted();
  const stderr = new Socket({
    fd: fs.openSync(fifo, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK),
    writable: false,
  });
  const writer = fs.openSync(fifo, 'w');
  const closed = new Promise((done) => stderr.on('close', done));
  stderr.on('data', (bytes: Buffer) => sieve.write(bytes));
  const env = { ...process.env, VTV_LOGS_DIR: logs };
  const child = spawn('/bin/sh', ['-c', '--', command], { env, stdio: ['inherit', 'inherit', writer] });
  fs.closeSync(writer);
  let ending: Promise<void> | undefined;
  const onAbort = (): void => {
    if (child.pid !== undefined && child.exitCode === null && child.signalCode === null) ending = endFamily(child.pid);
  };
  signal?.addEventListener('abort', onAbort);
  try {
    const [status, cause] = (await concerning('/bin/sh', () => once(child, 'exit'))) as [number | null, string | null];
    await ending;
    await Promise.race([closed, once(AbortSignal.timeout(WAIT_FOR_LAST_OUTPUT), 'abort')]);
    await setImmediate(); // Reads what is still in the pipe.
    sieve.end();
    return status === 0 ? undefined : (cause ?? `status ${status}`);
  } finally {
    signal?.removeEventListener('abort', onAbort);
    stderr.destroy();
  }
}

/** What is no record would have gone to stderr but for our variable, so it is shown there. */
async function readLogs(folder: string, seen: Observations, show: (bytes: Buffer) => void): Promise<void> {
  // A test may have removed the folder.
  for (const name of fs.existsSync(folder) ? fs.readdirSync(folder, 'buffer') : []) {
    const path = join(folder, decodeName(name));
    await concerning(path, async () => {
      if (!fs.lstatSync(native(path)).isFile()) return;
      const sieve = new Sieve(seen, show);
      for await (const bytes of fs.createReadStream(native(path))) sieve.write(bytes as Buffer);
      sieve.end();
    });
  }
}
