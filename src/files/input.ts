import type { Stats } from 'node:fs';
import type { ByteSource } from '../support/byte-source.js';
import { openFile } from '../support/file-source.js';
import { checkTextSize } from '../support/text-files.js';
import { concerning } from './errors.js';
import { native } from './paths.js';

export interface InputFile {
  readonly path: string;
  readonly contents: ByteSource;
  readonly stats: Stats;
}

export function openInput(path: string): Promise<InputFile> {
  return concerning(path, () => ({ path, ...openFile(native(path), 'the file') }));
}

/** The bytes of a list, a log or a report. */
export function readTextFile(path: string): Promise<Buffer> {
  return concerning(path, async () => textOf((await openInput(path)).contents));
}

export function textOf(contents: ByteSource): Buffer {
  checkTextSize(contents.size);
  return contents.read(0, contents.size);
}
