// A process that takes one program after another, so that V8's compiled code and the decoder's tables stay warm.
import { setFlagsFromString } from 'node:v8';
import { readIgnoreLists } from '../files/ignore-lists.js';
import type { IgnoreList } from '../rollout/ignore-list.js';
import { V8_FLAGS } from '../support/v8-flags.js';
import type { Answer, Task } from './model.js';
import { ProgramTask } from './tasks.js';

V8_FLAGS.forEach((flag) => setFlagsFromString(flag));

const parent = process.ppid;
let ignored: IgnoreList | undefined;

/** By a signal, because a write that is under way then removes its temporary files. */
function stop(): void {
  process.kill(process.pid, 'SIGTERM');
}

/** No event arrives during an analysis. */
function stopIfOrphaned(): void {
  if (process.ppid !== parent) stop();
}

async function answer(task: Task): Promise<Answer> {
  ignored ??= await readIgnoreLists(task.options.ignore);
  const work = new ProgramTask(task, ignored, stopIfOrphaned);
  const findings = await work.run();
  return {
    findings,
    unmatchedRules: work.wasAnalysed ? ignored.unmatchedRules().map(({ origin }) => origin) : undefined,
  };
}

process.on('disconnect', stop);
process.on('message', (task: Task) => void answer(task).then((result) => process.send!(result, stopIfOrphaned)));
