// Gives each failure one line, with the name of the file that it concerns.
import { getSystemErrorMap } from 'node:util';
import { InputError, NOT_ENOUGH_MEMORY } from '../support/errors.js';

/** How V8 and Node say that a buffer could not be had. */
const FAILED_ALLOCATION = /allocation failed|failed to allocate|out of memory/i;

export class FileError extends Error {
  readonly reason: string;

  constructor(
    readonly path: string,
    cause: unknown,
  ) {
    super(`${path}: ${describeError(cause)}`, { cause });
    this.reason = describeError(cause);
  }
}

/** Runs `work`, and puts `path` in front of any failure that names no file yet. */
export async function concerning<T>(path: string, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof FileError ? error : new FileError(path, error);
  }
}

/** What the system says of a failed call, as in "no such file or directory". */
export function systemCause(error: unknown): string | undefined {
  const errno = error instanceof Error ? (error as NodeJS.ErrnoException).errno : undefined;
  return errno === undefined ? undefined : getSystemErrorMap().get(errno)?.[1];
}

export function describeError(error: unknown): string {
  if (error instanceof InputError || error instanceof FileError) return error.message;
  const detail = error instanceof Error ? error.message : String(error);
  if (error instanceof RangeError && FAILED_ALLOCATION.test(detail)) return NOT_ENOUGH_MEMORY;
  return systemCause(error) ?? `internal error, a bug in vtv-rewrite: ${detail} (VTV_REWRITE_STACK=1 shows where)`;
}
