import fs from 'node:fs';
import test from 'ava';
import { Module } from '../../src/elf/module.js';
import { hardenTree, inspect, InputError } from '../../src/index.js';
import { mayHoldCxx } from '../../src/analysis/signs-of-cxx.js';
import { COMMAND } from '../cli/command.js';
import { run, testWith } from '../support/process.js';
import { compile, fixture } from '../support/programs.js';
import { INTACT, stateOf, treeWith, UNHARDENED, usedDwarf } from './trees.js';

test.serial('programs are hardened, all else is passed over, and a second run changes nothing', async (t) => {
  const { vtv, at, prepare, snapshot } = await treeWith('bin/app', 'opt/a b/-app', 'share/arm');
  const plain = fixture('rollout/plain.c');
  await prepare(`mkdir outside; cp root/bin/app outside; cd root; chmod 2751 bin/app
    ln -s ../outside out; ln -s ../../outside/app bin/escape; ln -s . loop; ln -s gone dangling; mkfifo fifo
    gcc '${plain}' -o share/plain; gcc -c '${plain}' -o share/plain.o; objcopy --only-keep-debug bin/app share/app.debug
    printf '\\267' | dd of=share/arm bs=1 seek=18 conv=notrunc; : > share/empty; seq 100 > share/text`);
  const others = async () => (await snapshot()).match(/^root\/share.*/gm);
  const before = await others();
  t.like(await vtv('--recursive', 'root', '--report', 'reports'), {
    status: 0,
    stderr: '',
    stdout: `root: 3 programs and libraries; 5 other files passed over
  2 hardened
  1 with no virtual call
  4 of 4 virtual calls checked (100%): 4 class, 0 vtable, 0 table
`,
  });
  t.is((await run([at('root/opt/a b/-app'), 'bad-pay'])).signal, 'SIGABRT');
  t.is(fs.statSync(at('root/bin/app')).mode & 0o7777, 0o2751);
  t.like(stateOf(at('outside/app')), UNHARDENED);
  t.deepEqual(await others(), before);
  t.is(await prepare('find reports -type f | sort'), 'reports/bin/app.json\nreports/opt/a b/-app.json\n');
  const once = await snapshot();
  t.like(await vtv('-qr', 'root', '--report', 'reports'), { status: 0, stdout: '', stderr: '' });
  t.is(await snapshot(), once);
});

test.serial('hard links stay one file, and one outside the tree gets a warning', async (t) => {
  const { vtv, at, prepare } = await treeWith('a/app');
  await prepare('mkdir root/b; ln root/a/app root/b/alias; ln root/a/app outside');
  t.regex(
    (await vtv('-r', 'root', '--report', 'reports')).stderr,
    /^[^\n]*3 hard links, and the names outside the tree/,
  );
  t.like(fs.statSync(at('root/b/alias')), { ino: fs.statSync(at('root/a/app')).ino, nlink: 2 });
  t.like(stateOf(at('root/b/alias')), INTACT);
  t.like(stateOf(at('outside')), UNHARDENED);
  t.true(fs.existsSync(at('reports/b/alias.json')));
});

