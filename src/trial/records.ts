// Where a trial's records are kept, and which earlier ones count too.
import { createHash } from 'node:crypto';
import { accessSync, constants, existsSync, mkdirSync, mkdtempSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { concerning } from '../files/errors.js';
import { findDestination, writeFiles } from '../files/output.js';
import { InputError } from '../support/errors.js';

const TAG_LENGTH = 12;

export interface Profile {
  /** The paths that exist already. */
  readonly earlier: readonly string[];
  /** The first path that is a folder or does not exist yet. The new records go there. */
  readonly home: string | undefined;
}

/** Refuses a path that would fail only after the command has run. */
export async function planProfile(paths: readonly string[]): Promise<Profile> {
  let home: string | undefined;
  for (const path of paths) {
    await concerning(path, () => {
      const stats = statSync(path, { throwIfNoEntry: home !== undefined });
      if (stats?.isFile()) return accessSync(path, constants.R_OK);
      if (stats && !stats.isDirectory()) throw new InputError('neither a file nor a folder');
      if (home === undefined) accessSync(nearestExisting(resolve(path)), constants.W_OK);
      home ??= path;
    });
  }
  return { earlier: paths.filter((path) => existsSync(path)), home };
}

function nearestExisting(path: string): string {
  return existsSync(path) ? path : nearestExisting(dirname(path));
}

/** Returns the file. It is named by its contents, so a trial that sees nothing new adds nothing. */
export async function writeRecords(records: ReadonlySet<string>, folder: string): Promise<string> {
  const lines = [...records].sort().map((record) => `${record}\n`);
  const contents = Buffer.from(lines.join(''), 'latin1');
  const tag = createHash('sha256').update(contents).digest('hex').slice(0, TAG_LENGTH);
  const path = join(folder, `trial-${tag}.profile`);
  await concerning(folder, () => mkdirSync(folder, { recursive: true }));
  await writeFiles([{ destination: await findDestination(path), contents }]);
  return path;
}

/** Returns the paths of all the records that counted. With no home the new ones go to a temporary folder, not the tree. */
export async function keepRecords(records: ReadonlySet<string>, { earlier, home }: Profile): Promise<string[]> {
  const folder = home ?? mkdtempSync(resolve(tmpdir(), 'vtv-records-'));
  await writeRecords(records, folder);
  return earlier.includes(folder) ? [...earlier] : [folder, ...earlier];
}
