// Calls the functions that a folder's `worker.ts` serves, in a process or on a thread. Both kinds are needed: only a
// process can run out of memory alone or have flags of its own, and only threads can share a module and its index.
import { fork } from 'node:child_process';
import { type ResourceLimits, Worker as Thread } from 'node:worker_threads';
import { type BirpcReturn, createBirpc } from 'birpc';
import { InputError, NOT_ENOUGH_MEMORY } from './errors.js';
import { wasmFlags } from './memory.js';

export interface Worker<Jobs extends object> {
  /** A call throws `InputError` if the worker ends before it has answered. */
  readonly jobs: BirpcReturn<Jobs, object>;
  stop(): Promise<void>;
}

const LONGEST_COMPLAINT = 1 << 16;

export function startProcess<Jobs extends object>(
  folder: string,
  listeners: object,
  flags: string[] = [],
): Worker<Jobs> {
  const child = fork(entryOf(folder), {
    execArgv: [...flags, ...wasmFlags()],
    serialization: 'advanced',
    // A file may be named as /dev/stdin or /dev/stdout.
    stdio: ['inherit', 'inherit', 'pipe', 'ipc'],
  });
  let complaints = '';
  child.stderr?.setEncoding('utf8').on('data', (text: string) => {
    if (process.env.VTV_REWRITE_STACK) process.stderr.write(text);
    if (complaints.length < LONGEST_COMPLAINT) complaints += text;
  });
  // If a message cannot be sent, the worker's end says why.
  const jobs = connect<Jobs>(listeners, child, (message) => child.connected && child.send(message, () => undefined));
  const end = new Promise<string>((resolve) => {
    child.on('error', ({ message }) => resolve(`its worker could not be run: ${message}`));
    child.on('close', (status, signal) => resolve(describeEnd(signal ?? `status ${status}`, complaints)));
  }).then((cause) => jobs.$close(new InputError(cause)));
  return { jobs, stop: () => (child.kill(), end) };
}

export function startThread<Jobs extends object>(
  folder: string,
  listeners: object,
  limits: ResourceLimits,
): Worker<Jobs> {
  const thread = new Thread(entryOf(folder), { resourceLimits: limits });
  const jobs = connect<Jobs>(listeners, thread, (message) => thread.postMessage(message));
  thread.on('error', (error) => jobs.$close(error)).on('exit', () => jobs.$close(new InputError('its thread ended')));
  return { jobs, stop: async () => void (await thread.terminate()) };
}

/** Offers `own` functions to the other side, and returns the other side's. */
export function connect<Theirs extends object>(
  own: object,
  port: { on(event: 'message', receive: (message: unknown) => void): unknown },
  post: (message: object) => unknown,
  eventNames: (keyof Theirs)[] = [],
): BirpcReturn<Theirs, object> {
  // birpc awaits whatever `on` returns, and a call must leave at once, as the caller may then compute for long.
  return createBirpc(own, { post, on: (receive) => void port.on('message', receive), eventNames, timeout: -1 });
}

/** Also from src/, as a worker cannot run TypeScript. */
function entryOf(folder: string): URL {
  return new URL(`../../dist/${folder}/worker.js`, import.meta.url);
}

function describeEnd(ending: string, complaints: string): string {
  if (/out of memory|process OOM|bad_alloc/i.test(complaints)) return NOT_ENOUGH_MEMORY;
  if (ending === 'SIGKILL') return 'its worker was killed, probably for want of memory';
  return `its worker ended with ${ending} (VTV_REWRITE_STACK=1 shows why)`;
}
