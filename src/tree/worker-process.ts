// Workers are processes, not threads: when one runs out of memory, only that one dies.
import { type ChildProcess, fork } from 'node:child_process';
import { MEBIBYTE } from '../support/allowance.js';
import type { Answer, Task } from './model.js';

export interface Death {
  readonly cause: string;
}

const LONGEST_COMPLAINT = 1 << 16;

export class WorkerProcess {
  private readonly child: ChildProcess;
  private readonly death: Promise<Death>;
  private complaints = '';

  constructor(memory: number) {
    // Node's own limit is at most 4 GiB, however large the machine.
    const isLimitSet = /max[-_]old[-_]space[-_]size/.test(process.env.NODE_OPTIONS ?? '');
    this.child = fork(new URL('../../dist/tree/worker.js', import.meta.url), {
      execArgv: isLimitSet ? [] : [`--max-old-space-size=${Math.ceil(memory / MEBIBYTE)}`],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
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

  run(task: Task): Promise<Answer | Death> {
    const answer = new Promise<Answer>((resolve) => this.child.once('message', resolve));
    // If it cannot be sent, the worker's death says why.
    if (this.child.connected) this.child.send(task, () => undefined);
    return Promise.race([answer, this.death]);
  }

  async stop(): Promise<void> {
    this.child.kill();
    await this.death;
  }

  private describeEnd(status: number | null, signal: NodeJS.Signals | null): string {
    if (/out of memory|bad_alloc/i.test(this.complaints)) return 'there is not enough memory to analyse it';
    if (signal === 'SIGKILL') return 'its worker was killed, probably for want of memory';
    return `its worker ended with ${signal ?? `status ${status}`} (VTV_REWRITE_STACK=1 shows why)`;
  }
}
