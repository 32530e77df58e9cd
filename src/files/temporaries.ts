// The files that stand beside their destinations until they are complete, and what to do with those of a killed run.
import { randomBytes } from 'node:crypto';
import { lstatSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { type ByteSource, digestOf } from '../support/byte-source.js';
import { openFile } from '../support/file-source.js';
import { decodeName, native } from './paths.js';

const PREFIX = '.vtv-rewrite-';
const TAG_LENGTH = 12;
const TEMPORARY = /^\.vtv-rewrite-([\da-f]{12})(?:-([\da-f]{12}))?$/;

export function temporaryBeside(path: string): string {
  return join(dirname(path), PREFIX + randomBytes(TAG_LENGTH / 2).toString('hex'));
}

/** The name says which file the link is to replace, and what that file held, so that a later run can finish. */
export function temporaryLinkFor(path: string, contents: ByteSource): string {
  return join(dirname(path), `${PREFIX}${tagOf(native(basename(path)))}-${tagOf(contents)}`);
}

export function isTemporary(name: string): boolean {
  return TEMPORARY.test(name);
}

/**
 * Disposes of a temporary file that a killed run left. `isInUse` says that it is a hard link to a file that has already
 * taken its place under another name; then it takes its own, unless the file there has changed.
 */
export function settleTemporary(path: string, isInUse: boolean): void {
  const [, nameTag, contentsTag] = TEMPORARY.exec(basename(path))!;
  const names = isInUse && contentsTag ? readdirSync(native(dirname(path)), 'buffer') : [];
  const name = names.find((each) => tagOf(each) === nameTag);
  const target = name && native(join(dirname(path), decodeName(name)));
  if (target && lstatSync(target).isFile() && tagOf(openFile(target, 'the file').contents) === contentsTag) {
    renameSync(native(path), target);
  } else {
    rmSync(native(path), { force: true });
  }
}

function tagOf(data: Uint8Array | string | ByteSource): string {
  return digestOf(data).slice(0, TAG_LENGTH);
}
