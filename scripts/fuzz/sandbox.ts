// Tries inputs in another process, so that a hang or an exhausted heap is a finding and not the end of the run.
import { type ChildProcess, fork } from 'node:child_process';
import { readFileSync } from 'node:fs';
import type { AnalysisOptions } from '../../src/options.js';

export interface Ending {
  /** A refusal is an InputError; anything else that goes wrong is a fault. */
  kind: 'success' | 'refusal' | 'fault';
  detail?: string;
  /** The report's, if it has any. */
  warnings?: readonly string[];
}

export type Options = Pick<AnalysisOptions, 'allowPartialDwarf'>;

export type Trial = Record<'harden' | 'inspect', Ending>;

/** Processor time is limited rather than the clock's, so that a busy machine changes no verdict. */
const LIMITS = { processorSeconds: 15, heapMegabytes: 512, megabytes: 1024 };
const TICKS_PER_SECOND = 100;

export class Sandbox {
  private child: ChildProcess | undefined;

  try(bytes: Buffer, options: Options = {}): Promise<Trial> {
    const child = (this.child ??= fork(new URL('worker.ts', import.meta.url), {
      execArgv: ['--import=tsx', `--max-old-space-size=${LIMITS.heapMegabytes}`],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    }));
    const start = processorSeconds(child);
    return new Promise((resolve) => {
      const finish = (trial: Trial) => {
        clearInterval(watch);
        child.removeAllListeners('message').removeAllListeners('exit');
        resolve(trial);
      };
      const abandon = (detail: string) => {
        this.close();
        finish({ harden: { kind: 'fault', detail }, inspect: { kind: 'fault', detail } });
      };
      const watch = setInterval(
        () => processorSeconds(child) - start > LIMITS.processorSeconds && abandon('out of time'),
        250,
      );
      child.on('exit', (status, signal) => abandon(`the process ended with ${signal ?? status}`));
      child.on('message', ({ trial, peakMegabytes }: { trial: Trial; peakMegabytes: number }) =>
        peakMegabytes > LIMITS.megabytes ? abandon('out of memory') : finish(trial),
      );
      child.send({ bytes, options });
    });
  }

  close(): void {
    this.child?.kill('SIGKILL');
    this.child = undefined;
  }
}

export function faultOf(trial: Trial): string | undefined {
  return Object.values(trial).find(({ kind }) => kind === 'fault')?.detail;
}

function processorSeconds({ pid }: ChildProcess): number {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1)!.split(' ').slice(11, 13);
  return (Number(user) + Number(system)) / TICKS_PER_SECOND;
}
