// The far side of a `Worker`.
import { parentPort } from 'node:worker_threads';
import { tuneEngine } from './v8-flags.js';
import { connect } from './workers.js';

const parent = process.ppid;

/** By a signal, because a write that is under way then removes its temporary files. */
function stop(): void {
  process.kill(process.pid, 'SIGTERM');
}

/** For a process. No event arrives during an analysis, so that has to call this. */
export function stopIfOrphaned(): void {
  if (process.ppid !== parent) stop();
}

/** Returns the caller's listeners of these names, which do not answer. */
export function serve<Listeners extends object>(jobs: object, listeners: (keyof Listeners)[] = []): Listeners {
  if (parentPort)
    return connect(jobs, parentPort, (message) => parentPort!.postMessage(message), listeners) as Listeners;
  tuneEngine();
  process.on('disconnect', stop);
  const post = (message: object): void => {
    stopIfOrphaned();
    process.send!(message, stopIfOrphaned);
  };
  return connect(jobs, process, post, listeners) as Listeners;
}
