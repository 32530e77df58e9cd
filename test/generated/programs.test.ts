import test from 'ava';
import { randomBuild, sanitizedBuild, toolsFor } from '../../scripts/generate/build.js';
import { generateProgram, sourceFiles } from '../../scripts/generate/program.js';
import { tryProgram } from '../../scripts/generate/trial.js';
import { scratchFolder, testWith } from '../support/process.js';

/** A smoke test. A seed that finds a fault is reduced to a named case in fixtures/cases, and is not kept here. */
const SEEDS = Array.from({ length: 16 }, (_, index) => index + 1);

for (const seed of SEEDS) {
  const build = randomBuild(seed);
  const title = `generated program ${seed} is unchanged by hardening (${build.compiler} ${build.flags.join(' ')})`;
  testWith(...toolsFor(build))(title, async (t) => {
    const { unusable, failures, sites } = await tryProgram(generateProgram(seed), build, scratchFolder());
    t.is(unusable, undefined);
    t.true(sites.some(({ check }) => check !== null));
    t.deepEqual(failures, [], `reduce it with: npm run generate -- ${seed} --reduce`);
  });
}

test('a seed always gives the same program, and another seed a different one', (t) => {
  t.deepEqual(sourceFiles(generateProgram(1)), sourceFiles(generateProgram(1)));
  t.notDeepEqual(sourceFiles(generateProgram(1)), sourceFiles(generateProgram(2)));
});

test.serial('sanitizers find no undefined behaviour in a generated program', async (t) => {
  const { unusable } = await tryProgram(generateProgram(1), sanitizedBuild(), scratchFolder());
  t.is(unusable, undefined);
});
