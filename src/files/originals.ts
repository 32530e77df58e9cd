// Keeps the originals that a trial replaces, and puts them back. Each is kept as a hard link, so it comes back with its
// owner, times, attributes and other names. A note beside it says where it belongs, and what was put in its place.
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join, relative } from 'node:path';
import { ElfFile } from '../elf/file.js';
import { checkElf } from '../rollout/check.js';
import { type ByteSource, digestOf } from '../support/byte-source.js';
import { InputError } from '../support/errors.js';
import { openFile } from '../support/file-source.js';
import { describeError, FileError } from './errors.js';
import { canonical, native } from './paths.js';

interface Note {
  /** From the folder that holds the trial's folder, so that a tree may be moved. */
  readonly names: readonly string[];
  /** The digest of the file that took the original's place. */
  readonly replacement: string;
}

/** What is found under a name. */
type Occupant = 'original' | 'replacement' | 'altered trial file' | 'nothing' | 'other';

const ORIGINALS = 'originals';
const NOTE = '.json';

/** Must be called before `paths`, the names of one file, are given the contents `replacement`. */
export function setAside(trialFolder: string, paths: readonly string[], replacement: ByteSource): void {
  const names = paths.map((path) => relative(dirname(trialFolder), canonical(path)));
  const kept = join(trialFolder, ORIGINALS, digestOf(native(names[0])));
  const note: Note = { names, replacement: digestOf(replacement) };
  try {
    fs.mkdirSync(native(dirname(kept)), { recursive: true });
    fs.writeFileSync(native(kept + NOTE), JSON.stringify(note), { flush: true });
    fs.rmSync(native(kept), { force: true });
    fs.linkSync(native(paths[0]), native(kept));
    const folder = fs.openSync(native(dirname(kept)), 'r');
    try {
      fs.fsyncSync(folder);
    } finally {
      fs.closeSync(folder);
    }
  } catch (error) {
    const cause = `cannot keep the original by a hard link in ${trialFolder}: ${describeError(error)}`;
    throw new FileError(paths[0], new InputError(cause));
  }
}

/** Returns a line for each file that something else has changed meanwhile. It may be killed and called again. */
export function restoreOriginals(trialFolder: string): string[] {
  const changes: string[] = [];
  const failures: string[] = [];
  for (const { kept, paths, replacement } of readNotes(trialFolder)) {
    try {
      for (const path of paths) changes.push(...restore(kept, path, occupantOf(path, kept, replacement)));
      fs.rmSync(native(kept));
    } catch (error) {
      failures.push(`${paths[0]}: cannot put the original back from ${kept}: ${describeError(error)}`);
    }
  }
  if (failures.length > 0) throw new InputError(failures.join('; '));
  return changes;
}

/** Whether each name still leads to what was put there. */
export function areReplacementsInPlace(trialFolder: string): boolean {
  return readNotes(trialFolder).every(({ kept, paths, replacement }) =>
    paths.every((path) => occupantOf(path, kept, replacement) === 'replacement'),
  );
}

/** In one step, so that a kill cannot leave some to be restored and others not. */
export function giveUpOriginals(trialFolder: string): void {
  const folder = join(trialFolder, ORIGINALS);
  if (fs.existsSync(native(folder))) fs.renameSync(native(folder), native(`${folder}.old`));
}

function restore(kept: string, path: string, occupant: Occupant): string[] {
  if (occupant === 'original') return [];
  if (occupant === 'other') {
    const copy = join(fs.mkdtempSync(join(tmpdir(), 'vtv-original-')), basename(path));
    fs.copyFileSync(native(kept), native(copy));
    return [`${path}: replaced during the trial, and left as it is now; the earlier file is kept as ${copy}`];
  }
  const link = native(`${kept}.link`);
  fs.rmSync(link, { force: true });
  fs.linkSync(native(kept), link);
  fs.mkdirSync(native(dirname(path)), { recursive: true });
  fs.renameSync(link, native(path));
  if (occupant === 'replacement') return [];
  return [`${path}: ${occupant === 'nothing' ? 'removed' : 'altered'} during the trial; the original is back`];
}

function occupantOf(path: string, kept: string, replacement: string): Occupant {
  // A symlink on the way could lead out of the tree.
  if (canonical(path) !== path) return 'other';
  const stats = fs.lstatSync(native(path), { bigint: true, throwIfNoEntry: false });
  if (!stats) return 'nothing';
  const original = fs.lstatSync(native(kept), { bigint: true });
  if (stats.ino === original.ino && stats.dev === original.dev) return 'original';
  if (!stats.isFile()) return 'other';
  const { contents } = openFile(native(path), 'the file');
  if (digestOf(contents) === replacement) return 'replacement';
  return isTrialFile(contents) ? 'altered trial file' : 'other';
}

function isTrialFile(contents: ByteSource): boolean {
  try {
    const state = checkElf(new ElfFile(contents));
    return state.status !== 'not-hardened' && !!state.policy?.record;
  } catch {
    return false;
  }
}

/** The folder may have come with an untrusted tree, so a note can name nothing outside that. */
function readNotes(trialFolder: string): { kept: string; paths: string[]; replacement: string }[] {
  const [root, folder] = [dirname(trialFolder), join(trialFolder, ORIGINALS)];
  if (!fs.lstatSync(native(folder), { throwIfNoEntry: false })?.isDirectory()) return [];
  const isInside = (name: string): boolean => name.split('/').every((part) => !['', '.', '..'].includes(part));
  // A note is written before its link, so one without a link stands for nothing.
  const links = fs.readdirSync(native(folder)).filter((name) => /^[\da-f]{64}$/.test(name));
  return links.map((name) => {
    const kept = join(folder, name);
    try {
      const isSound = [kept, kept + NOTE].every((path) => fs.lstatSync(native(path)).isFile());
      const note = isSound ? (JSON.parse(fs.readFileSync(native(kept + NOTE), 'utf8')) as Note) : undefined;
      if (!note?.names.length || !note.names.every(isInside)) throw new InputError('it names no file in the tree');
      return { kept, paths: note.names.map((each) => join(root, each)), replacement: note.replacement };
    } catch (cause) {
      throw new InputError(`${kept}${NOTE} is damaged, so it is not known where that original belongs`, { cause });
    }
  });
}
