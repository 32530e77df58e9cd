// Under `ulimit -v`, an operation runs in a process that was started with room for WebAssembly.
import type { AnalysisOptions } from '../options.js';
import { InputError } from '../support/errors.js';
import { mayLackRoomForWasm } from '../support/memory.js';
import { startProcess } from '../support/workers.js';
import type { OperationJobs } from './worker.js';

/** `exempt` must answer at once, and so keeps the work in its own process. */
export function needsOwnProcess({ exempt }: AnalysisOptions): boolean {
  return !exempt && mayLackRoomForWasm();
}

export async function runApart<Result>(
  name: 'harden' | 'inspect' | 'explain' | 'explainFile',
  input: unknown,
  { onProgress, ...options }: AnalysisOptions,
): Promise<Result> {
  const worker = startProcess<OperationJobs>('operations', { onProgress });
  const answer = await worker.jobs.run(name, input, options).finally(() => worker.stop());
  if ('refusal' in answer) throw new InputError(answer.refusal);
  return answer.result as Result;
}
