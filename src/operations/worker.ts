// A process for one operation, whose caller has no room for WebAssembly.
import { FileError } from '../files/errors.js';
import type { AnalysisOptions } from '../options.js';
import { InputError } from '../support/errors.js';
import { serve } from '../support/serve.js';
import { explain, explainFile, harden, inspect } from './operations.js';

const OPERATIONS = { harden, inspect, explain, explainFile };

/** An error loses its class on the way, so a refusal goes as an answer. */
async function run(
  name: keyof typeof OPERATIONS,
  input: unknown,
  options: object,
): Promise<{ result: unknown } | { refusal: string }> {
  try {
    return { result: await OPERATIONS[name](input as never, { ...options, onProgress } as never) };
  } catch (error) {
    if (error instanceof InputError) return { refusal: error.message };
    if (error instanceof FileError) return { refusal: error.reason };
    throw error;
  }
}

export type OperationJobs = { run: typeof run };
const { onProgress } = serve<AnalysisOptions>({ run }, ['onProgress']);
