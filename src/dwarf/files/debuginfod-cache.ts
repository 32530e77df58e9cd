// Where elfutils' debuginfod client keeps what it has fetched. Debuggers share the folder, and so do we.
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';

export function cachedDebugFile(buildId: string): string {
  return resolve(cacheFolder(), buildId, 'debuginfo');
}

function cacheFolder(): string {
  const { DEBUGINFOD_CACHE_PATH, XDG_CACHE_HOME, HOME = '/' } = process.env;
  if (DEBUGINFOD_CACHE_PATH) return DEBUGINFOD_CACHE_PATH;
  const former = join(HOME, '.debuginfod_client_cache');
  return existsSync(former) ? former : join(XDG_CACHE_HOME || join(HOME, '.cache'), 'debuginfod_client');
}
