import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import test from 'ava';
import { check } from '../../src/index.js';
import { run, succeed, testWith } from '../support/process.js';
import { buildTill, COMMAND, IS_ROOT, workspace } from './command.js';

const original = fs.readFileSync(await buildTill());
const isHardened = (path: string) => check(fs.readFileSync(path)).status === 'intact';
const modeOf = (path: string) => fs.statSync(path).mode & 0o7777;
const rootTestWith = (...tools: string[]) =>
  IS_ROOT ? testWith(...tools) : (title: string, body: () => void) => test.skip(`${title} (needs root)`, body);

/** Puts a stand-in for `cp` first on PATH. The command runs it between writing and renaming. */
function withCp(folder: string, script: string): NodeJS.ProcessEnv {
  fs.mkdirSync(`${folder}/bin`, { recursive: true });
  fs.writeFileSync(`${folder}/bin/cp`, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  return { ...process.env, PATH: `${folder}/bin:${process.env.PATH}` };
}

test.serial("a symlink's target is hardened; the link, the mode and appended data stay", async (t) => {
  const { vtv, at } = await workspace('till');
  fs.appendFileSync(at('till'), 'appended payload');
  fs.chmodSync(at('till'), 0o510);
  fs.symlinkSync('till', at('link'));
  t.like(await vtv('link'), { status: 0, stderr: '' });
  t.is(fs.readlinkSync(at('link')), 'till');
  t.true(isHardened(at('till')));
  t.is(modeOf(at('till')), 0o510);
  t.true(fs.readFileSync(at('till'), 'latin1').endsWith('appended payload'));
});

test.serial('-o writes through a symlink, even one that leads nowhere yet', async (t) => {
  const { vtv, at } = await workspace('till');
  fs.symlinkSync('target', at('link'));
  t.is((await vtv('till', '-o', 'link')).status, 0);
  t.is(fs.readlinkSync(at('link')), 'target');
  t.true(isHardened(at('target')));
});

test.serial('other hard links get a warning', async (t) => {
  const { vtv, at } = await workspace('till');
  fs.linkSync(at('till'), at('twin'));
  t.regex((await vtv('till')).stderr, /^vtv-rewrite: warning: till: it has 2 hard links/);
  t.true(isHardened(at('till')));
  t.deepEqual(fs.readFileSync(at('twin')), original);
});

rootTestWith(
  'setcap',
  'getfattr',
  'setfacl',
)('owner, set-id bits, capabilities and ACLs stay', async (t) => {
  const { vtv, at, cwd, shell } = await workspace('till');
  const setUp = 'chown 12:34 till && chmod 6750 till && setfacl -m u:56:rx till && setcap cap_net_raw+p till';
  const prepared = await shell(`${setUp} && setfattr -n user.origin -v build till`);
  const describe = () => succeed(['sh', '-c', 'stat -c "%u %g %a" till; getfattr -d -m - till | sort'], { cwd });
  const before = await describe();
  if (prepared.status !== 0) t.log(`this file system cannot hold every attribute: ${prepared.stderr}`);
  t.like(await vtv('till'), { status: 0, stderr: '' });
  t.true(isHardened(at('till')));
  t.regex(before, /^12 34 6750\n/);
  t.is(await describe(), before);
});

rootTestWith('setpriv')('an owner that cannot be kept gets a warning, and loses the set-uid bit', async (t) => {
  const { at, cwd } = await workspace('till');
  fs.chownSync(at('till'), 12, 34);
  fs.chmodSync(at('till'), 0o4755);
  const { status, stderr } = await run(['setpriv', '--bounding-set=-chown', ...COMMAND, 'till'], { cwd });
  t.is(status, 0);
  t.regex(stderr, /could not keep the owner 12:34.*\n.*dropped the set-id bits/);
  t.is(modeOf(at('till')), 0o755);
});

test.serial('attributes that cannot be copied get a warning', async (t) => {
  const { at, cwd } = await workspace('till');
  const env = withCp(cwd, 'echo "cp: Operation not permitted" >&2; exit 1');
  const { status, stderr } = await run([...COMMAND, 'till'], { cwd, env });
  t.is(status, 0);
  t.regex(stderr, /^vtv-rewrite: warning: till: could not keep extended attributes.*: Operation not permitted\n$/);
  t.is(modeOf(at('till')), modeOf(await buildTill()));
});

test.serial('a write that fails half-way leaves the input whole, and no other file', async (t) => {
  const { shell, at, cwd } = await workspace('till');
  const outcome = await shell('ulimit -f 16; "$@" till --report report.json');
  t.like(outcome, { status: 1, stderr: 'vtv-rewrite: error: till: cannot write: file too large\n' });
  t.deepEqual(fs.readFileSync(at('till')), original);
  t.deepEqual(fs.readdirSync(cwd), ['till']);
});

test.serial('a destination that cannot be written leaves the input whole', async (t) => {
  const { vtv, at } = await workspace('till');
  await succeed(['mkfifo', at('pipe')]);
  t.like(await vtv('till', '--report', 'nowhere/report.json'), {
    status: 1,
    stderr: 'vtv-rewrite: error: nowhere/report.json: cannot write: no such file or directory\n',
  });
  t.like(await vtv('till', '-o', 'pipe'), {
    status: 1,
    stderr: 'vtv-rewrite: error: pipe: cannot write: a FIFO, not a regular file\n',
  });
  t.deepEqual(fs.readFileSync(at('till')), original);
});

for (const signal of ['SIGINT', 'SIGTERM', 'SIGKILL'] as const) {
  test.serial(`${signal} before the rename leaves the input whole`, async (t) => {
    const { at, cwd } = await workspace('till');
    const env = withCp(cwd, `ls -A > bin/seen; kill -${signal.slice(3)} $PPID; sleep 1`);
    const child = spawn(COMMAND[0], [COMMAND[1], 'till'], { cwd, env, stdio: 'ignore' });
    t.deepEqual(await once(child, 'exit'), [null, signal]);
    t.deepEqual(fs.readFileSync(at('till')), original);
    t.regex(fs.readFileSync(at('bin/seen'), 'utf8'), /^\.vtv-rewrite-/m);
    if (signal !== 'SIGKILL') t.deepEqual(fs.readdirSync(cwd).sort(), ['bin', 'till']);
  });
}

test.serial('a file that is linked anew meanwhile is not overwritten', async (t) => {
  const { at, cwd } = await workspace('till');
  const { status, stderr } = await run([...COMMAND, 'till'], { cwd, env: withCp(cwd, 'echo newer > till') });
  t.is(status, 1);
  t.regex(stderr, /till: cannot write: another process has changed it/);
  t.is(fs.readFileSync(at('till'), 'utf8'), 'newer\n');
});
