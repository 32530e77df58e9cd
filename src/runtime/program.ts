// Turns the assembly sources into the position-independent code that every hardened file gets.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { readPrebuilt } from '../support/prebuilt.js';
import { assemble } from '../x86/assemble/keystone.js';
import { preprocess } from './preprocessor.js';

export interface RuntimeProgram {
  readonly code: Buffer;
  /** The offset of each routine and text, in order. */
  readonly labels: ReadonlyMap<string, number>;
}

/** The program as JSON. */
interface StoredProgram {
  /** Of the assembly that it was made from. */
  readonly digest: string;
  readonly base64: string;
  readonly labels: readonly (readonly [name: string, offset: number])[];
}

/** An i64 that the rewriter sets to the distance from itself to the Config. */
export const CONFIG_DISTANCE = 'config_distance';

/** The entry points come first. */
const SOURCES = [
  ...['conventions', 'entry', 'judge', 'plugins', 'hints', 'function-tables', 'held-tables', 'plain-callbacks'],
  ...['witnesses', 'relaxations', 'vtables', 'relative-vtables', 'rtti'],
  ...['modules', 'symbols', 'services', 'loader', 'outside', 'search'],
  ...['lifetime', 'own-tables', 'map', 'needed', 'records', 'index', 'pages'],
  ...['messages', 'violation', 'sites', 'log', 'record'],
];

// The same path serves the sources and the build, which lie equally deep.
const SOURCE_FOLDER = new URL('../../src/runtime/assembly/', import.meta.url);

let program: RuntimeProgram | undefined;

export function runtimeProgram(): RuntimeProgram {
  return (program ??= loadProgram(readPrebuilt('runtime.json')?.toString()));
}

/** The stored program, unless the assembly has been edited since. */
export function loadProgram(json: string | undefined): RuntimeProgram {
  const stored = json === undefined ? undefined : (JSON.parse(json) as StoredProgram);
  const text = readSources();
  if (stored?.digest !== digestOf(text)) return assembleProgram(text);
  return { code: Buffer.from(stored.base64, 'base64'), labels: new Map(stored.labels) };
}

export function storeProgram(): string {
  const text = readSources();
  const { code, labels } = assembleProgram(text);
  const stored: StoredProgram = { digest: digestOf(text), base64: code.toString('base64'), labels: [...labels] };
  return JSON.stringify(stored);
}

export function readSources(): string {
  return SOURCES.map((name) => readFileSync(new URL(`${name}.s`, SOURCE_FOLDER), 'utf8')).join('\n');
}

function digestOf(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}

function assembleProgram(text: string): RuntimeProgram {
  const lines = [...preprocess(text), `${CONFIG_DISTANCE}:`, '.quad 0'];
  const names = lines.flatMap((line) => /^([a-z]\w*):$/.exec(line)?.[1] ?? []);
  // Keystone reports no symbols, so a table of them is assembled after the code and then cut off.
  const bytes = assemble([...lines, ...names.map((name) => `.long ${name} - ${names[0]}`)].join('\n'));
  const size = bytes.length - 4 * names.length;
  return {
    code: bytes.subarray(0, size),
    labels: new Map(names.map((name, index) => [name, bytes.readUInt32LE(size + 4 * index)])),
  };
}
