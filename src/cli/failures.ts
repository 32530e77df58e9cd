// Turns whatever went wrong into one line and an exit status.
import { getSystemErrorMap } from 'node:util';
import { InputError } from '../support/errors.js';
import { printError } from './terminal.js';

const EXIT = { refused: 1, usage: 2 } as const;

/** The command line is wrong. */
export class UsageError extends Error {}

/** Gives a failure the name of the file that it concerns. */
export class FileError extends Error {
  readonly reason: string;

  constructor(path: string, cause: unknown) {
    super(`${path}: ${describe(cause)}`, { cause });
    this.reason = describe(cause);
  }
}

/** Runs `work`, and puts `path` in front of any failure that names no file yet. */
export async function concerning<T>(path: string, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof FileError || error instanceof UsageError ? error : new FileError(path, error);
  }
}

export function reportFailure(error: unknown): void {
  if (error instanceof UsageError) {
    printError(`${error.message.replace(/\s*\n\s*/g, ' ')} (see vtv-rewrite --help)`);
    process.exitCode = EXIT.usage;
    return;
  }
  printError(error instanceof FileError ? error.message : describe(error));
  if (process.env.VTV_REWRITE_STACK) console.error(error instanceof FileError ? error.cause : error);
  fail();
}

export function fail(): void {
  process.exitCode = EXIT.refused;
}

/** What the system says of a failed call, as in "no such file or directory". */
export function systemCause(error: unknown): string | undefined {
  const errno = error instanceof Error ? (error as NodeJS.ErrnoException).errno : undefined;
  return errno === undefined ? undefined : getSystemErrorMap().get(errno)?.[1];
}

function describe(error: unknown): string {
  if (error instanceof InputError) return error.message;
  const detail = error instanceof Error ? error.message : String(error);
  return systemCause(error) ?? `internal error, a bug in vtv-rewrite: ${detail} (VTV_REWRITE_STACK=1 shows where)`;
}
