import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { HardenOptions } from '../../src/options.js';
import type { Report } from '../../src/report/model.js';
import { harden } from '../../src/rewrite.js';
import { ROOT, scratchFolder, succeed } from './process.js';

export function fixture(name: string): string {
  return join(ROOT, 'fixtures', name);
}

/** Compiles into a folder of its own, and returns the output's path. `words` are flags and source paths. */
export async function compile(words: string[], { compiler = 'g++', name = 'program' } = {}): Promise<string> {
  const output = join(scratchFolder(), name);
  await succeed([compiler, '-w', ...words, '-o', output]);
  return output;
}

/** Hardens a file through the library, by default into `<path>.hardened`. */
export async function hardenFile(
  path: string,
  options: HardenOptions = {},
  output = `${path}.hardened`,
): Promise<{ path: string; report: Report }> {
  const result = await harden(readFileSync(path), { path, ...options });
  if (result.status === 'already-hardened') throw new Error(`${path} is already hardened`);
  writeFileSync(output, result.bytes, { mode: statSync(path).mode });
  return { path: output, report: result.report };
}
