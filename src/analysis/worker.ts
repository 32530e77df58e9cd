import { once } from 'node:events';
import { parentPort, workerData } from 'node:worker_threads';
import { Module } from '../elf/module.js';
import type { SharedIndex } from '../x86/code-index.js';
import { Analyst } from './analyst.js';
import { detach } from './crossing.js';
import { batchCount, type BatchMessage, summariseBatch, type WorkerTask } from './team.js';

const task = workerData as WorkerTask;
const module = new Module(Buffer.from(task.file));
const [shared] = (await once(parentPort!, 'message')) as [SharedIndex];
const analyst = new Analyst(module, task, { shared });
const classIndexes = new Map(analyst.hierarchy.recovered.map((type, index) => [type, index]));

for (let batch; (batch = Atomics.add(task.nextBatch, 0, 1)) < batchCount(analyst);) {
  const summaries = detach(summariseBatch(analyst, batch), classIndexes);
  parentPort!.postMessage({ batch, summaries, warnings: [...analyst.warnings] } satisfies BatchMessage);
}
