// Runs a schedule on worker processes.
import { availableParallelism } from 'node:os';
import { MEBIBYTE } from '../support/allowance.js';
import { availableMemory } from '../support/memory.js';
import { startProcess, type Worker } from '../support/workers.js';
import type { Answer, Program, Task } from './model.js';
import { type Machine, Schedule, type Turn } from './schedule.js';
import type { TreeJobs } from './worker.js';

type TreeWorker = Worker<TreeJobs>;

const SHARE_OF_MEMORY = 0.8;
/** A worker that has needed more is replaced, as V8 is slow to give memory back. */
const MOST_MEMORY_KEPT = 512 * MEBIBYTE;
const SMALLEST_HEAP_LIMIT = 2048 * MEBIBYTE;

export function measureMachine(mostCores = Infinity): Machine {
  return { cores: Math.min(availableParallelism(), mostCores), memory: SHARE_OF_MEMORY * availableMemory() };
}

function startWorker({ memory }: Machine): TreeWorker {
  // Node's own limit is at most 4 GiB, however large the machine.
  const isLimitSet = /max[-_]old[-_]space[-_]size/.test(process.env.NODE_OPTIONS ?? '');
  const limit = Math.ceil(Math.max(memory, SMALLEST_HEAP_LIMIT) / MEBIBYTE);
  return startProcess('tree', {}, isLimitSet ? [] : [`--max-old-space-size=${limit}`]);
}

/** `tidyUp` is called after a worker has died, at a moment when no other is writing. */
export async function runAll(
  programs: readonly Program[],
  task: Omit<Task, 'program'>,
  machine: Machine,
  onResult: (program: Program, result: Answer | Error) => void,
  tidyUp: () => void,
  signal?: AbortSignal,
): Promise<void> {
  const schedule = new Schedule(programs, machine);
  const workers = new Set<TreeWorker>();
  const idle: TreeWorker[] = [];
  const dismiss = async (some: Iterable<TreeWorker>): Promise<void> => {
    await Promise.all([...some].map((worker) => worker.stop().then(() => workers.delete(worker))));
  };
  const take = async (turn: Turn): Promise<void> => {
    const { program, threads, isAlone, memory } = turn;
    if (isAlone) await dismiss(idle.splice(0)).then(tidyUp);
    if (signal?.aborted) return;
    const worker = idle.pop() ?? startWorker(machine);
    workers.add(worker);
    const options = { ...task.options, threads };
    const result = await worker.jobs.run({ ...task, program, options }).catch((error: Error) => error);
    if (signal?.aborted) return;
    if (result instanceof Error || memory > MOST_MEMORY_KEPT) await dismiss([worker]);
    else idle.push(worker);
    schedule.finish(turn);
    if (result instanceof Error && isAlone) tidyUp();
    if (result instanceof Error && !isAlone) schedule.repeatAlone(turn);
    else onResult(program, result);
  };

  const running = new Set<Promise<unknown>>();
  const stopAll = (): void => void dismiss(workers);
  signal?.addEventListener('abort', stopAll);
  try {
    for (;;) {
      signal?.throwIfAborted();
      for (let turn; (turn = schedule.next());) {
        const work: Promise<unknown> = take(turn).then(() => running.delete(work));
        running.add(work);
      }
      if (running.size === 0) return;
      await Promise.race(running);
    }
  } finally {
    signal?.removeEventListener('abort', stopAll);
    await dismiss(workers);
  }
}
