// Puts a hardened package in its place, so that a failure leaves the old one whole.
import { lstatSync, type Stats } from 'node:fs';
import { cp, mkdir, rename, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { concerning } from '../files/errors.js';
import { findDestination, type OutputFile, writeFiles } from '../files/output.js';
import { canonical, native } from '../files/paths.js';
import { temporaryBeside } from '../files/temporaries.js';
import { InputError } from '../support/errors.js';
import { INDEX } from './image/layout.js';
import type { Contents } from './model.js';
import { chunksOf, type Piece, wholeFile } from './pieces.js';

export interface Output {
  readonly isInPlace: boolean;
  /** Without contents it copies the input. Returns warnings. */
  write(contents: Contents | undefined): Promise<string[]>;
}

/** Outputs are sought first, so that a mistyped path is noticed before a long analysis. */
export async function findFileOutput(input: string, output: string, signal?: AbortSignal): Promise<Output> {
  const destination = await findDestination(output);
  const source = { path: input, stats: await stat(native(input)) };
  return {
    isInPlace: destination.realPath === canonical(input),
    async write(contents) {
      const pieces = contents ? [...contents.values()] : [await wholeFile(input)];
      return writeFiles([{ destination, contents: chunksOf(pieces, signal), source }]);
    },
  };
}

export async function findFolderOutput(input: string, output: string, signal?: AbortSignal): Promise<Output> {
  const [from, to] = [canonical(input), canonical(output)];
  const index = await concerning(join(input, INDEX), () => stat(native(join(from, INDEX))));
  if (from === to) return { isInPlace: true, write: (contents) => addFiles(from, contents, index, signal) };
  await concerning(output, async () => {
    await stat(native(dirname(to)));
    if (lstatSync(native(to), { throwIfNoEntry: false }))
      throw new InputError('it exists already, and a layout is written only to a new folder');
    if (to.startsWith(`${from}/`)) throw new InputError('it lies inside the input');
    if (to.endsWith('.tar')) throw new InputError('a layout folder is written as a folder, not as an archive');
  });
  const write = async (contents: Contents | undefined): Promise<string[]> => {
    const temporary = temporaryBeside(to);
    try {
      await cp(from, temporary, { recursive: true });
      const warnings = await addFiles(temporary, contents, await stat(join(temporary, INDEX)), signal);
      await rename(temporary, to);
      return warnings;
    } finally {
      await rm(temporary, { recursive: true, force: true });
    }
  };
  return { isInPlace: false, write: (contents) => concerning(output, () => write(contents)) };
}

/** The index comes last, and until it is replaced nothing refers to the new blobs. All take its owner and mode. */
async function addFiles(
  folder: string,
  contents: Contents | undefined,
  index: Stats,
  signal: AbortSignal | undefined,
): Promise<string[]> {
  const source = { path: join(folder, INDEX), stats: index };
  const files: OutputFile[] = [];
  for (const [name, piece] of contents instanceof Map ? contents : new Map<string, Piece>()) {
    const path = join(folder, name);
    if (canonical(dirname(path)) !== dirname(path)) throw new InputError(`cannot write ${name} through a symlink`);
    await mkdir(native(dirname(path)), { recursive: true });
    // A symlink in the file's own place is replaced, not followed.
    const destination = { path, realPath: path, stats: name === INDEX ? index : undefined };
    files.push({ destination, contents: chunksOf([piece], signal), source });
  }
  return writeFiles(files);
}