testWith('setfattr')('names that are not UTF-8 work, attributes included, and names are escaped', async (t) => {
  const { vtv, prepare, cwd } = await treeWith('app');
  const name = "root/$'caf\\xe9'/$'\\xff'";
  await prepare(`mkdir root/$'caf\\xe9'; head -c 999 root/app > root/$'\\e[2J'; mv root/app ${name}`);
  const describe = () => prepare(`getfattr -d ${name} | tail -n +2`);
  await prepare(`setfattr -n user.origin -v build ${name} || true`);
  const before = await describe();
  const { stderr } = await vtv('-r', 'root', '--report', 'reports');
  t.regex(stderr, /^vtv-rewrite: error: root\/\\x1b\[2J: damaged[^\n]*\n$/);
  t.like(stateOf(Buffer.from(`${cwd}/root/caf\xe9/\xff`, 'latin1')), INTACT);
  t.true(fs.existsSync(Buffer.from(`${cwd}/reports/caf\xe9/\xff.json`, 'latin1')));
  t.is(await describe(), before);
});

testWith('dwz')('debug files are found anywhere in the tree, with their dwz file, or by debug link', async (t) => {
  const { vtv, at, prepare } = await treeWith('bin/app', 'bin/linked');
  await prepare(`cd root; debug=usr/lib/debug; mkdir -p $debug/.dwz $debug/odd symbols
    objcopy --only-keep-debug bin/app $debug/odd/one; cp $debug/odd/one $debug/odd/two
    dwz -m $debug/.dwz/common -M /$debug/.dwz/common $debug/odd/*; strip bin/app
    objcopy -R .note.gnu.build-id bin/linked; objcopy --only-keep-debug bin/linked symbols/linked.dbg
    objcopy --strip-all --add-gnu-debuglink=symbols/linked.dbg bin/linked`);
  t.like(await vtv('-r', 'root'), { status: 0, stderr: '' });
  for (const name of ['app', 'linked']) t.true(await usedDwarf(at(`root/bin/${name}`)));
});

test.serial('a build id that two programs share does not give one the DWARF of the other', async (t) => {
  const { vtv, at, prepare } = await treeWith();
  const build = `g++ -w -Wl,--build-id=0xabcd '${fixture('rollout')}'/{shop,till}.cc`;
  await prepare(`${build} -O0 -g -o root/other; ${build} -O1 -s -o root/app; "$@" root/app -o alone`);
  t.is((await vtv('-r', 'root')).status, 0);
  t.deepEqual(fs.readFileSync(at('root/app')), fs.readFileSync(at('alone')));
});

test.serial('a rule gets a warning only if it matches in no file, and a dry run changes nothing', async (t) => {
  const { vtv, at, prepare, snapshot } = await treeWith('named', 'stripped');
  await prepare('strip -R .note.gnu.build-id root/stripped');
  fs.writeFileSync(at('list'), 'fun:shop::checkout\nfun:nobody\n');
  const before = await snapshot();
  const { stdout, stderr } = await vtv('-r', 'root', '--ignore', 'list', '-o', '/dev/null');
  t.is(stderr, 'vtv-rewrite: warning: list:2: fun:nobody matches no virtual call\n');
  t.regex(stdout, /3 of 4 virtual calls checked.*\nThis was a dry run/);
  t.is(await snapshot(), before);
});

test.serial('wrong usage and a missing folder are one line each', async (t) => {
  const { vtv, at } = await treeWith('app');
  for (const [words, status, complaint] of [
    ['-r root -o copy', 2, /works in place/],
    ['-r root --debug-file x', 2, /mutually exclusive/],
    ['-r root root --report x', 2, /takes one folder/],
    ['check root/app --ignore x', 2, /only with --recursive/],
    ['inspect -r root --format dot', 2, /no graph/],
    ['-r root --report root', 1, /could overwrite/],
    ['root', 1, /root: a folder: add --recursive/],
    ['-r root/app', 1, /root\/app: not a folder\n$/],
    ['check -r nowhere', 1, /nowhere: no such file or directory\n$/],
  ] as const) {
    const outcome = await vtv(...words.split(' '));
    t.deepEqual([outcome.status, outcome.stderr.split('\n').length], [status, 2], words);
    t.regex(outcome.stderr, complaint);
  }
  t.like(stateOf(at('root/app')), UNHARDENED);
});

testWith('unshare')("mounts are entered, but not the kernel's own, and no folder twice", async (t) => {
  const { cwd } = await treeWith('app');
  const script = `cd root; mkdir proc volume twice; mount -t proc proc proc; mount -t tmpfs none volume
    cp app volume; mount --bind volume twice; "$@" -r .`;
  const { status, stdout, stderr } = await run(['unshare', '-rmpf', 'sh', '-ec', script, 'sh', ...COMMAND], { cwd });
  if (/^(unshare|mount):/.test(stderr)) return t.pass(`this machine allows no mounts: ${stderr}`);
  t.deepEqual([status, stderr], [0, '']);
  t.regex(stdout, /2 programs and libraries; 0 other files passed over\n {2}2 hardened/);
});

testWith('script')('a terminal sees progress', async (t) => {
  const { shell } = await treeWith('app');
  t.regex((await shell('TERM=xterm script -qc "$* -r root" /dev/null')).stdout, /root: 1 of 1 files, 100%/);
});

test.serial('the library gives findings and progress', async (t) => {
  const { at } = await treeWith('app');
  const fractions: number[] = [];
  const tree = await hardenTree(at('root'), {
    onFailure: 'trap',
    onProgress: ({ fraction }) => fractions.push(fraction),
  });
  t.like(tree.files, [
    { path: at('root/app'), status: 'hardened', calls: { class: 2 }, policy: { onFailure: 'trap' } },
  ]);
  t.deepEqual(fractions, [0, 1]);
  await t.throwsAsync(hardenTree(at('nowhere')), { instanceOf: InputError });
});

test.serial('C is told from C++ without decoding, even where only a vtable shows it', async (t) => {
  const read = async (words: string[]) => fs.readFileSync(await compile(words, { compiler: 'gcc' }));
  t.false(mayHoldCxx(new Module(await read([fixture('rollout/plain.c')]))));
  for (const linking of ['-pie', '-no-pie']) {
    const bytes = await read(['-O1', '-s', '-fno-rtti', '-fno-exceptions', linking, fixture('tree/nameless.cc')]);
    t.not((await inspect(bytes)).sites.length, 0);
    t.true(mayHoldCxx(new Module(bytes)));
  }
});
