// The rewriter's own time and memory, against `objdump -d` of the same file, and its start against Node's.
import { readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { succeed } from '../support/commands.js';
import { inScratchFolder } from '../support/folders.js';
import { printSection, table } from '../support/markdown.js';
import { median } from '../support/statistics.js';
import { MEGABYTE, megabytes, milliseconds, type Target, times, withSpread } from './figures.js';
import { rememberHardenedCopy, rewriteCommand } from './hardened-copies.js';
import { ratios, timeInTurns } from './measure.js';
import { filesOver } from './programs.js';
import { fixture, type Settings } from './settings.js';

/** Larger files take so long that one round must do. */
const LARGEST_REPEATED = 15 * MEGABYTE;

const CHROMIUM = '/usr/lib/chromium/chromium';

interface Rewrite {
  readonly name: string;
  readonly size: number;
  readonly seconds: readonly number[];
  readonly objdumpSeconds: readonly number[];
  readonly peakMemory: number;
}

export async function benchRewriter(settings: Settings): Promise<Target[]> {
  const start = await benchStart(settings.quick ? 5 : 15);
  const files = filesOver(5 * MEGABYTE, settings);
  if (settings.programs.includes('chromium')) files.push([CHROMIUM, statSync(CHROMIUM).size]);
  const rewrites: Rewrite[] = [];
  for (const [path, size] of files)
    rewrites.push(await measureRewrite(path, size, settings.quick || size > LARGEST_REPEATED ? 1 : 3));
  if (rewrites.length === 0) return [start];
  const inSeconds = (value: number): string => `${value.toFixed(1)} s`;
  const rows = rewrites.map(({ name, size, seconds, objdumpSeconds, peakMemory }) => [
    name,
    megabytes(size),
    withSpread(seconds, inSeconds),
    withSpread(objdumpSeconds, inSeconds),
    withSpread(ratios(seconds, objdumpSeconds), times),
    megabytes(peakMemory),
    times(peakMemory / size),
  ]);
  printSection(
    'Rewriter',
    table(['file', 'size', 'rewrite', '`objdump -d`', 'ratio', 'peak memory', 'against the size'], rows),
  );
  const worst = Math.max(...rewrites.map(({ seconds, objdumpSeconds }) => median(ratios(seconds, objdumpSeconds))));
  return [
    start,
    { what: 'rewrite time against `objdump -d`, worst', measured: worst, atMost: 1, format: times },
    ...scalingTargets(rewrites),
  ];
}

function benchStart(rounds: number): Promise<Target> {
  return inScratchFolder(async (folder) => {
    const input = join(folder, 'small');
    await succeed(['g++', '-O2', '-g', fixture('small.cc'), fixture('shapes.cc'), '-o', input]);
    const commands = [rewriteCommand(input, join(folder, 'hardened')), [process.execPath, '-e', '0']];
    const [ours, node] = timeInTurns(
      commands.map((words) => ({ words })),
      rounds,
    );
    const row = [withSpread(ours, milliseconds), withSpread(node, milliseconds), withSpread(ratios(ours, node), times)];
    printSection('Rewriting a small program', table(['rewrite', '`node -e 0`', 'ratio'], [row]));
    return {
      what: 'a small rewrite against `node -e 0`',
      measured: median(ratios(ours, node)),
      atMost: 3,
      format: times,
    };
  });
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

/** Growth is linear if a larger file costs no more for each byte than gdb does. */
function scalingTargets(rewrites: readonly Rewrite[]): Target[] {
  const named = (prefix: string): Rewrite[] => rewrites.filter(({ name }) => name.startsWith(prefix));
  const perByte = (what: string, cost: (rewrite: Rewrite) => number): Target[] =>
    named('gdb').flatMap((small) =>
      [...named('libLLVM'), ...named('chromium')].map((large) => ({
        what: `${large.name}, ${what} per MB against gdb's`,
        measured: cost(large) / large.size / (cost(small) / small.size),
        atMost: 1.5,
        format: times,
      })),
    );
  return [
    ...named('libLLVM').map(({ name, peakMemory, size }) => ({
      what: `${name}, peak memory against its size`,
      measured: peakMemory / size,
      atMost: 6,
      format: times,
    })),
    ...perByte('time', ({ seconds }) => median(seconds)),
    ...perByte('memory', ({ peakMemory }) => peakMemory),
  ];
}
