// A process that takes one program after another, so that V8's compiled code and the decoder's tables stay warm.
import { readIgnoreLists } from '../files/ignore-lists.js';
import type { IgnoreList } from '../rollout/ignore-list.js';
import { serve, stopIfOrphaned } from '../support/serve.js';
import type { Answer, Task } from './model.js';
import { ProgramTask } from './tasks.js';

let ignored: IgnoreList | undefined;

async function run(task: Task): Promise<Answer> {
  ignored ??= await readIgnoreLists(task.options.ignore);
  const work = new ProgramTask(task, ignored, stopIfOrphaned);
  const findings = await work.run();
  return {
    findings,
    unmatchedRules: work.wasAnalysed ? ignored.unmatchedRules().map(({ origin }) => origin) : undefined,
  };
}

export type TreeJobs = { run: typeof run };
serve({ run });
