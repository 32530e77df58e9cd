// Turns whatever went wrong into one line and an exit status.
import { describeError, FileError } from '../files/errors.js';
import { printError } from './terminal.js';

const EXIT = { refused: 1, usage: 2 } as const;

/** The command line is wrong. */
export class UsageError extends Error {}

export function reportFailure(error: unknown): void {
  if (error instanceof UsageError) {
    printError(`${error.message.replace(/\s*\n\s*/g, ' ')} (see vtv-rewrite --help)`);
    process.exitCode = EXIT.usage;
    return;
  }
  printError(describeError(error));
  if (process.env.VTV_REWRITE_STACK) console.error(error instanceof FileError ? error.cause : error);
  fail();
}

export function fail(): void {
  process.exitCode = EXIT.refused;
}
