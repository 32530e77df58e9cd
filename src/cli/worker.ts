// A process for one file that may need more memory than there is.
import { describeError, FileError } from '../files/errors.js';
import { serve } from '../operations/serve.js';
import { type Answer, type FileTask, type Note, runHere } from './file-tasks.js';

serve(async (task: FileTask, tell: (note: Note) => void): Promise<Answer> => {
  try {
    return {
      outcome: await runHere(task, {
        warn: (warning) => tell({ warning }),
        onProgress: (progress) => tell({ progress }),
      }),
    };
  } catch (error) {
    if (process.env.VTV_REWRITE_STACK) console.error(error instanceof FileError ? error.cause : error);
    return error instanceof FileError
      ? { path: error.path, problem: error.reason }
      : { path: task.input, problem: describeError(error) };
  }
});
