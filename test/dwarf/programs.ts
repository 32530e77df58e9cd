import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { type DebugInfoOptions, openDebugInfo } from '../../src/dwarf/debug-info.js';
import type { ClassType, DebugInfo, DebugType } from '../../src/dwarf/types.js';
import { ElfFile } from '../../src/elf/file.js';

export const FIXTURES = fileURLToPath(new URL('../../fixtures/dwarf/', import.meta.url));
export const SHAPES = ['main.cc', 'shapes.cc', '-xc', 'plain.c'];
export const CLANG = ['clang++-16', 'clang++'].find(isInstalled) ?? 'clang++';

const root = mkdtempSync(join(tmpdir(), 'vtv-dwarf-'));
process.on('exit', () => rmSync(root, { recursive: true, force: true }));

function isInstalled(tool: string): boolean {
  return spawnSync(tool, ['--version']).status === 0;
}

export function testWith(...tools: string[]): typeof test | typeof test.skip {
  return tools.every(isInstalled) ? test : test.skip;
}

export function newFolder(): string {
  return mkdtempSync(join(root, 'case-'));
}

export function run(tool: string, ...parameters: string[]): string {
  return execFileSync(tool, parameters, { cwd: root, encoding: 'utf8', stdio: 'pipe' });
}

export function compile(compiler: string, flags: string, sources: readonly string[]): string {
  const path = join(newFolder(), 'program');
  const inputs = sources.map((source) => (source.startsWith('-') ? source : join(FIXTURES, source)));
  // Clang writes .dwo files into its working directory.
  execFileSync(compiler, [...flags.split(' '), ...inputs, '-o', path], { cwd: dirname(path), stdio: 'pipe' });
  return path;
}

export function splitFilesOf(path: string): string[] {
  const names = readdirSync(dirname(path)).filter((name) => name.endsWith('.dwo'));
  return names.sort().map((name) => join(dirname(path), name));
}

export function symbolsOf(path: string): Map<string, number> {
  const rows = [...run('nm', '--defined-only', path).matchAll(/^(\w+) . (.+)$/gm)];
  return new Map(rows.map(([, address, name]) => [name.replace(/\.lto_priv\.\d+$/, ''), parseInt(address, 16)]));
}

export interface Opened {
  readonly info: DebugInfo | undefined;
  readonly warnings: string[];
}

export function open(
  path: string,
  options: Partial<DebugInfoOptions> = {},
  bytes: Buffer = readFileSync(path),
): Opened {
  const warnings: string[] = [];
  const warn = (message: string): void => void warnings.push(message);
  return { info: openDebugInfo(new ElfFile(bytes), { path, debugRoot: root, warn, ...options }), warnings };
}

export interface Program extends Opened {
  readonly info: DebugInfo;
  readonly path: string;
  address(symbol: string): number;
}

export function load(path: string): Program {
  const { info, warnings } = open(path);
  assert(info, warnings.join());
  const symbols = symbolsOf(path);
  return { info, warnings, path, address: (symbol) => symbols.get(symbol) ?? assert.fail(`no symbol ${symbol}`) };
}

export function spell(type: DebugType | undefined): string {
  switch (type?.kind) {
    case 'pointer':
      return `${spell(type.target)}*`;
    case 'class':
      return type.name;
    case 'array':
      return `${spell(type.element)}[${type.size} bytes]`;
    case 'function':
      return `${spell(type.returnType)}()`;
    case 'member-pointer':
      return `${type.owner.name}::*${type.isFunction ? '()' : ''}`;
    case 'scalar':
      return `scalar${type.size}`;
    default:
      return type?.kind ?? 'none';
  }
}

/** The class that a type is or points to. */
export function classOf(type: DebugType | undefined): ClassType {
  if (type?.kind === 'pointer') return classOf(type.target);
  assert(type?.kind === 'class');
  return type;
}
