import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { run, succeed, testWith } from '../support/process.js';
import { compile, fixture } from '../support/programs.js';
import { treeWith, usedDwarf } from '../tree/trees.js';
import { forgetEnvironment, unusedPort, useServers } from './servers.js';

testWith(
  'debuginfod',
  'debuginfod-find',
  'dwz',
)("elfutils' server gives DWARF and dwz files, into a shared cache", async (t) => {
  const { vtv, at, prepare } = await treeWith('app');
  await prepare(`mkdir served; cp root/app served/one; cp root/app served/two
    dwz -m served/common -M /nowhere/shared.debug served/one served/two; cp served/one partial
    strip root/app; cp root/app stripped; gcc '${fixture('rollout/plain.c')}' -s -o root/plain`);
  const buildId = /Build ID: (\w+)/.exec(await prepare('readelf -n stripped'))![1];
  const commonId = /Build ID: (\w+)/.exec(await prepare('readelf -n served/common'))![1];

  forgetEnvironment();
  const port = await unusedPort();
  const LD_PRELOAD = await compile(['-shared', '-fPIC', fixture('debuginfod/loopback.c')], { compiler: 'gcc' });
  const server = spawn('debuginfod', ['-F', '-p', `${port}`, '-d', at('index'), at('served')], {
    env: { ...process.env, LD_PRELOAD },
    stdio: 'ignore',
  });
  t.teardown(() => server.kill('SIGKILL'));
  for (const id of [buildId, commonId]) {
    const isServed = () =>
      fetch(`http://127.0.0.1:${port}/buildid/${id}/debuginfo`).then(
        ({ ok }) => ok,
        () => false,
      );
    while (server.exitCode === null && !(await isServed())) await sleep(50);
  }

  useServers(`http://127.0.0.1:${port}`);
  t.like(await vtv('--debuginfod', 'partial'), { status: 0, stderr: '' });
  t.deepEqual(fs.readdirSync(process.env.DEBUGINFOD_CACHE_PATH!), [commonId], 'only the dwz file is missing');

  useServers(`http://127.0.0.1:${port}`);
  const ours = process.env.DEBUGINFOD_CACHE_PATH!;
  t.like(await vtv('--debuginfod', '-r', 'root'), { status: 0, stderr: '' });
  t.true(await usedDwarf(at('root/app')));
  const { stderr: violation } = await run([at('root/app'), 'bad-pay']);
  t.regex((await vtv('explain', '--debuginfod', violation)).stdout, /source .*shop\.cc:\d+/);

  useServers(`http://127.0.0.1:${port}`);
  for (const id of [buildId, commonId]) await succeed(['debuginfod-find', 'debuginfo', id]);
  server.kill('SIGKILL');
  await once(server, 'exit');
  t.like(await vtv('--debuginfod', 'stripped'), { status: 0, stderr: '' });
  t.deepEqual(fs.readFileSync(at('stripped')), fs.readFileSync(at('root/app')), 'we read their cache');
  const found = await succeed(['debuginfod-find', 'debuginfo', buildId], { env: { DEBUGINFOD_CACHE_PATH: ours } });
  t.is(found, `${ours}/${buildId}/debuginfo\n`, 'they read ours');
});
