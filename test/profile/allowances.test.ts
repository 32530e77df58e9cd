// What a run saw passing for a class passes at that class's other calls, and in the next build.
import { join } from 'node:path';
import test from 'ava';
import { run, scratchFolder } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';

const fresh = (name: string) => join(scratchFolder(), name);
const flags = ['-O1', '-g', fixture('profile/stand-ins.cc')];
const [program, nextBuild] = await Promise.all([compile(flags), compile([...flags, '-DNEXT_BUILD'])]);
const trial = (await hardenFile(program, { record: true }, fresh('trial'))).path;

async function afterSeeing(kind: string, file = program) {
  const records = fresh('records');
  await run([trial, 'first', kind], { env: { VTV_LOGS_DIR: records } });
  return hardenFile(file, { profile: [records] }, fresh('app'));
}

async function outcomes(path: string, ...actions: string[]) {
  const results = await Promise.all(actions.map((action) => run([path, ...action.split(' ')])));
  return results.map(({ stdout, signal }) => signal ?? stdout.split('\n')[0]);
}

test.serial('a mock passes at every call of its class, and at no other', async (t) => {
  t.deepEqual(await outcomes((await afterSeeing('plain')).path, 'second mock'), ['SIGABRT']);
  const { path } = await afterSeeing('mock');
  t.deepEqual(await outcomes(path, 'first mock', 'second mock', 'turn mock'), ['13', '23', 'SIGABRT']);
});

test.serial('a vtable of another class joins the set alone, with a warning', async (t) => {
  t.deepEqual(await outcomes(program, 'second valve'), ['HIJACKED']);
  const { path, report } = await afterSeeing('vendor');
  t.deepEqual(await outcomes(path, 'second vendor', 'second valve', 'second mock'), ['22', 'SIGABRT', 'SIGABRT']);
  t.regex(report.warnings.join(), /met an object of VendorMeter, which now passes for Meter/);
});

test.serial('the next build keeps what was allowed for a class, and says that the rest is stale', async (t) => {
  const { path, report } = await afterSeeing('mock', nextBuild);
  t.deepEqual(await outcomes(path, 'second mock', 'turn mock'), ['23', 'SIGABRT']);
  t.regex(report.warnings.join(), /only what they allow for classes is used/);
});
