import { statSync } from 'node:fs';
import { FileError } from '../files/errors.js';
import { type InputFile, openInput } from '../files/input.js';
import { InputError } from '../support/errors.js';
import { archiveKindAt } from '../tree/archives.js';

/** Opens the program or library that a command is given. */
export async function openOperand(path: string): Promise<InputFile> {
  refuseCollection(path);
  return openInput(path);
}

/** Refuses a folder, a package or another archive where one program is needed. */
export function refuseCollection(path: string): void {
  const refuse = (reason: string): never => {
    throw new FileError(path, new InputError(reason));
  };
  const kind = archiveKindAt(path);
  if (kind === 'other') refuse('an archive, but no .deb, wheel or uncompressed image: unpack it first');
  if (kind) refuse('a package, which --trial and explain do not take: unpack it first');
  if (isFolder(path)) refuse('a folder: add --recursive to take all that is in it');
}

export function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}
