// Turns the assembly sources into the position-independent code that every hardened file gets.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Base, Typeinfo } from '../classes/abi.js';
import { DT, PF, PT, R_X86_64, STT } from '../elf/constants.js';
import { readPrebuilt } from '../support/prebuilt.js';
import { assemble } from '../x86/assemble/keystone.js';
import * as layout from './layout.js';
import * as platform from './platform.js';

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
  ...['entry', 'judge', 'plugin-vtables', 'function-tables', 'held-tables', 'plain-callbacks', 'relaxations'],
  ...['vtables', 'relative-vtables', 'rtti', 'modules', 'symbols', 'loader', 'outside', 'search'],
  ...['lifetime', 'own-tables', 'needed', 'records', 'pages'],
  ...['messages', 'violation', 'sites', 'log', 'record'],
];

// The same path serves the sources and the build, which lie equally deep.
const SOURCE_FOLDER = new URL('../../src/runtime/assembly/', import.meta.url);

/** The fourteen registers that an entry point pushes after rbp. */
const SAVED_REGISTERS_SIZE = 14 * 8;

const Local = Object.fromEntries(
  layout.Frame.fields.map(([name]) => [name, layout.Frame[name] - layout.Frame.size - SAVED_REGISTERS_SIZE]),
);

const CONSTANTS: Record<string, unknown> = { ...layout, ...platform, Base, Typeinfo, DT, PF, PT, R_X86_64, STT, Local };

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

function readSources(): string {
  return SOURCES.map((name) => readFileSync(new URL(`${name}.s`, SOURCE_FOLDER), 'utf8')).join('\n');
}

function digestOf(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}

function assembleProgram(text: string): RuntimeProgram {
  const lines = scopeLabels([
    ...text.split('\n').map(expandLine).flatMap(splitStackOperands),
    `${CONFIG_DISTANCE}:`,
    '.quad 0',
  ]);
  const names = lines.flatMap((line) => /^([a-z]\w*):$/.exec(line)?.[1] ?? []);
  // Keystone reports no symbols, so a table of them is assembled after the code and then cut off.
  const bytes = assemble([...lines, ...names.map((name) => `.long ${name} - ${names[0]}`)].join('\n'));
  const size = bytes.length - 4 * names.length;
  return {
    code: bytes.subarray(0, size),
    labels: new Map(names.map((name, index) => [name, bytes.readUInt32LE(size + 4 * index)])),
  };
}

function expandLine(line: string): string {
  const code = line.replace(/#.*/, '').trim();
  if (code.startsWith('.asci')) return code;
  return code.replace(/\b([A-Z]\w*)\.(\w+)/g, (reference, group: string, member: string) => {
    const value = (CONSTANTS[group] as Record<string, unknown> | undefined)?.[member];
    if (typeof value !== 'number') throw new Error(`the run time's assembly names an unknown constant, ${reference}`);
    return String(value);
  });
}

function splitStackOperands(line: string): string[] {
  const [, mnemonic, operands] = /^(push|pop) (.*)$/.exec(line) ?? [];
  return mnemonic ? operands.split(', ').map((operand) => `${mnemonic} ${operand}`) : [line];
}

/** Makes each label that starts with a dot unique to its routine. */
function scopeLabels(lines: string[]): string[] {
  let routine = '';
  return lines
    .filter((line) => line !== '')
    .map((line) => {
      routine = /^([a-z]\w*):$/.exec(line)?.[1] ?? routine;
      return line.replace(/^\.(\w+:)$/, `L${routine}_$1`).replace(/^(\w+ (?:\w+, )?)\.(\w+)$/, `$1L${routine}_$2`);
    });
}
