import { readFileSync } from 'node:fs';
import test from 'ava';
import { harden } from '../../src/rewrite.js';
import { succeed } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';

test('without unwind tables, the calls that symbols let us check count as skipped once stripped', async (t) => {
  const program = await compile([
    '-O2',
    '-fno-exceptions',
    '-fno-asynchronous-unwind-tables',
    fixture('cases/hijack.cc'),
  ]);
  await succeed(['objcopy', '--strip-all', program, `${program}.stripped`]);
  const stripped = await harden(readFileSync(`${program}.stripped`));
  const { report: named } = await hardenFile(program);
  t.is(named.summary.skipped, 0);
  if (stripped.status !== 'nothing-to-check') return t.fail(`it is ${stripped.status}`);
  const { sites, warnings } = stripped.report;
  t.deepEqual(
    sites.map(({ address }) => address),
    named.sites.map(({ address }) => address),
  );
  t.true(sites.length > 0 && sites.every(({ check, reason }) => !check && /before stripping/.test(reason!)));
  t.regex(warnings.join('\n'), /^\d+ bytes of code could not be searched.*$/);
});
