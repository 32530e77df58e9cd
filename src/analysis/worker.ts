import { parentPort, workerData } from 'node:worker_threads';
import { Module } from '../elf/module.js';
import { Analyst } from './analyst.js';
import { analyseBatch, batchCount, type BatchMessage, detach, type WorkerTask } from './batches.js';

const task = workerData as WorkerTask;
const analyst = new Analyst(new Module(Buffer.from(task.file)), task);
const classIndexes = new Map(analyst.hierarchy.recovered.map((type, index) => [type, index]));

for (let batch; (batch = Atomics.add(task.nextBatch, 0, 1)) < batchCount(analyst);) {
  const results = analyseBatch(analyst, batch);
  detach(results, classIndexes);
  parentPort!.postMessage({ batch, results, warnings: [...analyst.warnings] } satisfies BatchMessage);
}
