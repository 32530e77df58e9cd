// Reads the lines that trial files write (src/runtime/assembly/record.s), from any logs or from a file that joins them.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { append, getOrCreate } from '../support/collections.js';
import { InputError } from '../support/errors.js';
import { linesOf } from '../support/text-files.js';

/** One kind of table that a call was seen to use. */
export interface Sighting {
  /** One of the words of record.s, or whatever a damaged line says. */
  readonly kind: string;
  /** Of a real vtable in the module itself. */
  readonly address?: number;
  /**
   * Mangled, and empty if unknown. For a `vtable`, classes whose sets together cover those of all that it serves. For an
   * `other`, those that it serves, the most derived first.
   */
  readonly classes: readonly string[];
  /** The classes that the call was checked against, if this did not pass for them. */
  readonly expected: readonly string[];
}

/** By the address of a call. */
export type Sightings = ReadonlyMap<number, readonly Sighting[]>;

const RECORD = /vtv:\s+seen\s+([0-9a-f]{16})\+(0x[0-9a-f]{1,12})\s+(.*)/;

interface Profile {
  readonly signature: string;
  /** The distinct records of each build. */
  readonly builds: ReadonlyMap<string, ReadonlySet<string>>;
  readonly allowances: readonly Sighting[];
}

const CLASS_NAME = /^\*?[\w$.]+$/;

/** The files of a tree share one reading. */
let lastRead: Profile | undefined;

/** Undefined if the files and folders hold no record of this build, which was then never loaded. */
export function readSightings(paths: readonly string[], build: string): Sightings | undefined {
  const records = readProfile(paths).builds.get(build);
  const sightings = new Map<number, Sighting[]>();
  for (const record of [...(records ?? [])].sort()) {
    const [site, ...words] = record.split(/\s+/);
    append(sightings, Number(site), parseSighting(words));
  }
  return records && sightings;
}

/** The sightings of any build that name the class which they stood in for. */
export function readAllowances(paths: readonly string[]): readonly Sighting[] {
  return readProfile(paths).allowances;
}

function readProfile(paths: readonly string[]): Profile {
  const files = paths.flatMap((path) => orRefuse(path, () => filesIn(path)));
  const signature = JSON.stringify(files);
  if (lastRead?.signature === signature) return lastRead;
  const builds = new Map<string, Set<string>>();
  const ofClasses = new Set<string>();
  for (const [path] of files) {
    for (const line of orRefuse(path, () => [...linesOf(readFileSync(path))])) {
      const [, id, site, rest] = RECORD.exec(line) ?? [];
      if (!id) continue;
      getOrCreate(builds, id, () => new Set<string>()).add(`${site} ${rest}`.trim());
      if (/^\w+\s+for\s/.test(rest)) ofClasses.add(rest.trim());
    }
  }
  const allowances = [...ofClasses].sort().map((rest) => parseSighting(rest.split(/\s+/)));
  return (lastRead = { signature, builds, allowances: allowances.filter(({ kind }) => kind !== 'refused') });
}

/** A line that a full buffer or a crash has cut short lacks its full stop, and may lack classes. */
function parseSighting([kind = '', ...words]: readonly string[]): Sighting {
  const isWhole = words.at(-1) === '.';
  const whole = words.slice(0, -1);
  const readable = (names: readonly string[]): readonly string[] =>
    names.every((name) => CLASS_NAME.test(name)) ? names : [];
  if (kind === 'vtable') {
    const address = (isWhole && Number(words[0])) || undefined;
    return { kind, address, classes: isWhole ? readable(whole.slice(1)) : [], expected: [] };
  }
  const split = whole.includes('as') ? whole.indexOf('as') : whole.length;
  const expected = whole[0] === 'for' ? whole.slice(1, split) : [];
  return { kind, classes: readable(whole.slice(split + 1)), expected: readable(expected) };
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
