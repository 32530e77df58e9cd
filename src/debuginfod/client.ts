// Gets a debug file into the cache. Only "not found" from every server counts as a miss, and a miss is never cached or
// read from the cache: a release must not come out weaker because a server once had a bad moment.
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { buildIdOf, type DebugFile, readElf } from '../dwarf/files/debug-files.js';
import { cachedDebugFile } from '../dwarf/files/debuginfod-cache.js';
import { hasDwarf } from '../dwarf/files/sections.js';
import { ElfFile } from '../elf/file.js';
import { describeError, systemCause } from '../files/errors.js';
import { writeFiles } from '../files/output.js';
import { InputError } from '../support/errors.js';
import { download } from './download.js';
import { readSettings } from './settings.js';

export interface Wanted {
  readonly buildId: string;
  /** What dwz has moved out may be strings alone. */
  readonly isSupplement: boolean;
}

const PAUSE_MS = 200;

/** Undefined if no server knows the build id. Throws `InputError` if one that might have it has failed. */
export async function fetchDebugFile(
  wanted: Wanted,
  onProgress: (fraction: number) => void,
): Promise<DebugFile | undefined> {
  const path = cachedDebugFile(wanted.buildId);
  const cached = readCached(path, wanted);
  if (cached) return { elf: cached, path };
  const elf = await askServers(wanted, onProgress);
  if (!elf) return undefined;
  try {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await writeFiles([{ destination: { path, realPath: path, stats: undefined }, contents: elf.bytes }]);
  } catch (error) {
    throw new InputError(`cannot store debug information in ${dirname(path)}: ${describeError(error)}`);
  }
  return { elf, path };
}

/** An entry that is damaged, or is elfutils' empty mark of a miss, is fetched again. */
function readCached(path: string, wanted: Wanted): ElfFile | undefined {
  try {
    return verified(readElf(path).bytes, wanted);
  } catch {
    return undefined;
  }
}

async function askServers(wanted: Wanted, onProgress: (fraction: number) => void): Promise<ElfFile | undefined> {
  const settings = readSettings();
  let failures = new Map(settings.servers.map((server) => [server, '']));
  for (let round = 0; round <= settings.retries && failures.size > 0; round++) {
    await sleep(round * PAUSE_MS);
    const servers = [...failures.keys()];
    failures = new Map();
    for (const server of servers) {
      try {
        const bytes = await download(server, wanted.buildId, settings, onProgress);
        if (bytes) return verified(bytes, wanted);
      } catch (error) {
        failures.set(server, causeOf(error as NodeJS.ErrnoException));
      }
    }
  }
  if (failures.size === 0) return undefined;
  // Without the password that a URL may hold.
  const causes = [...failures].map(
    ([{ protocol, host, pathname }, cause]) => `${protocol}//${host}${pathname}: ${cause}`,
  );
  throw new InputError(`cannot fetch the debug information of build id ${wanted.buildId} from ${causes.join('; ')}`);
}

function causeOf(error: NodeJS.ErrnoException): string {
  // A host with several addresses fails once for each.
  if (error instanceof AggregateError) return causeOf(error.errors[0] as Error);
  return (error.syscall && systemCause(error)) || error.message;
}

function verified(bytes: Buffer, { buildId, isSupplement }: Wanted): ElfFile {
  try {
    const elf = new ElfFile(bytes);
    if (buildIdOf(elf) !== buildId) throw new InputError('it has another build id');
    if (!isSupplement && !hasDwarf(elf)) throw new InputError('it holds no DWARF');
    return elf;
  } catch (error) {
    throw new InputError(`its answer is refused: ${describeError(error)}`);
  }
}
