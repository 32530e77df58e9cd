// Replaces files so that a full disk, a signal or a crash leaves either the old contents or the new.
import { closeSync, constants, linkSync, openSync, renameSync, rmSync, type Stats } from 'node:fs';
import { type FileHandle, open, readlink, stat, writeFile } from 'node:fs/promises';
import { devNull } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { MEBIBYTE } from '../support/allowance.js';
import { type ByteSource, chunksOf } from '../support/byte-source.js';
import { InputError } from '../support/errors.js';
import { checkRegular } from '../support/file-source.js';
import { FileError, systemCause } from './errors.js';
import type { InputFile } from './input.js';
import { copyMetadata, type Source } from './metadata.js';
import { canonical, native } from './paths.js';
import { temporaryBeside, temporaryLinkFor } from './temporaries.js';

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
  readonly contents: Uint8Array | string | AsyncIterable<Uint8Array> | ByteSource;
  /** The file whose mode, owner and attributes it takes. */
  readonly source?: Source & Partial<InputFile>;
  /** Hard links to `source`, which are to lead to the new file too. They need its `contents`. */
  readonly otherNames?: readonly string[];
}

export function findDestination(path: string): Promise<Destination> {
  return writing(path, async () => {
    const stats = await stat(native(path)).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'ENOENT' || path.endsWith('/')) throw error;
      return undefined;
    });
    const realPath = stats ? canonical(path) : await followDanglingLinks(path);
    if (stats && realPath !== devNull) checkRegular(stats);
    return { path, realPath, stats };
  });
}

async function followDanglingLinks(path: string): Promise<string> {
  await stat(native(dirname(path)));
  const folder = canonical(dirname(path));
  const target = await readlink(native(path)).catch(() => undefined);
  return target === undefined ? join(folder, basename(path)) : followDanglingLinks(resolve(folder, target));
}

/** Writes every file beside its destination, and only then renames them, in order. Returns warnings. */
export async function writeFiles(files: readonly OutputFile[], beforeRenaming?: () => void): Promise<string[]> {
  const moves: { temporary: string; destination: Destination }[] = [];
  const warnings: string[] = [];
  await withTemporaries(async (created) => {
    for (const file of files.filter(({ destination }) => destination.realPath !== devNull)) {
      const { destination, source, otherNames = [] } = file;
      const temporary = temporaryBeside(destination.realPath);
      const losses = await writing(destination.path, () => {
        closeSync(openSync(native(temporary), 'wx', source ? 0o600 : 0o666));
        created.push(temporary);
        return fill(temporary, file);
      });
      warnings.push(...losses.map((loss) => `${destination.path}: ${loss}`));
      moves.push({ temporary, destination });
      for (const path of otherNames) {
        const link = temporaryLinkFor(path, source!.contents!);
        await writing(path, () => linkSync(native(temporary), native(link)));
        created.push(link);
        moves.push({ temporary: link, destination: { path, realPath: path, stats: source!.stats } });
      }
    }
    for (const { destination } of moves) await writing(destination.path, () => checkUnchanged(destination));
    beforeRenaming?.();
    // No signal is handled between these, so only SIGKILL can part hard links, and the next run joins them again.
    for (const { temporary, destination } of moves) {
      try {
        renameSync(native(temporary), native(destination.realPath));
      } catch (error) {
        throw cannotWrite(destination.path, error);
      }
    }
  });
  for (const folder of new Set(moves.map(({ temporary }) => dirname(temporary)))) await syncFolder(folder);
  return warnings;
}

/** Returns warnings. */
async function fill(temporary: string, { destination, contents, source, otherNames }: OutputFile): Promise<string[]> {
  const file = await open(native(temporary), constants.O_WRONLY | constants.O_NOFOLLOW);
  try {
    await (typeof contents === 'object' && 'readInto' in contents ? copy(contents, file) : writeFile(file, contents));
    const { stats } = destination;
    const isReplacing = source !== undefined && stats?.ino === source.stats.ino && stats.dev === source.stats.dev;
    const warnings = source ? await copyMetadata(source, file, temporary, isReplacing) : [];
    if (isReplacing && stats.nlink > 1 + (otherNames?.length ?? 0)) {
      const others = otherNames ? 'the names outside the tree' : 'the other names';
      warnings.push(`it has ${stats.nlink} hard links, and ${others} still lead to the unhardened file`);
    }
    await file.sync();
    return warnings;
  } finally {
    await file.close();
  }
}

/** A whole chunk of zeros becomes a hole. */
async function copy(contents: ByteSource, file: FileHandle): Promise<void> {
  const zeros = Buffer.alloc(Math.min(MEBIBYTE, contents.size));
  let offset = 0;
  for (const chunk of chunksOf(contents, MEBIBYTE)) {
    for (let done = chunk.equals(zeros) ? chunk.length : 0; done < chunk.length;)
      done += (await file.write(chunk, done, chunk.length - done, offset + done)).bytesWritten;
    offset += chunk.length;
  }
  await file.truncate(offset);
}

/** A large file takes a while, in which a linker may have written a newer one. */
async function checkUnchanged({ realPath, stats }: Destination): Promise<void> {
  if (!stats) return;
  const now = await stat(native(realPath));
  if (now.ino !== stats.ino || now.size !== stats.size || now.mtimeMs !== stats.mtimeMs) {
    throw new InputError('another process has changed it meanwhile');
  }
}

/** Signals are caught only for this long: a handler would make Ctrl-C wait for the analysis. */
export async function withTemporaries(work: (created: string[]) => Promise<void>): Promise<void> {
  const created: string[] = [];
  const cleanUp = (): void => {
    for (const path of created) rmSync(native(path), { force: true });
    for (const signal of SIGNALS) process.off(signal, die);
  };
  const die = (signal: NodeJS.Signals): void => {
    cleanUp();
    process.kill(process.pid, signal);
  };
  for (const signal of SIGNALS) process.on(signal, die);
  try {
    await work(created);
  } finally {
    await setImmediate(); // Lets a signal that has already arrived be handled.
    cleanUp();
  }
}

/** Makes a rename durable. Some file systems cannot, which costs no data. */
async function syncFolder(path: string): Promise<void> {
  const folder = await open(native(path), 'r').catch(() => undefined);
  await folder?.sync().catch(() => undefined);
  await folder?.close();
}

async function writing<T>(path: string, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw cannotWrite(path, error);
  }
}

function cannotWrite(path: string, error: unknown): FileError {
  const cause = error instanceof InputError ? error.message : systemCause(error);
  return new FileError(path, cause === undefined ? error : new InputError(`cannot write: ${cause}`));
}
