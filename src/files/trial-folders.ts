// A trial works in a hidden folder, at the top of its tree or beside its file. While the folder exists, the files there
// may be trial files. Its lock tells a trial that is running from one that was killed.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { InputError } from '../support/errors.js';
import { describeError } from './errors.js';
import { restoreOriginals } from './originals.js';
import { canonical, native } from './paths.js';

const NAME = '.vtv-trial';
const TAG_LENGTH = 12;
const UP_TO_TRIAL_FOLDER = /^(.*?(?:^|\/)\.vtv-trial(?:-[\da-f]{12})?)\//s;
const LOCK = 'lock';
const PRIVATE = 0o700;

export function trialFolderOf(path: string, kind: 'tree' | 'file'): string {
  const real = canonical(path);
  if (kind === 'tree') return join(real, NAME);
  const tag = createHash('sha256').update(native(basename(real)));
  return join(dirname(real), `${NAME}-${tag.digest('hex').slice(0, TAG_LENGTH)}`);
}

/** The part of a file's path that names a trial's folder, if any does. */
export function trialFolderIn(path: string): string | undefined {
  return UP_TO_TRIAL_FOLDER.exec(path)?.[1];
}

/** The folders of the unfinished trials of this file, and of the trees that it is or lies in. */
export function trialsCovering(path: string): string[] {
  const folders = [trialFolderOf(path, 'file')];
  for (let tree = canonical(path); ; tree = dirname(tree)) {
    folders.push(join(tree, NAME));
    if (tree === dirname(tree)) return folders.filter(isTrialFolder);
  }
}

/** Anyone can make one in /tmp, and must not thereby block all that lies below. */
function isTrialFolder(folder: string): boolean {
  try {
    const [stats, parent] = [fs.lstatSync(native(folder)), fs.statSync(native(dirname(folder)))];
    const isPublic = (parent.mode & fs.constants.S_IWOTH) !== 0;
    return stats.isDirectory() && (!isPublic || [0, process.geteuid?.(), parent.uid].includes(stats.uid));
  } catch {
    return false;
  }
}

export function describeUnfinishedTrial(folder: string): string {
  return `a trial is running or was killed; the next hardening run restores the originals from ${folder}`;
}

/** Puts back the originals of a killed trial, and returns warnings. Refuses a trial that is still running. */
export function undoKilledTrial(folder: string): string[] {
  const claim = new TrialFolder(folder);
  claim.remove();
  return claim.warnings;
}

/** A trial's folder, locked by this process. */
export class TrialFolder {
  /** Of what a killed trial had left. */
  readonly warnings: string[] = [];
  private readonly lock: number;

  /** Makes the folder, or takes over that of a killed trial and puts its originals back. */
  constructor(readonly path: string) {
    const isNew = makeFolder(path);
    this.lock = takeLock(path);
    if (isNew) return;
    try {
      this.warnings.push(`${dirname(path)}: undoing a trial that was killed`, ...restoreOriginals(path));
      this.empty();
    } catch (error) {
      this.unlock();
      throw error;
    }
  }

  /** Any originals that are still set aside go with it. */
  remove(): void {
    try {
      this.empty();
      fs.rmSync(native(this.path), { recursive: true, force: true });
    } finally {
      this.unlock();
    }
  }

  /** Leaves the folder for the next run to undo. */
  unlock(): void {
    fs.closeSync(this.lock);
  }

  private empty(): void {
    const names = fs.existsSync(native(this.path)) ? fs.readdirSync(native(this.path)) : [];
    for (const name of names) if (name !== LOCK) fs.rmSync(native(join(this.path, name)), { recursive: true });
  }
}

/** Returns false if it was there. */
function makeFolder(path: string): boolean {
  try {
    fs.mkdirSync(native(path), PRIVATE);
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST')
      throw new InputError(`cannot make the trial's folder ${path}: ${describeError(error)}`);
  }
  const stats = fs.lstatSync(native(path));
  if (!stats.isDirectory()) throw new InputError(`${path} is in the way of the trial's folder`);
  if (stats.uid !== process.geteuid?.())
    throw new InputError(`${path} holds a trial by user ${stats.uid}, and only that user can undo it`);
  return false;
}

/**
 * Node has no flock(2), so flock(1) locks a descriptor that stays open here. The kernel drops the lock when this process
 * dies, and unlike a process id it means the same in every container.
 */
function takeLock(folder: string): number {
  const path = native(join(folder, LOCK));
  const lock = fs.openSync(path, fs.constants.O_RDWR | fs.constants.O_CREAT | fs.constants.O_NOFOLLOW);
  const { status, error, stderr } = spawnSync('flock', ['-n', '3'], { stdio: ['ignore', 'ignore', 'pipe', lock] });
  // The last holder may have removed the file since it was opened.
  if (status === 0 && fs.statSync(path, { throwIfNoEntry: false })?.ino === fs.fstatSync(lock).ino) return lock;
  fs.closeSync(lock);
  const cause = error ? `flock could not be run: ${describeError(error)}` : stderr.toString().trim();
  throw new InputError(cause ? `cannot lock ${folder}: ${cause}` : `a trial is running, and holds ${folder}`);
}
