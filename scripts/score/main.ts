// Scores the calls that are found, and their classes, against what GCC knows of the same program.
import { existsSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import yargs from 'yargs';
import type { Report } from '../../src/report/model.js';
import { harden } from '../../src/rewrite.js';
import { runScript, succeed } from '../support/commands.js';
import { inScratchFolder } from '../support/folders.js';
import { type View, VIEW_NAMES, VIEWS } from '../support/views.js';
import { Vtv } from './agreement.js';
import { LABEL_PREFIX, readBranches } from './branch-labels.js';
import { compileUnit, type Unit } from './compile.js';
import { printAgreement, printRecall } from './tables.js';

const GOOGLETEST = '/usr/src/googletest';
const DEFAULT_SOURCE = join(GOOGLETEST, 'googlemock/test/gmock-nice-strict_test.cc');
const FRAMEWORK_SOURCES = [
  'googletest/src/gtest-all.cc',
  'googlemock/src/gmock-all.cc',
  'googlemock/src/gmock_main.cc',
];
const FRAMEWORK_INCLUDES = ['googletest', 'googletest/include', 'googlemock', 'googlemock/include'];

const options = await yargs(process.argv.slice(2))
  .scriptName('npm run score --')
  .usage(`$0 [SOURCE...]\n\nThe default source is ${DEFAULT_SOURCE}. Compilations are cached.`)
  .parserConfiguration({ 'parse-positional-numbers': false })
  .options({
    flags: { type: 'string', default: '-O2', describe: 'For the compiler, as in --flags="-O3 -fno-plt"' },
    googletest: { type: 'boolean', default: true, describe: 'Link with Google Test and Google Mock' },
  })
  .strictOptions()
  .version(false)
  .parseAsync();

async function compileAll(): Promise<Unit[]> {
  const sources = options._.length > 0 ? options._.map((path) => resolve(String(path))) : [DEFAULT_SOURCE];
  const flags = options.flags.split(' ').filter((flag) => flag !== '');
  if (options.googletest) {
    if (!existsSync(GOOGLETEST)) throw new Error(`${GOOGLETEST} is missing: install googletest`);
    sources.push(...FRAMEWORK_SOURCES.map((path) => join(GOOGLETEST, path)));
    flags.push(...FRAMEWORK_INCLUDES.map((path) => `-I${join(GOOGLETEST, path)}`));
  }
  const units: Unit[] = [];
  for (const source of sources) units.push(await compileUnit(source, flags));
  return units;
}

await runScript(() =>
  inScratchFolder(async (folder) => {
    const units = await compileAll();
    const labelled = join(folder, 'labelled');
    await succeed(['g++', ...units.map(({ object }) => object), '-pthread', '-o', labelled]);
    const branches = readBranches(await succeed(['nm', labelled]));
    if (![...branches.values()].some(({ kind }) => kind === 'virtual')) throw new Error('GCC marks no call as virtual');

    const reports = new Map<View, Report>();
    for (const view of VIEW_NAMES) {
      const path = join(folder, view);
      await succeed(['objcopy', '--wildcard', `--strip-symbol=${LABEL_PREFIX}*`, ...VIEWS[view], labelled, path]);
      const result = await harden(readFileSync(path), { path });
      if (result.status !== 'hardened') throw new Error(`the ${view} program was not hardened: ${result.status}`);
      reports.set(view, result.report);
    }
    printRecall(reports, branches);
    printAgreement(
      reports,
      branches,
      new Vtv(
        units.map(({ vtv }) => vtv),
        reports.get('DWARF')!,
      ),
    );
  }),
);
