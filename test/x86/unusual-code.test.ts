import { readFileSync } from 'node:fs';
import test from 'ava';
import { inspect } from '../../src/inspect.js';
import { callCountsOf, coverageOf } from '../../src/report/summary.js';
import { check } from '../../src/rollout/check.js';
import { run, succeed, testWith } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';
import { CLANG, words } from '../support/toolchains.js';

const SOURCE = fixture('code/shapes.cc');

const BUILDS = [
  [CLANG, '-ftrapv'],
  [CLANG, '-mlvi-cfi'],
  [CLANG, '-mlvi-hardening', '-s'],
  [CLANG, '-mseses'],
  [CLANG, '-mspeculative-load-hardening'],
  ['g++', '-mindirect-branch-register', '-Wa,-mlfence-after-load=yes,-mlfence-before-indirect-branch=all'],
  ['g++', '-DNEVER_RUN="tdpbssd %%tmm1, %%tmm2, %%tmm3; vaddph 64(%%rip), %%zmm1, %%zmm2"'],
];

for (const [compiler, ...flags] of BUILDS) {
  testWith(compiler)(`a forged vptr is stopped with ${compiler} ${flags.join(' ')}`, async (t) => {
    const program = await compile(['-O2', ...flags, SOURCE], { compiler });
    t.is((await run([program, 'forged'])).stdout, 'HIJACKED\n');
    const { path, report } = await hardenFile(program);
    t.is(await succeed([path]), '28 9\n');
    t.like(await run([path, 'forged']), { signal: 'SIGABRT', stdout: '' });
    t.deepEqual(report.unexamined, []);
  });
}

test('code that cannot be decoded counts against coverage, in the report and in the file', async (t) => {
  const { path, report } = await hardenFile(await compile(['-O2', '-DNEVER_RUN=".byte 0x06"', SOURCE]));
  t.true(report.unexamined.some((code) => code.function?.startsWith('measure')));
  t.is(coverageOf(callCountsOf(report.summary)), 50);
  t.like(check(readFileSync(path)), { status: 'intact', coverage: 50 });
  t.deepEqual(callCountsOf((await inspect(readFileSync(path))).summary), callCountsOf(report.summary));
});

for (const [clue, flags] of [
  ['its debug information', '-g -Wl,-x'],
  ['the name of its source', ''],
]) {
  test(`a plugin with only C names is known for C++ by ${clue}`, async (t) => {
    const source = fixture('code/c-entry-point.cc');
    const { report } = await hardenFile(
      await compile([...words(`-O2 -shared -fPIC -Wl,--as-needed ${flags}`), source]),
    );
    t.like(report.sites, [{ function: 'one_more' }]);
    t.truthy(report.sites[0].check);
  });
}
