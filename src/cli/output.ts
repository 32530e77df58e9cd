// Replaces files so that a full disk, a signal or a crash leaves either the old contents or the new.
import { randomBytes } from 'node:crypto';
import { closeSync, constants, openSync, renameSync, rmSync, type Stats } from 'node:fs';
import { open, readlink, realpath, stat } from 'node:fs/promises';
import { devNull } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { InputError } from '../support/errors.js';
import { FileError, systemCause } from './failures.js';
import { checkRegular, type InputFile } from './input.js';
import { copyMetadata } from './metadata.js';
import { printWarning } from './terminal.js';

const SIGNALS = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM'] as const;

export interface Destination {
  /** As the user spelt it. */
  readonly path: string;
  /** With symlinks followed, so that they stay. */
  readonly realPath: string;
  /** Undefined if there is no file yet. */
  readonly stats: Stats | undefined;
}

export interface OutputFile {
  readonly destination: Destination;
  readonly contents: Uint8Array | string;
  /** The file whose mode, owner and attributes it takes. */
  readonly source?: InputFile;
}

export function findDestination(path: string): Promise<Destination> {
  return writing(path, async () => {
    const stats = await stat(path).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'ENOENT' || path.endsWith('/')) throw error;
      return undefined;
    });
    const realPath = stats ? await realpath(path) : await followDanglingLinks(path);
    if (stats && realPath !== devNull) checkRegular(stats);
    return { path, realPath, stats };
  });
}

async function followDanglingLinks(path: string): Promise<string> {
  const folder = await realpath(dirname(path));
  const target = await readlink(path).catch(() => undefined);
  return target === undefined ? join(folder, basename(path)) : followDanglingLinks(resolve(folder, target));
}

/** Writes every file beside its destination, and only then renames them, in order. */
export async function writeFiles(files: readonly OutputFile[]): Promise<void> {
  const kept = files.filter(({ destination }) => destination.realPath !== devNull);
  const folders = kept.map(({ destination }) => dirname(destination.realPath));
  const temporaries = folders.map((folder) => join(folder, `.vtv-rewrite-${randomBytes(6).toString('hex')}`));
  const warnings: string[] = [];
  await withTemporaries(async (create) => {
    for (const [index, file] of kept.entries()) {
      const { path } = file.destination;
      const losses = await writing(path, () => fill(create(temporaries[index], file.source ? 0o600 : 0o666), file));
      warnings.push(...losses.map((loss) => `${path}: ${loss}`));
    }
    for (const { destination } of kept) await writing(destination.path, () => checkUnchanged(destination));
    for (const [index, { destination }] of kept.entries()) {
      await writing(destination.path, () => renameSync(temporaries[index], destination.realPath));
    }
  });
  for (const folder of new Set(folders)) await syncFolder(folder);
  warnings.forEach((warning) => printWarning(warning));
}

/** Returns warnings. */
async function fill(temporary: string, { destination, contents, source }: OutputFile): Promise<string[]> {
  const file = await open(temporary, constants.O_WRONLY | constants.O_NOFOLLOW);
  try {
    await file.writeFile(contents);
    const { stats } = destination;
    const isReplacing = source !== undefined && stats?.ino === source.stats.ino && stats.dev === source.stats.dev;
    const warnings = source ? await copyMetadata(source, file, temporary, isReplacing) : [];
    if (isReplacing && stats.nlink > 1) {
      warnings.push(`it has ${stats.nlink} hard links, and the other names still lead to the unhardened file`);
    }
    await file.sync();
    return warnings;
  } finally {
    await file.close();
  }
}

/** A large file takes a while, in which a linker may have written a newer one. */
async function checkUnchanged({ realPath, stats }: Destination): Promise<void> {
  if (!stats) return;
  const now = await stat(realPath);
  if (now.ino !== stats.ino || now.size !== stats.size || now.mtimeMs !== stats.mtimeMs) {
    throw new InputError('another process has changed it meanwhile');
  }
}

/** Signals are caught only for this long: a handler would make Ctrl-C wait for the analysis. */
async function withTemporaries(work: (create: (path: string, mode: number) => string) => Promise<void>): Promise<void> {
  const created: string[] = [];
  const cleanUp = (): void => {
    for (const path of created) rmSync(path, { force: true });
    for (const signal of SIGNALS) process.off(signal, die);
  };
  const die = (signal: NodeJS.Signals): void => {
    cleanUp();
    process.kill(process.pid, signal);
  };
  for (const signal of SIGNALS) process.on(signal, die);
  try {
    await work((path, mode) => {
      closeSync(openSync(path, 'wx', mode));
      created.push(path);
      return path;
    });
  } finally {
    await setImmediate(); // Lets a signal that has already arrived be handled.
    cleanUp();
  }
}

/** Makes a rename durable. Some file systems cannot, which costs no data. */
async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, 'r').catch(() => undefined);
  await folder?.sync().catch(() => undefined);
  await folder?.close();
}

async function writing<T>(path: string, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const cause = error instanceof InputError ? error.message : systemCause(error);
    throw new FileError(path, cause === undefined ? error : new InputError(`cannot write: ${cause}`));
  }
}
