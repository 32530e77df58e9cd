import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import type { Module } from '../elf/module.js';
import type { AnalysisOptions } from '../options.js';
import { sharedMemoryOf } from '../support/shared-bytes.js';
import type { Analyst, FunctionResult } from './analyst.js';
import { analyseBatch, attach, batchCount, type BatchMessage, type WorkerTask } from './batches.js';

/** Each thread first indexes the module for itself, which pays only for this much code, and takes memory. */
const CODE_WORTH_A_WORKER = 12 * 2 ** 20;
const MOST_THREADS_BY_DEFAULT = 3;
/** Its compiler and its collector keep one busy, so on two cores a worker would add memory and little speed. */
const CORES_FOR_V8 = 1;
const YOUNG_GENERATION_MB = 48;

/** The threads that analyse a module's functions: this one, and workers if the module is large. */
export class Team {
  private readonly nextBatch = new Int32Array(new SharedArrayBuffer(4));
  private readonly workers: Worker[] = [];
  private readonly received: BatchMessage[] = [];
  private running = 0;
  private wake: (() => void) | undefined;

  /** The workers start at once, to index the module while this thread does the same. */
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

  /** One result for each of the analyst's candidates, in order. */
  async analyseAll(analyst: Analyst): Promise<FunctionResult[]> {
    const count = batchCount(analyst);
    const batches = new Map<number, FunctionResult[]>();
    for (let batch; (batch = Atomics.add(this.nextBatch, 0, 1)) < count;) {
      this.options.onProgress?.({ phase: 'finding calls', fraction: batch / count });
      batches.set(batch, analyseBatch(analyst, batch));
    }
    while (batches.size + this.received.length < count && this.running > 0) {
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
    for (const message of this.received) {
      batches.set(message.batch, attach(message, analyst));
      for (const warning of message.warnings) analyst.warnings.add(warning);
    }
    return Array.from({ length: count }, (_, batch) => batches.get(batch) ?? analyseBatch(analyst, batch)).flat();
  }

  dismiss(): void {
    for (const worker of this.workers) void worker.terminate();
  }

  private note(change: () => void): void {
    change();
    this.wake?.();
  }
}
