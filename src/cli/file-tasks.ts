// V8 answers a full heap by ending the process with pages of diagnostics, and the kernel with SIGKILL. So a file that
// might need more memory than there is goes to a process of its own, whose death can be reported like any other failure.
import { statSync } from 'node:fs';
import { getHeapStatistics } from 'node:v8';
import { concerning, FileError } from '../files/errors.js';
import { native } from '../files/paths.js';
import type { Progress } from '../options.js';
import { MEBIBYTE } from '../support/allowance.js';
import { InputError } from '../support/errors.js';
import { availableMemory, mayLackRoomForWasm } from '../support/memory.js';
import { startProcess } from '../support/workers.js';
import type { HardenOutcome, HardenTask } from './harden-task.js';
import type { InspectOutcome, InspectTask } from './inspect-task.js';
import { clearProgress, printWarning, showProgress } from './terminal.js';
import type { FileJobs } from './worker.js';

export type FileTask = HardenTask | InspectTask;
type OutcomeOf<Task> = Task extends HardenTask ? HardenOutcome : InspectOutcome;

export interface Listener {
  readonly warn: (message: string) => void;
  readonly onProgress: (progress: Progress) => void;
}

/** Several times the usual need, as a separate debug file may come on top. */
const MOST_MEMORY = { fixed: 256 * MEBIBYTE, perByte: 24 } as const;

/** Shows its warnings and its progress. A failure names the file. */
export function runTask<Task extends FileTask>(task: Task): Promise<OutcomeOf<Task>> {
  const listener: Listener = {
    warn: printWarning,
    onProgress: (progress) => task.flags.quiet || showProgress(task.input, progress),
  };
  const size = sizeOf(task.input) + sizeOf(task.flags.debugFile);
  const room = Math.min(getHeapStatistics().heap_size_limit, availableMemory());
  const run = MOST_MEMORY.fixed + MOST_MEMORY.perByte * size < room && !mayLackRoomForWasm() ? runHere : runApart;
  return concerning(task.input, () => run(task, listener) as Promise<OutcomeOf<Task>>).finally(clearProgress);
}

export async function runHere(task: FileTask, listener: Listener): Promise<OutcomeOf<FileTask>> {
  return task.kind === 'harden'
    ? (await import('./harden-task.js')).runHardenTask(task, listener)
    : (await import('./inspect-task.js')).runInspectTask(task, listener);
}

async function runApart(task: FileTask, listener: Listener): Promise<OutcomeOf<FileTask>> {
  const worker = startProcess<FileJobs>('cli', listener, process.execArgv);
  const answer = await worker.jobs.run(task).finally(() => worker.stop());
  if ('outcome' in answer) return answer.outcome;
  throw new FileError(answer.path, new InputError(answer.reason));
}

/** Whatever is wrong with the path is reported when it is read. */
function sizeOf(path: string | undefined): number {
  try {
    return path === undefined ? 0 : statSync(native(path)).size;
  } catch {
    return 0;
  }
}
