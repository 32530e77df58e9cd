import { copyFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { succeed } from '../support/commands.js';
import { inScratchFolder } from '../support/folders.js';
import { printSection, type Row, table } from '../support/markdown.js';
import { median } from '../support/statistics.js';
import { milliseconds, type Target, times, withSpread } from './figures.js';
import { hardenedCopy, rewriteCommand } from './hardened-copies.js';
import { type Command, countInstructions, ratios, timeInTurns } from './measure.js';
import { chosenPrograms, CLANG, installPair } from './programs.js';
import { fixture, type Settings } from './settings.js';

const LIBRARY_COUNT = 40;

export async function benchStartup(settings: Settings): Promise<Target[]> {
  const rounds = settings.quick ? 40 : 300;
  const rows: Row[] = [];
  const compare = async (
    name: string,
    commands: Command[],
  ): Promise<{ extra: number; ratio: number; work: number }> => {
    const [before, after] = await Promise.all(commands.map(countInstructions));
    const [original, hardened] = timeInTurns(commands, rounds);
    const extra = hardened.map((time, round) => time - original[round]);
    const slowdown = ratios(hardened, original);
    const counts = `${(before / 1e6).toFixed(2)} M → ${(after / 1e6).toFixed(2)} M`;
    rows.push([
      name,
      withSpread(original, milliseconds),
      withSpread(extra, milliseconds),
      withSpread(slowdown, times),
      counts,
    ]);
    return { extra: median(extra), ratio: median(slowdown), work: after / before };
  };

  const small = await inScratchFolder(async (folder) => compare('a small program', await buildSmallProgram(folder)));
  const targets = [
    { what: 'start-up, a small program, added', measured: small.extra, atMost: 0.001, format: milliseconds },
  ];
  const title = `${LIBRARY_COUNT} small libraries`;
  const many = await inScratchFolder(async (folder) => compare(title, await buildManyLibraries(folder)));
  targets.push({ what: `start-up, ${title}, instructions`, measured: many.work, atMost: 1.1, format: times });
  if (chosenPrograms(settings).includes(CLANG)) {
    const name = '`clang --version`';
    const clang = await inScratchFolder(async (folder) =>
      compare(name, await installPair(CLANG, folder, ['--version'])),
    );
    targets.push({ what: `start-up, ${name}`, measured: clang.ratio, atMost: 1.05, format: times });
    // The run time must index these libraries by itself.
    await inScratchFolder(async (folder) =>
      compare('the same, libraries unhardened', await installPair({ ...CLANG, libraries: [] }, folder, ['--version'])),
    );
  }
  printSection(
    'Start-up',
    table(['program', 'original', 'added', 'hardened', 'instructions'], rows),
    `${rounds} rounds. The times include the making of a process.`,
  );
  return targets;
}

async function buildSmallProgram(folder: string): Promise<Command[]> {
  const [original, hardened] = [join(folder, 'original'), join(folder, 'hardened')];
  await succeed(['g++', '-O2', fixture('small.cc'), fixture('shapes.cc'), '-o', original]);
  await succeed(rewriteCommand(original, hardened));
  return [{ words: [original] }, { words: [hardened] }];
}

/** Every C++ module is hardened, libstdc++ among them. */
async function buildManyLibraries(folder: string): Promise<Command[]> {
  const [library, program] = [join(folder, 'library'), join(folder, 'program')];
  await succeed(['g++', '-O2', '-DSHAPES_IN_LIBRARY', '-shared', '-fPIC', fixture('shapes.cc'), '-o', library]);
  const numbers = Array.from({ length: LIBRARY_COUNT }, (_, number) => number);
  const standard = (await succeed(['g++', '-print-file-name=libstdc++.so.6'])).trim();
  const commands: Command[] = [];
  for (const variant of ['original', 'hardened']) {
    const home = join(folder, variant);
    const install = async (file: string, name: string): Promise<void> =>
      copyFileSync(variant === 'hardened' ? await hardenedCopy(file) : file, join(home, name));
    mkdirSync(home);
    for (const number of numbers) await install(library, `lib${number}.so`);
    const linking = [`-L${home}`, '-Wl,--no-as-needed', ...numbers.map((number) => `-l${number}`)];
    if (variant === 'original') await succeed(['g++', '-O2', fixture('small.cc'), ...linking, '-o', program]);
    await install(program, 'program');
    await install(standard, 'libstdc++.so.6');
    commands.push({ words: [join(home, 'program')], env: { LD_LIBRARY_PATH: home } });
  }
  return commands;
}
