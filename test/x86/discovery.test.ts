import { readFileSync } from 'node:fs';
import { compareWithTruth } from '../../scripts/discovery/compare.js';
import { inspect } from '../../src/inspect.js';
import { run, succeed, testWith } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';
import { CLANG, words } from '../support/toolchains.js';

const SOURCE = fixture('code/no-bounds.cc');
const NO_BOUNDS = words('-s -fno-exceptions -fno-asynchronous-unwind-tables -fno-unwind-tables');
const ATTACKS = ['jumped', 'pointed', 'cold', 'switch', 'goto'];

const BUILDS = [
  ['g++', '-O2'],
  ['g++', '-O0'],
  ['g++', '-O2 -fno-pie -no-pie'],
  ['g++', '-O2 -fno-align-functions -fcf-protection=full'],
  [CLANG, '-O2 -fno-omit-frame-pointer'],
  [CLANG, '-O2 -fno-pie -no-pie'],
];

for (const [compiler, flags] of BUILDS) {
  testWith(compiler)(
    `code with no bounds is checked, and what resembles it is not: ${compiler} ${flags}`,
    async (t) => {
      const program = await compile([...words(flags), ...NO_BOUNDS, SOURCE], { compiler });
      const { path, report } = await hardenFile(program);
      t.is(await succeed([path]), await succeed([program]));
      for (const attack of ATTACKS) {
        t.regex((await run([program, attack])).stdout, /HIJACKED/, attack);
        t.is((await run([path, attack])).signal, 'SIGABRT', attack);
      }
      t.is(report.sites.filter(({ reason }) => reason?.includes('constant or template')).length, 2);
      const { hardened } = await inspect(readFileSync(path));
      t.true(hardened!.sites.length > 0);
    },
  );

  testWith(compiler)(`no patch spans a true jump target: ${compiler} ${flags}`, async (t) => {
    const program = await compile([...words(flags), '-fno-exceptions', SOURCE], { compiler });
    const comparison = await compareWithTruth(readFileSync(program));
    t.true(comparison.patchCount > 5 && comparison.jumpTargets.count > 20);
    t.deepEqual([comparison.damaged, comparison.jumpTargets.missed, comparison.extraCalls], [[], [], []]);
    t.deepEqual(comparison.checkedCalls.missed, []);
  });
}
