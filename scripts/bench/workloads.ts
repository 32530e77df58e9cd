import { inScratchFolder } from '../support/folders.js';
import { printSection, type Row, table } from '../support/markdown.js';
import { geometricMean, median } from '../support/statistics.js';
import { milliseconds, type Target, times, withSpread } from './figures.js';
import { countInstructions, ratios, requireSameOutput, timeInTurns } from './measure.js';
import { chosenPrograms, installPair } from './programs.js';
import type { Settings } from './settings.js';

export async function benchWorkloads(settings: Settings): Promise<Target[]> {
  const rounds = settings.quick ? 3 : 15;
  const rows: Row[] = [];
  const timeRatios: number[] = [];
  const instructionRatios: number[] = [];
  for (const program of chosenPrograms(settings)) {
    await inScratchFolder(async (folder) => {
      const commands = await installPair(program, folder, await program.prepare(folder));
      await requireSameOutput(commands, program.outputFile);
      const [original, hardened] = timeInTurns(commands, rounds);
      const slowdown = ratios(hardened, original);
      const [before, after] = await Promise.all(commands.map(countInstructions));
      timeRatios.push(median(slowdown));
      instructionRatios.push(after / before);
      rows.push([
        program.name,
        withSpread(original, milliseconds),
        withSpread(slowdown, times),
        `${(before / 1e6).toFixed(0)} M`,
        times(after / before),
      ]);
    });
  }
  printSection(
    'Workloads',
    table(['program', 'original time', 'hardened', 'original instructions', 'hardened'], rows),
    `${rounds} rounds. Xalan and clang run with their libraries hardened too, libstdc++ among them.`,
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
  ];
}
