import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import type { Module } from '../elf/module.js';
import type { AnalysisOptions } from '../options.js';
import { sharedMemoryOf } from '../support/shared-bytes.js';
import type { CodeIndex } from '../x86/code-index.js';
import type { Analyst, FunctionSummary } from './analyst.js';
import { attach } from './crossing.js';

/** What a worker is started with. The index of the code follows as a message. */
export interface WorkerTask {
  readonly file: SharedArrayBuffer;
  readonly nextBatch: Int32Array;
  readonly path: string | undefined;
  readonly debugFile: string | undefined;
  readonly mayCloseTables: boolean | undefined;
}

export interface BatchMessage {
  readonly batch: number;
  readonly summaries: unknown;
  readonly warnings: readonly string[];
}

const BATCH_SIZE = 64;
/** Each thread compiles the analysis and reads the classes for itself, which pays only for this much code. */
const CODE_WORTH_A_WORKER = 12 * 2 ** 20;
const MOST_THREADS_BY_DEFAULT = 3;
/** Its compiler and its collector keep one busy, so on two cores a worker would add memory and little speed. */
const CORES_FOR_V8 = 1;
const YOUNG_GENERATION_MB = 48;

export function batchCount({ candidates }: Analyst): number {
  return Math.ceil(candidates.length / BATCH_SIZE);
}

export function summariseBatch(analyst: Analyst, batch: number): FunctionSummary[] {
  const routines = analyst.candidates.slice(batch * BATCH_SIZE, (batch + 1) * BATCH_SIZE);
  return routines.map((routine) => analyst.summarise(routine));
}

/** The threads that analyse a module's functions: this one, and workers if the module is large. They take batches from one counter. */
export class Team {
  private readonly nextBatch = new Int32Array(new SharedArrayBuffer(4));
  private readonly workers: Worker[] = [];
  private readonly received: BatchMessage[] = [];
  private running = 0;
  private wake: (() => void) | undefined;

  /** The workers start at once, to read the file's headers and symbols while this thread scans its code. */
  constructor(
    module: Module,
    private readonly options: AnalysisOptions,
  ) {
    const codeSize = module.memory.code.reduce((sum, { start, end }) => sum + end - start, 0);
    const threads =
      options.threads ??
      (codeSize < CODE_WORTH_A_WORKER ? 1 : Math.min(availableParallelism() - CORES_FOR_V8, MOST_THREADS_BY_DEFAULT));
    if (threads <= 1) return;
    const file = sharedMemoryOf(module.file.bytes);
    const workerData: WorkerTask = {
      file,
      nextBatch: this.nextBatch,
      path: options.path,
      debugFile: options.debugFile,
      mayCloseTables: options.mayCloseTables,
    };
    for (; this.running < threads - 1; this.running++) {
      const resourceLimits = { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB };
      const worker = new Worker(new URL('./worker.js', import.meta.url), { workerData, resourceLimits });
      worker.on('message', (message: BatchMessage) => this.note(() => this.received.push(message)));
      worker.on('exit', () => this.note(() => this.running--));
      // Whatever a failed worker leaves undone is done again here, where its error reaches the caller.
      worker.on('error', () => undefined);
      this.workers.push(worker);
    }
  }

  share(code: CodeIndex): void {
    const index = this.workers.length > 0 ? code.share() : undefined;
    for (const worker of this.workers) worker.postMessage(index);
  }

  /** One summary for each of the analyst's candidates, in order. */
  async summariseAll(analyst: Analyst): Promise<FunctionSummary[]> {
    const count = batchCount(analyst);
    const batches = new Map<number, FunctionSummary[]>();
    for (let batch; (batch = Atomics.add(this.nextBatch, 0, 1)) < count;) {
      this.options.onProgress?.({ phase: 'finding calls', fraction: batch / count });
      batches.set(batch, summariseBatch(analyst, batch));
    }
    while (batches.size + this.received.length < count && this.running > 0) {
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
    for (const message of this.received) {
      batches.set(message.batch, attach(message.summaries, analyst.hierarchy));
      for (const warning of message.warnings) analyst.warnings.add(warning);
    }
    return Array.from({ length: count }, (_, batch) => batches.get(batch) ?? summariseBatch(analyst, batch)).flat();
  }

  dismiss(): void {
    for (const worker of this.workers) void worker.terminate();
  }

  private note(change: () => void): void {
    change();
    this.wake?.();
  }
}
