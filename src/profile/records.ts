// Reads the lines that trial files write (src/runtime/assembly/record.s), from any logs or from a file that joins them.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { append, getOrCreate } from '../support/collections.js';
import { InputError } from '../support/errors.js';
import { linesOf } from '../support/text-files.js';

/** One kind of table that a call was seen to use. */
export interface Sighting {
  /** `vtable`, `table`, a relaxation, `refused`, or whatever a later release or a damaged line says. */
  readonly kind: string;
  /** Of a real vtable in the module itself. */
  readonly address?: number;
  /** For a real vtable, mangled classes whose sets together cover those of all that it serves; empty if unknown. */
  readonly classes: readonly string[];
}

/** By the address of a call. */
export type Sightings = ReadonlyMap<number, readonly Sighting[]>;

const RECORD = /vtv:\s+seen\s+([0-9a-f]{16})\+(0x[0-9a-f]{1,12})\s+(.*)/;

/** The distinct records of each build. The files of a tree share one reading. */
let lastRead: { readonly signature: string; readonly builds: Map<string, Set<string>> } | undefined;

/** Undefined if the files and folders hold no record of this build. */
export function readSightings(paths: readonly string[], build: string): Sightings | undefined {
  const files = paths.flatMap((path) => orRefuse(path, () => filesIn(path)));
  const signature = JSON.stringify(files);
  if (lastRead?.signature !== signature) {
    const builds = new Map<string, Set<string>>();
    for (const [path] of files) {
      for (const line of orRefuse(path, () => [...linesOf(readFileSync(path))])) {
        const [, id, site, rest] = RECORD.exec(line) ?? [];
        if (id) getOrCreate(builds, id, () => new Set<string>()).add(`${site} ${rest}`);
      }
    }
    lastRead = { signature, builds };
  }
  const records = lastRead.builds.get(build);
  const sightings = new Map<number, Sighting[]>();
  for (const record of [...(records ?? [])].sort()) {
    const [site, ...words] = record.trim().split(/\s+/);
    append(sightings, Number(site), parseSighting(words));
  }
  return records && sightings;
}

/** A line that a full buffer or a crash has cut short lacks its full stop, and may lack classes. */
function parseSighting([kind = '', ...words]: readonly string[]): Sighting {
  if (kind !== 'vtable') return { kind, classes: [] };
  const classes = words.slice(1, -1);
  const isWhole = words.at(-1) === '.';
  const isReadable = isWhole && classes.every((name) => /^[\w$.]+$/.test(name));
  return { kind, address: (isWhole && Number(words[0])) || undefined, classes: isReadable ? classes : [] };
}

function filesIn(path: string): [path: string, size: number, modified: number][] {
  const stats = statSync(path);
  if (stats.isFile()) return [[path, stats.size, stats.mtimeMs]];
  if (!stats.isDirectory()) throw new InputError('neither a file nor a folder');
  const entries = readdirSync(path, { withFileTypes: true }).filter((entry) => entry.isFile() || entry.isDirectory());
  return entries.flatMap(({ name }) => filesIn(join(path, name)));
}

function orRefuse<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    const cause = (error as NodeJS.ErrnoException).code === 'ENOENT' ? 'no such file or directory' : undefined;
    throw new InputError(`the profile ${path} cannot be read: ${cause ?? (error as Error).message}`);
  }
}
