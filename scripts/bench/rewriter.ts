// The rewriter's own time and memory, against `objdump -d` of the same file.
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { inScratchFolder } from '../support/folders.js';
import { printSection, table } from '../support/markdown.js';
import { median } from '../support/statistics.js';
import { MEGABYTE, megabytes, type Target, times, withSpread } from './figures.js';
import { rememberHardenedCopy, rewriteCommand } from './hardened-copies.js';
import { ratios, timeInTurns } from './measure.js';
import { filesOver } from './programs.js';
import type { Settings } from './settings.js';

/** Larger files take so long that one round must do. */
const LARGEST_REPEATED = 15 * MEGABYTE;

interface Rewrite {
  readonly name: string;
  readonly size: number;
  readonly seconds: readonly number[];
  readonly objdumpSeconds: readonly number[];
  readonly peakMemory: number;
}

export async function benchRewriter(settings: Settings): Promise<Target[]> {
  const rewrites: Rewrite[] = [];
  for (const [path, size] of filesOver(5 * MEGABYTE, settings))
    rewrites.push(await measureRewrite(path, size, settings.quick || size > LARGEST_REPEATED ? 1 : 3));
  if (rewrites.length === 0) return [];
  const inSeconds = (value: number): string => `${value.toFixed(1)} s`;
  const rows = rewrites.map(({ name, size, seconds, objdumpSeconds, peakMemory }) => [
    name,
    megabytes(size),
    withSpread(seconds, inSeconds),
    withSpread(objdumpSeconds, inSeconds),
    withSpread(ratios(seconds, objdumpSeconds), times),
    megabytes(peakMemory),
  ]);
  printSection('Rewriter', table(['file', 'size', 'rewrite', '`objdump -d`', 'ratio', 'peak memory'], rows));
  const worst = Math.max(...rewrites.map(({ seconds, objdumpSeconds }) => median(ratios(seconds, objdumpSeconds))));
  return [
    { what: 'rewrite time against `objdump -d`, worst', measured: worst, atMost: 1, format: times },
    ...scalingTargets(rewrites),
  ];
}

function measureRewrite(path: string, size: number, rounds: number): Promise<Rewrite> {
  return inScratchFolder(async (folder) => {
    const [output, peaks] = [join(folder, 'hardened'), join(folder, 'peaks')];
    const rewrite = ['time', '--format=%M', '--append', `--output=${peaks}`, ...rewriteCommand(path, output)];
    const [seconds, objdumpSeconds] = timeInTurns([{ words: rewrite }, { words: ['objdump', '-d', path] }], rounds);
    await rememberHardenedCopy(path, output);
    const kibibytes = readFileSync(peaks, 'utf8').trim().split('\n').map(Number);
    return { name: basename(path), size, seconds, objdumpSeconds, peakMemory: 1024 * Math.max(...kibibytes) };
  });
}

/** gdb is the file of 10 MB with which libLLVM is compared. */
function scalingTargets(rewrites: readonly Rewrite[]): Target[] {
  const [large, small] = ['libLLVM', 'gdb'].map((prefix) => rewrites.find(({ name }) => name.startsWith(prefix)));
  if (!large) return [];
  const peak = { what: 'libLLVM, peak memory', measured: large.peakMemory, atMost: 2000 * MEGABYTE, format: megabytes };
  if (!small) return [peak];
  const perMegabyte = (what: string, cost: (rewrite: Rewrite) => number): Target => ({
    what: `libLLVM, ${what} per MB against gdb's`,
    measured: cost(large) / large.size / (cost(small) / small.size),
    atMost: 1.5,
    format: times,
  });
  return [
    peak,
    perMegabyte('time', ({ seconds }) => median(seconds)),
    perMegabyte('memory', ({ peakMemory }) => peakMemory),
  ];
}
