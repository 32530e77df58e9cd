// A thread of a `Team`.
import type { BorrowedTable } from '../elf/borrowed-symbols.js';
import { ElfFile } from '../elf/file.js';
import { Module } from '../elf/module.js';
import { receiveSource, type SharedSource } from '../support/file-source.js';
import { serve } from '../support/serve.js';
import type { SharedIndex } from '../x86/code-index.js';
import { Analyst, type AnalystOptions } from './analyst.js';
import { detach } from './crossing.js';
import { type Batch, batchCount, summariseBatch } from './team.js';

let module: Module;

const jobs = {
  open(file: SharedSource, borrowed: BorrowedTable | undefined): void {
    module = new Module(new ElfFile(receiveSource(file)));
    if (borrowed) module = module.withSymbols(borrowed);
  },
  summarise(shared: SharedIndex, nextBatch: Int32Array, options: AnalystOptions): void {
    const analyst = new Analyst(module, options, { shared });
    const classIndexes = new Map(analyst.hierarchy.recovered.map((type, index) => [type, index]));
    for (let batch; (batch = Atomics.add(nextBatch, 0, 1)) < batchCount(analyst);) {
      const summaries = detach(summariseBatch(analyst, batch), classIndexes);
      onBatch({ batch, summaries, warnings: [...analyst.warnings] });
    }
  },
};

export type AnalysisJobs = typeof jobs;
const { onBatch } = serve<{ onBatch: (batch: Batch) => void }>(jobs, ['onBatch']);
