// The worker's side of a `WorkerProcess`.
import { tuneEngine } from '../support/v8-flags.js';
import type { Message } from './worker-process.js';

const parent = process.ppid;

/** By a signal, because a write that is under way then removes its temporary files. */
function stop(): void {
  process.kill(process.pid, 'SIGTERM');
}

/** No event arrives during an analysis, so that has to call this. */
export function stopIfOrphaned(): void {
  if (process.ppid !== parent) stop();
}

/** Answers each task that the parent sends. `work` must not throw. */
export function serve<Task, Answer, Note>(work: (task: Task, tell: (note: Note) => void) => Promise<Answer>): void {
  const send = (message: Message<Answer, Note>): void => void process.send!(message, stopIfOrphaned);
  const tell = (note: Note): void => {
    stopIfOrphaned();
    send({ note });
  };
  tuneEngine();
  process.on('disconnect', stop);
  process.on('message', (task: Task) => void work(task, tell).then((answer) => send({ answer })));
}
