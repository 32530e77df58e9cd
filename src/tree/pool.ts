// Runs a schedule on worker processes.
import { availableParallelism } from 'node:os';
import { availableMemory, type Death, WorkerProcess } from '../operations/worker-process.js';
import { MEBIBYTE } from '../support/allowance.js';
import type { Answer, Program, Task } from './model.js';
import { type Machine, Schedule, type Turn } from './schedule.js';

type Worker = WorkerProcess<Task, Answer>;

const SHARE_OF_MEMORY = 0.8;
/** A worker that has needed more is replaced, as V8 is slow to give memory back. */
const MOST_MEMORY_KEPT = 512 * MEBIBYTE;
const SMALLEST_HEAP_LIMIT = 2048 * MEBIBYTE;

export function measureMachine(mostCores = Infinity): Machine {
  return { cores: Math.min(availableParallelism(), mostCores), memory: SHARE_OF_MEMORY * availableMemory() };
}

function startWorker({ memory }: Machine): Worker {
  // Node's own limit is at most 4 GiB, however large the machine.
  const isLimitSet = /max[-_]old[-_]space[-_]size/.test(process.env.NODE_OPTIONS ?? '');
  const limit = Math.ceil(Math.max(memory, SMALLEST_HEAP_LIMIT) / MEBIBYTE);
  return new WorkerProcess('tree', isLimitSet ? [] : [`--max-old-space-size=${limit}`]);
}

/** `tidyUp` is called after a worker has died, at a moment when no other is writing. */
export async function runAll(
  programs: readonly Program[],
  task: Omit<Task, 'program'>,
  machine: Machine,
  onResult: (program: Program, result: Answer | Death) => void,
  tidyUp: () => void,
  signal?: AbortSignal,
): Promise<void> {
  const schedule = new Schedule(programs, machine);
  const workers = new Set<Worker>();
  const idle: Worker[] = [];
  const dismiss = async (some: Iterable<Worker>): Promise<void> => {
    await Promise.all([...some].map((worker) => worker.stop().then(() => workers.delete(worker))));
  };
  const take = async (turn: Turn): Promise<void> => {
    const { program, threads, isAlone, memory } = turn;
    if (isAlone) await dismiss(idle.splice(0)).then(tidyUp);
    if (signal?.aborted) return;
    const worker = idle.pop() ?? startWorker(machine);
    workers.add(worker);
    const result = await worker.run({ ...task, program, options: { ...task.options, threads } });
    if (signal?.aborted) return;
    if ('cause' in result || memory > MOST_MEMORY_KEPT) await dismiss([worker]);
    else idle.push(worker);
    schedule.finish(turn);
    if ('cause' in result && isAlone) tidyUp();
    if ('cause' in result && !isAlone) schedule.repeatAlone(turn);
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
