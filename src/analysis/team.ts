import { availableParallelism } from 'node:os';
import type { Module } from '../elf/module.js';
import type { AnalysisOptions } from '../options.js';
import { shareSource } from '../support/file-source.js';
import { startThread, type Worker } from '../support/workers.js';
import type { CodeIndex } from '../x86/code-index.js';
import type { Analyst, FunctionSummary } from './analyst.js';
import { attach } from './crossing.js';
import type { AnalysisJobs } from './worker.js';

export interface Batch {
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
  private readonly workers: Worker<AnalysisJobs>[] = [];
  private readonly received: Batch[] = [];
  private readonly calls: Promise<void>[] = [];
  private afterBatch: (() => void) | undefined;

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
    const file = shareSource(module.file.source, module.file.bytes);
    const onBatch = (batch: Batch): void => {
      this.received.push(batch);
      this.afterBatch?.();
    };
    while (this.workers.length < threads - 1) {
      const worker = startThread<AnalysisJobs>(
        'analysis',
        { onBatch },
        { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
      );
      this.workers.push(worker);
      this.track(worker.jobs.open(file, module.borrowed));
    }
  }

  share(code: CodeIndex): void {
    if (this.workers.length === 0) return;
    const { path, debugFile, allowPartialDwarf, mayCloseTables } = this.options;
    const [shared, options] = [code.share(), { path, debugFile, allowPartialDwarf, mayCloseTables }];
    for (const worker of this.workers) this.track(worker.jobs.summarise(shared, this.nextBatch, options));
  }

  /** One summary for each of the analyst's candidates, in order. */
  async summariseAll(analyst: Analyst): Promise<FunctionSummary[]> {
    const count = batchCount(analyst);
    const batches = new Map<number, FunctionSummary[]>();
    for (let batch; (batch = Atomics.add(this.nextBatch, 0, 1)) < count;) {
      this.options.onProgress?.({ phase: 'finding calls', fraction: batch / count });
      batches.set(batch, summariseBatch(analyst, batch));
    }
    // A worker that is still reading the classes has taken no batch, and is not waited for.
    const allReceived = new Promise<void>((resolve) => {
      this.afterBatch = () => batches.size + this.received.length >= count && resolve();
      this.afterBatch();
    });
    await Promise.race([allReceived, Promise.all(this.calls)]);
    for (const message of this.received) {
      batches.set(message.batch, attach(message.summaries, analyst.hierarchy));
      for (const warning of message.warnings) analyst.warnings.add(warning);
    }
    return Array.from({ length: count }, (_, batch) => batches.get(batch) ?? summariseBatch(analyst, batch)).flat();
  }

  dismiss(): void {
    for (const worker of this.workers) void worker.stop();
  }

  /** Whatever a failed worker leaves undone is done again here, where its error reaches the caller. */
  private track(call: Promise<void>): void {
    this.calls.push(call.catch(() => undefined));
  }
}
