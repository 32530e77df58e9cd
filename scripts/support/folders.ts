import { createHash } from 'node:crypto';
import { existsSync, lstatSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';

export async function inScratchFolder<T>(work: (folder: string) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), 'vtv-script-'));
  try {
    return await work(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

export function digestOf(...parts: (string | Uint8Array)[]): string {
  const hash = createHash('sha256');
  for (const part of parts) hash.update(`${part.length}:`).update(part);
  return hash.digest('hex').slice(0, 24);
}

/**
 * The folder that `fill` made for `key`, now or in an earlier run. Only the latest version of a key is kept, and an
 * interrupted `fill` leaves no entry.
 */
export async function cachedFolder(
  key: string,
  version: string,
  fill: (folder: string) => Promise<unknown>,
): Promise<string> {
  const versions = join(cacheRoot(), key);
  const entry = join(versions, version);
  if (existsSync(entry)) return entry;
  await inScratchFolder(async (draft) => {
    await fill(draft);
    rmSync(versions, { recursive: true, force: true });
    mkdirSync(versions);
    renameSync(draft, entry);
  });
  return entry;
}

/** Programs are run from the cache, so it must be no one else's. */
function cacheRoot(): string {
  const { uid } = userInfo();
  const root = join(tmpdir(), `vtv-rewrite-cache-${uid}`);
  mkdirSync(root, { recursive: true, mode: 0o700 });
  if (lstatSync(root).uid !== uid) throw new Error(`${root} belongs to another user`);
  return root;
}
