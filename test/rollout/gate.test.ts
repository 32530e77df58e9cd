import { readFileSync } from 'node:fs';
import test from 'ava';
import { check, harden, InputError } from '../../src/index.js';
import { objectToCalls } from '../../src/rollout/gate.js';
import { workspace } from '../cli/command.js';
import { compile, fixture, hardenFile } from '../support/programs.js';

const { vtv, at } = await workspace('till');
await hardenFile(at('till'), { onFailure: 'log' }, at('logging'));
await hardenFile(at('till'), { record: true }, at('trial'));
const stripped = await compile(['-O1', '-s', '-fno-rtti', '-fno-exceptions', fixture('tree/nameless.cc')]);

test.serial('a logging file and a trial file fail, and pass with --allow-logging', async (t) => {
  const { status, stderr } = await vtv('check', 'logging', 'trial');
  t.is(status, 1);
  t.regex(stderr, /logging: it only logs.*--allow-logging\n.*trial: a trial file.*--allow-logging\n$/);
  t.like(await vtv('check', '-q', 'logging', 'trial', '--allow-logging'), { status: 0, stdout: '', stderr: '' });
});

test('hardening them again fails, unless no protection is asked for', async (t) => {
  for (const [name, message] of [
    ['logging', /only logs/],
    ['trial', /a trial file/],
  ] as const) {
    const bytes = readFileSync(at(name));
    await t.throwsAsync(harden(bytes), { instanceOf: InputError, message });
    for (const options of [{ onFailure: 'log' }, { record: true }, { verify: 'none' }] as const)
      t.is((await harden(bytes, options)).status, 'already-hardened');
  }
});

test('the shares are of the checked calls, and one that is just met passes', (t) => {
  const calls = { class: 2, vtable: 0, table: 1, skipped: 7 };
  t.is(objectToCalls(calls, { minCoverage: 30, minClass: 66.6, maxTable: 33.4 }), undefined);
  t.is(
    objectToCalls(calls, { minClass: 66.7, maxTable: 33.3 }),
    'only 2 of 3 checked calls at class (66.6%), below --min-class 66.7; ' +
      '1 of 3 checked calls at table (33.4%), above --max-table 33.3',
  );
  t.is(objectToCalls({ class: 0, vtable: 0, table: 0, skipped: 0 }, { minClass: 100, maxTable: 0 }), undefined);
});

test.serial('a file that is stripped too early meets --min-coverage, but not the other two', async (t) => {
  const { path } = await hardenFile(stripped);
  t.is(check(readFileSync(path), { minCoverage: 100 }).problem, undefined);
  t.regex(check(readFileSync(path), { minClass: 80 }).problem!, /below --min-class 80/);
  await t.throwsAsync(harden(readFileSync(stripped), { maxTable: 0 }), {
    instanceOf: InputError,
    message: /--max-table 0/,
  });
  const flags = ['--min-class', '80', '--max-table', '0'];
  const original = readFileSync(stripped);
  for (const words of [[stripped], ['check', path]]) {
    const { status, stderr } = await vtv(...words, ...flags);
    t.is(status, 1);
    t.regex(stderr, /below --min-class 80; .*above --max-table 0/);
  }
  t.deepEqual(readFileSync(stripped), original);
});

test.serial('check counts the relaxed calls by kind', async (t) => {
  const { path, report } = await hardenFile(stripped, { closeTables: true });
  const closed = report.sites.filter(({ relaxations }) => relaxations?.includes('closed')).length;
  t.true(closed > 0);
  t.regex(
    (await vtv('check', path)).stdout,
    new RegExp(`${closed} calls? relaxed \\(${closed} closed\\), 0 exempt\n$`),
  );
});
