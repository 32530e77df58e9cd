import fs from 'node:fs';
import test from 'ava';
import { ElfFile } from '../../src/elf/file.js';
import { checkTree } from '../../src/index.js';
import { fixture } from '../support/programs.js';
import { treeWith } from './trees.js';

const { vtv, at, prepare, snapshot } = await treeWith('strong', 'logging');
await prepare(`cp root/strong original; gcc -O1 -s -fno-rtti -fno-exceptions '${fixture('tree/nameless.cc')}' -o root/stripped
  gcc '${fixture('rollout/plain.c')}' -o root/plain; "$@" root/strong root/stripped; "$@" --on-failure log root/logging`);

test.serial('the gate passes hardened files and those with no virtual call, but none that only logs', async (t) => {
  const { status, stdout } = await vtv('check', '--recursive', 'root', '--allow-logging');
  t.is(status, 0);
  t.regex(stdout, /3 already hardened and intact\n {2}1 with no virtual call\n.*\n.*only logged in 1 file\n/);
  t.regex(stdout, /\d+ calls? relaxed.*, 0 exempt\n$/);
  for (const words of [['check'], []]) {
    const refusal = await vtv(...words, '-qr', 'root');
    t.is(refusal.status, 1);
    t.regex(refusal.stderr, /^.*root\/logging: it only logs.*\n$/);
  }
});

test.serial('a release in which nothing is protected fails, as does any empty folder', async (t) => {
  await prepare('mkdir empty docs c; echo text >docs/README; cp root/plain c');
  const { status, stdout, stderr } = await vtv('check', '-r', '--json', 'docs', 'c');
  t.is(status, 1);
  t.regex(stderr, /docs: nothing is protected: .* no x86-64 program.*\n.*c: nothing is protected: .* virtual call/);
  t.like(JSON.parse(stdout), [{ status: 'no-calls' }, { file: 'docs', status: 'failed' }, { file: 'c' }]);
  const mixed = await vtv('check', '-qr', '--allow-logging', 'root', 'docs', 'empty');
  t.like(mixed, { status: 1, stderr: 'vtv-rewrite: error: empty: nothing is protected: it holds no file\n' });
});

test.serial('the gate names an unhardened file and a damaged one, and changes nothing', async (t) => {
  fs.copyFileSync(at('original'), at('root/<b>forgotten'));
  const bytes = fs.readFileSync(at('root/strong'));
  bytes[new ElfFile(bytes).section('.text')!.offset] ^= 1;
  fs.writeFileSync(at('root/damaged'), bytes);
  const before = await snapshot();
  const { status, stdout, stderr } = await vtv('check', '-r', 'root', '--json', '--allow-logging');
  t.is(status, 1);
  t.regex(stderr, /root\/<b>forgotten: not hardened, and has 2 virtual calls/);
  t.regex(stderr, /root\/damaged: hardened, but /);
  t.is(stderr.split('\n').length, 3);
  t.like(JSON.parse(stdout), [{ file: 'root/<b>forgotten', status: 'not-hardened' }, { status: 'damaged' }]);
  t.is(await snapshot(), before);
  fs.rmSync(at('root/damaged'));
});

test.serial('a file whose calls are all exempt passes, but not a demand for coverage', async (t) => {
  fs.writeFileSync(at('list'), 'fun:shop::*\n');
  t.like(await vtv('check', '-qr', 'root', '--ignore', 'list', '--allow-logging'), {
    status: 0,
    stdout: '',
    stderr: '',
  });
  const { files } = await checkTree(at('root'), { ignore: [at('list')], minCoverage: 50, allowLogging: true });
  t.like(files[0], { status: 'exempt', problem: 'only 0 of 2 virtual calls checked (0%), below --min-coverage 50' });
  t.is(files.filter(({ problem }) => problem).length, 1);
});

test.serial('inspect lists the weakest first, with what would strengthen each', async (t) => {
  const { status, stdout } = await vtv('inspect', '-r', 'root');
  t.is(status, 0);
  const entries = stdout.split(/^ {2}root\//m).slice(1);
  t.is(entries.length, 4);
  t.regex(entries[0], /^<b>forgotten: not hardened\n +would get 2 class.*\n +Harden it/);
  t.regex(entries[1], /^logging: only logs\n.*\n.*without --on-failure log/);
  t.regex(entries[2], /^stripped: hardened\n.*\n.*Give it DWARF.*\n.*without -fno-rtti/);
  t.is(entries[3], 'strong: hardened\n    2 class, 0 vtable, 0 table, 0 unchecked\n');
});

test.serial("the tree's page links to a page for each such file, and shows names as text", async (t) => {
  t.is((await vtv('inspect', '-r', 'root', '-o', 'tree.html')).status, 0);
  const names = [...fs.readFileSync(at('tree.html'), 'utf8').matchAll(/<th scope="row"><a href="(.*?)">(.*?)<\/a>/g)];
  t.deepEqual(
    names.map(([, , name]) => name),
    ['&#60;b&#62;forgotten', 'logging', 'stripped', 'strong'],
  );
  t.deepEqual(
    names.map(([, link]) => /"label":"(.*?)"/.exec(fs.readFileSync(at(link), 'utf8'))![1]),
    ['not hardened', 'hardened, but only logs', 'hardened', 'hardened'],
  );
});
