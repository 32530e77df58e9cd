// The table of real programs: how much of each is checked, how strongly, and at what cost.
import { readFileSync, statSync } from 'node:fs';
import { check } from '../../src/rollout/check.js';
import { InputError } from '../../src/support/errors.js';
import { inScratchFolder } from '../support/folders.js';
import { percent, printSection, type Row, table } from '../support/markdown.js';
import { geometricMean, median } from '../support/statistics.js';
import { type Target, times, withSpread } from './figures.js';
import { hardenedCopy } from './hardened-copies.js';
import { type Command, countInstructions, ratios, requireSameOutput, timeInTurns } from './measure.js';
import { installProduct, PRODUCTS } from './products.js';
import { chosenPrograms, filesOf, installPair } from './programs.js';
import type { Settings } from './settings.js';

type FilePair = readonly [original: string, hardened: string];

const COLUMNS = [
  'program',
  'files',
  'calls',
  'checked',
  '`class`',
  '`vtable`',
  '`table`',
  'growth',
  'time',
  'instructions',
];

export async function benchWorkloads(settings: Settings): Promise<Target[]> {
  const rounds = settings.quick ? 3 : 15;
  const rows: Row[] = [];
  const timeRatios: number[] = [];
  const instructionRatios: number[] = [];
  const time = async (commands: Command[], outputFile: string | undefined): Promise<string> => {
    await requireSameOutput(commands, outputFile);
    const [original, hardened] = timeInTurns(commands, rounds);
    timeRatios.push(median(ratios(hardened, original)));
    return withSpread(ratios(hardened, original), (ratio) => `${ratio.toFixed(2)}x`);
  };
  for (const product of PRODUCTS.filter(({ name }) => settings.programs.includes(name))) {
    await inScratchFolder(async (folder) => {
      const { commands, files } = await installProduct(product, folder);
      rows.push([product.name, ...describeFiles(files), await time(commands, product.outputFile), '']);
    });
  }
  for (const program of chosenPrograms(settings)) {
    await inScratchFolder(async (folder) => {
      const commands = await installPair(program, folder, await program.prepare(folder));
      const slowdown = await time(commands, program.outputFile);
      // One after the other, as both write into the same folder.
      const [before, after] = [await countInstructions(commands[0]), await countInstructions(commands[1])];
      const files = await Promise.all(filesOf(program).map(async (file) => [file, await hardenedCopy(file)] as const));
      instructionRatios.push(after / before);
      rows.push([program.name, ...describeFiles(files), slowdown, times(after / before)]);
    });
  }
  printSection(
    'Real programs',
    table(COLUMNS, rows),
    `${rounds} rounds. Files and growth count only what was hardened, and the strengths are shares of all the calls.`,
  );
  return [
    { what: 'workloads, time, geometric mean', measured: geometricMean(timeRatios), atMost: 1.03, format: times },
    { what: 'workloads, time, worst', measured: Math.max(...timeRatios), atMost: 1.1, format: times },
    { what: 'workloads, instructions, worst', measured: Math.max(...instructionRatios), atMost: 1.12, format: times },
    {
      what: 'workloads, instructions, geometric mean',
      measured: geometricMean(instructionRatios),
      atMost: 1.06,
      format: times,
    },
  ].filter(({ measured }) => Number.isFinite(measured));
}

function describeFiles(pairs: readonly FilePair[]): string[] {
  const sums = { files: 0, class: 0, vtable: 0, table: 0, unchecked: 0, before: 0, after: 0 };
  for (const [original, hardened] of pairs) {
    const calls = callsOf(hardened);
    if (!calls) continue;
    sums.files++;
    for (const strength of ['class', 'vtable', 'table'] as const) sums[strength] += calls[strength];
    sums.unchecked += calls.skipped + (calls.unexamined ?? 0);
    sums.before += statSync(original).size;
    sums.after += statSync(hardened).size;
  }
  const all = sums.class + sums.vtable + sums.table + sums.unchecked;
  const shares = [all - sums.unchecked, sums.class, sums.vtable, sums.table].map((count) => percent(count / all));
  return [String(sums.files), all.toLocaleString('en'), ...shares, percent(sums.after / sums.before - 1)];
}

function callsOf(path: string): Extract<ReturnType<typeof check>, { status: 'intact' }>['calls'] | undefined {
  try {
    const result = check(readFileSync(path));
    return result.status === 'intact' ? result.calls : undefined;
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}
