// Workers are processes, not threads: when one runs out of memory, only that one dies.
import { type ChildProcess, fork } from 'node:child_process';
import { freemem } from 'node:os';
import { NOT_ENOUGH_MEMORY } from '../files/errors.js';

export type Message<Answer, Note> = { readonly answer: Answer } | { readonly note: Note };

export interface Death {
  readonly cause: string;
}

const LONGEST_COMPLAINT = 1 << 16;

/** In bytes. In a container, only the second figure knows of the limit. */
export function availableMemory(): number {
  return Math.min(freemem(), process.constrainedMemory() || Infinity);
}

export class WorkerProcess<Task extends object, Answer, Note = never> {
  private readonly child: ChildProcess;
  private readonly death: Promise<Death>;
  private complaints = '';

  /** Runs the `worker.js` of `folder`. */
  constructor(folder: 'cli' | 'tree', nodeOptions: string[]) {
    this.child = fork(new URL(`../../dist/${folder}/worker.js`, import.meta.url), {
      execArgv: nodeOptions,
      serialization: 'advanced',
      stdio: ['inherit', 'ignore', 'pipe', 'ipc'],
    });
    this.child.stderr?.setEncoding('utf8').on('data', (text: string) => {
      if (process.env.VTV_REWRITE_STACK) process.stderr.write(text);
      if (this.complaints.length < LONGEST_COMPLAINT) this.complaints += text;
    });
    this.death = new Promise((resolve) => {
      this.child.on('error', ({ message }) => resolve({ cause: `its worker could not be run: ${message}` }));
      this.child.on('close', (status, signal) => resolve({ cause: this.describeEnd(status, signal) }));
    });
  }

  run(task: Task, onNote?: (note: Note) => void): Promise<Answer | Death> {
    const answer = new Promise<Answer>((resolve) => {
      this.child
        .removeAllListeners('message')
        .on('message', (message: Message<Answer, Note>) =>
          'answer' in message ? resolve(message.answer) : onNote?.(message.note),
        );
    });
    // If it cannot be sent, the worker's death says why.
    if (this.child.connected) this.child.send(task, () => undefined);
    return Promise.race([answer, this.death]);
  }

  async stop(): Promise<void> {
    this.child.kill();
    await this.death;
  }

  private describeEnd(status: number | null, signal: NodeJS.Signals | null): string {
    if (/out of memory|bad_alloc/i.test(this.complaints)) return NOT_ENOUGH_MEMORY;
    if (signal === 'SIGKILL') return 'its worker was killed, probably for want of memory';
    return `its worker ended with ${signal ?? `status ${status}`} (VTV_REWRITE_STACK=1 shows why)`;
  }
}
