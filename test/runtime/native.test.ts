// What only a real kernel and loader can show of the run time.
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { formatSummary } from '../../src/report/summary.js';
import { run, scratchFolder, succeed } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';

const HOST = ['-O1', '-g', fixture('runtime/host.cc')];
const plugin = await compile(['-O1', '-g', '-shared', '-fPIC', fixture('runtime/guest.cc')], { name: 'guest.so' });
const hardenedPlugin = (await hardenFile(plugin)).path;
const host = await compile(HOST);

for (const flags of [['-static'], ['-static', '-s'], ['-static-pie', '-s']]) {
  test.serial(`a program linked with ${flags.join(' ')} accepts the objects of its plugins`, async (t) => {
    const { path } = await hardenFile(await compile([...HOST, '-DSTATIC', ...flags]));
    for (const guest of [plugin, hardenedPlugin]) t.is(await succeed([path, 'call', guest]), '3 5\n');
    t.is((await run([path, 'forge', plugin])).signal, 'SIGABRT');
  });
}

test.serial('a library that opened a namespace may go before those that it shares it with', async (t) => {
  const first = join(scratchFolder(), 'first.so');
  copyFileSync(plugin, first);
  t.is(await succeed([host, 'namespace', first, hardenedPlugin, plugin]), '5 5\n');
});

test.serial('loading and unloading leave no more mappings behind than they do unhardened', async (t) => {
  for (const threads of [[], ['with a thread']])
    t.is(
      await succeed([host, 'cycle', hardenedPlugin, ...threads]),
      await succeed([host, 'cycle', plugin, ...threads]),
    );
});

test.serial('with 520 libraries, a forged table still cannot reach libc', async (t) => {
  const empty = await compile(['-shared', '-fPIC', fixture('rollout/plain.c')], { compiler: 'gcc', name: 'lib0.so' });
  const names = Array.from({ length: 520 }, (_, number) => `-l${number + 1}`);
  for (const name of names) copyFileSync(empty, join(dirname(empty), `lib${name.slice(2)}.so`));
  const linking = [`-L${dirname(empty)}`, '-Wl,--no-as-needed', ...names, `-Wl,-rpath,${dirname(empty)}`, '-s'];
  const program = await compile([...HOST, ...linking]);
  t.is(await succeed([program, 'libc']), 'reached libc\n');
  t.is((await run([(await hardenFile(program)).path, 'libc'])).signal, 'SIGABRT');
});

test.serial('a violation shows control characters as question marks, and leaves other text alone', async (t) => {
  const odd = join(scratchFolder(), 'odd.so');
  const bytes = readFileSync(plugin);
  const name = Buffer.concat([Buffer.from('8\u009bÛ\x1b'), Buffer.of(0x9b), Buffer.from('er')]);
  name.copy(bytes, bytes.indexOf('\x008Stranger\x00') + 1);
  writeFileSync(odd, bytes);
  const { stderr } = await run([(await hardenFile(host)).path, 'stranger', odd]);
  t.true(stderr.includes('(vtable of 8?Û??er)'), stderr);
});

test.serial('a known run time is named in the summary, and --strict turns its relaxation off', async (t) => {
  const program = await compile(['-O1', fixture('cases/copied_vtables.cc')]);
  const [relaxed, strict] = [
    await hardenFile(program),
    await hardenFile(program, { strict: true }, `${program}.strict`),
  ];
  t.like(relaxed.report.relaxations, [{ runtime: 'the HotSpot JVM', kind: 'copied' }]);
  t.regex(formatSummary(relaxed.report).at(-1)!, /relaxed for the copied vtables of the HotSpot JVM; --strict/);
  t.is(strict.report.relaxations, undefined);
  t.deepEqual([(await run([relaxed.path])).status, (await run([strict.path])).signal], [0, 'SIGABRT']);
});
