// Gets a debug file into the cache. Only "not found" from every server counts as a miss, and a miss is never cached or
// read from the cache: a release must not come out weaker because a server once had a bad moment. For the same reason a
// file with only symbols is taken only once every server has answered, and none with DWARF.
import { mkdir, rename, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { buildIdOf, type DebugFile, readElf } from '../dwarf/files/debug-files.js';
import { cachedDebugFile } from '../dwarf/files/debuginfod-cache.js';
import { hasDwarf } from '../dwarf/files/sections.js';
import { supplementIdOf } from '../dwarf/files/supplement-link.js';
import type { ElfFile } from '../elf/file.js';
import { hasSymbolTable } from '../elf/symbols.js';
import { describeError, systemCause } from '../files/errors.js';
import { withTemporaries } from '../files/output.js';
import { temporaryBeside } from '../files/temporaries.js';
import { InputError } from '../support/errors.js';
import { download } from './download.js';
import { readSettings } from './settings.js';

export interface Wanted {
  readonly buildId: string;
  /** What dwz has moved out may be strings alone. */
  readonly isSupplement: boolean;
}

const PAUSE_MS = 200;
const PRIVATE_FOLDER = { recursive: true, mode: 0o700 } as const;

/** Undefined if no server knows the build id. Throws `InputError` if one that might have it has failed. */
export async function fetchDebugFile(
  wanted: Wanted,
  onProgress: (fraction: number) => void,
): Promise<DebugFile | undefined> {
  const path = cachedDebugFile(wanted.buildId);
  const cached = readCached(path, wanted);
  if (cached) return cached;
  const folder = dirname(path);
  let isStored = false;
  try {
    await withTemporaries(async (created) => {
      const newTemporary = async (): Promise<string> => {
        await mkdir(dirname(folder), PRIVATE_FOLDER);
        const temporary = temporaryBeside(folder);
        created.push(temporary);
        return temporary;
      };
      const answer = await askServers(wanted, newTemporary, onProgress);
      if (answer === undefined) return;
      await mkdir(folder, PRIVATE_FOLDER);
      await rename(answer, path);
      isStored = true;
    });
  } catch (error) {
    const cause = systemCause(error);
    throw cause ? new InputError(`cannot store debug information in ${folder}: ${cause}`) : error;
  }
  return isStored ? { elf: readElf(path), path } : undefined;
}

/** An entry that is damaged, or is elfutils' empty mark of a miss, is fetched again. */
function readCached(path: string, wanted: Wanted): DebugFile | undefined {
  try {
    return { elf: readVerified(path, wanted), path };
  } catch {
    return undefined;
  }
}

/** Returns the temporary file that holds the best answer. */
async function askServers(
  wanted: Wanted,
  newTemporary: () => Promise<string>,
  onProgress: (fraction: number) => void,
): Promise<string | undefined> {
  const settings = readSettings();
  let onlySymbols: string | undefined;
  let failures = new Map(settings.servers.map((server) => [server, '']));
  for (let round = 0; round <= settings.retries && failures.size > 0; round++) {
    await sleep(round * PAUSE_MS);
    const servers = [...failures.keys()];
    failures = new Map();
    for (const server of servers) {
      try {
        const path = await save(download(server, wanted.buildId, settings, onProgress), newTemporary);
        if (path === undefined) continue;
        const elf = readVerified(path, wanted);
        if (wanted.isSupplement || hasDwarf(elf)) return path;
        onlySymbols ??= path;
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        failures.set(server, error.message);
      }
    }
  }
  if (failures.size === 0) return onlySymbols;
  // Without the password that a URL may hold.
  const causes = [...failures].map(
    ([{ protocol, host, pathname }, cause]) => `${protocol}//${host}${pathname}: ${cause}`,
  );
  throw new InputError(`cannot fetch the debug information of build id ${wanted.buildId} from ${causes.join('; ')}`);
}

/** "Not found" touches no folder, so it needs no cache that can be written. */
async function save(
  chunks: AsyncGenerator<Buffer, void>,
  newTemporary: () => Promise<string>,
): Promise<string | undefined> {
  const first = await chunks.next();
  if (first.done) return undefined;
  try {
    const path = await newTemporary();
    await writeFile(path, first.value, { flag: 'wx' });
    await writeFile(path, chunks, { flag: 'a' });
    return path;
  } finally {
    await chunks.return();
  }
}

function readVerified(path: string, { buildId, isSupplement }: Wanted): ElfFile {
  try {
    const elf = readElf(path);
    if ((isSupplement ? supplementIdOf(elf) : buildIdOf(elf)) !== buildId)
      throw new InputError('it has another build id');
    if (!isSupplement && !hasDwarf(elf) && !hasSymbolTable(elf))
      throw new InputError('it holds no DWARF and no symbols');
    return elf;
  } catch (error) {
    // The cause alone, as the temporary's name means nothing to the user.
    throw new InputError(`its answer is refused: ${describeError((error as Error).cause ?? error)}`);
  }
}
