// A process for one file that may need more memory than there is.
import { concerning, type FileError } from '../files/errors.js';
import { serve } from '../support/serve.js';
import { type FileTask, type Listener, runHere } from './file-tasks.js';

const jobs = {
  run: (task: FileTask) =>
    concerning(task.input, () => runHere(task, { warn, onProgress })).then(
      (outcome) => ({ outcome }),
      ({ path, reason, cause }: FileError) => {
        if (process.env.VTV_REWRITE_STACK) console.error(cause);
        return { path, reason };
      },
    ),
};

export type FileJobs = typeof jobs;
const { warn, onProgress } = serve<Listener>(jobs, ['warn', 'onProgress']);
