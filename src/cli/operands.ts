import { statSync } from 'node:fs';
import { FileError } from '../files/errors.js';
import { type InputFile, readInput } from '../files/input.js';
import { InputError } from '../support/errors.js';

/** Reads the program or library that a command is given. */
export async function readOperand(path: string): Promise<InputFile> {
  refuseFolder(path);
  return readInput(path);
}

export function refuseFolder(path: string): void {
  if (isFolder(path)) throw new FileError(path, new InputError('a folder: add --recursive to take all that is in it'));
}

export function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}
