// The command stays in our process group, so that it keeps the terminal. To stop it, we must find what it has started.
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';

/** In milliseconds. */
const WAIT_BEFORE_SIGKILL = 5000;
const POLLING_INTERVAL = 50;

/** Ends a process and its descendants: by SIGTERM, or by SIGKILL if they outlast that. */
export async function endFamily(pid: number): Promise<void> {
  let family = freeze([pid]);
  signalAll(family, 'SIGTERM');
  signalAll(family, 'SIGCONT');
  for (let waited = 0; waited < WAIT_BEFORE_SIGKILL && family.length > 0; waited += POLLING_INTERVAL) {
    await setTimeout(POLLING_INTERVAL);
    family = family.filter((member) => parentOf(member) !== undefined);
  }
  signalAll(freeze(family), 'SIGKILL');
}

/** Returns them with their descendants. Each is stopped before its children are sought, so that it cannot fork unseen. */
function freeze(pids: readonly number[]): number[] {
  const family = new Set<number>();
  for (let found = pids; found.length > 0;) {
    signalAll(found, 'SIGSTOP');
    for (const pid of found) family.add(pid);
    const all = readdirSync('/proc').map(Number).filter(Number.isInteger);
    found = all.filter((pid) => !family.has(pid) && family.has(parentOf(pid) ?? NaN));
  }
  return [...family];
}

function signalAll(pids: readonly number[], signal: NodeJS.Signals): void {
  for (const pid of pids) {
    try {
      process.kill(pid, signal);
    } catch {
      // It has ended, or is another user's.
    }
  }
}

/** Undefined once it has ended. */
function parentOf(pid: number): number | undefined {
  try {
    const status = readFileSync(`/proc/${pid}/status`, 'latin1');
    return /^State:\s*Z/m.test(status) ? undefined : Number(/^PPid:\s*(\d+)$/m.exec(status)?.[1]);
  } catch {
    return undefined;
  }
}
