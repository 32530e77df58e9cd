import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { check, VERSION } from '../../src/index.js';
import { run, succeed, testWith } from '../support/process.js';
import { fixture } from '../support/programs.js';
import { buildTill, COMMAND, workspace } from './command.js';

const original = readFileSync(await buildTill());
const stateOf = (path: string) => check(readFileSync(path));

test.serial('hardens in place, and sums up what it did', async (t) => {
  const { vtv, at, cwd } = await workspace('till');
  t.is(await succeed([at('till'), 'bad-pay']), 'paid by vault\n');
  const { stdout, ...ending } = await vtv('till');
  t.like(ending, { status: 0, stderr: '' });
  t.is(
    stdout.replace(/unchecked \d+/, 'unchecked N'),
    'till: hardened\n  5 classes, 5 vtables\n' +
      '  2 of 2 virtual calls checked (100%): 2 class, 0 vtable, 0 table\n  0 calls skipped\n' +
      '  functions that a call can reach: median 1, 90th percentile 3, unchecked N\n',
  );
  t.like(await run([at('till'), 'pay', 'bad-pay']), { signal: 'SIGABRT', stdout: 'paid by card\n' });
  t.deepEqual(readdirSync(cwd), ['till']);
});

test.serial('passes each flag on, and the last of a repeated one wins', async (t) => {
  const { vtv, at, cwd } = await workspace('till');
  await succeed(['sh', '-c', 'objcopy --only-keep-debug till symbols && strip -g till'], { cwd });
  const flags = '-q --verify std --on-failure trap --on-failure log --strict --debug --threads 2 --debug-file symbols';
  const { status, stdout } = await vtv(...flags.split(' '), 'till', '-o', 'out', '--report', '-');
  t.is(status, 0);
  t.like(stateOf(at('out')), { policy: { verify: 'std', onFailure: 'log', strict: true, debug: true } });
  t.is(JSON.parse(stdout).sites[0].evidence, 'dwarf');
  t.is(stateOf(at('till')).status, 'not-hardened');
});

test.serial('--counts gives calls, set sizes and unused map variables', async (t) => {
  const { vtv } = await workspace('till');
  const { stdout } = await vtv('till', '--counts', '--quiet', '-o', '/dev/null');
  t.regex(stdout, /found: 2\n.*checked: 2\n(.*\n)*.*unused map variables: 3\n/);
  t.regex(stdout, /^ +3 +1 +shop::Payment$/m);
  t.regex(stdout, /^ +1 +unused +shop::Vault$/m);
});

test.serial('takes several files, keeps odd names, and goes on after a failure', async (t) => {
  const names = ['0123', '1e3', 'my app', '-x', 'check'];
  const { vtv, at } = await workspace(...names);
  mkdirSync(at('reports'));
  const outcome = await vtv('-q', '--report', 'reports', '0123', 'missing', '1e3', 'my app', '--', '-x', 'check');
  t.like(outcome, { status: 1, stdout: '', stderr: 'vtv-rewrite: error: missing: no such file or directory\n' });
  for (const name of names) {
    t.deepEqual(readFileSync(at(name)), readFileSync(at(names[0])), 'the same input gives the same output');
    t.is(stateOf(at(name)).status, 'intact');
    t.is(JSON.parse(readFileSync(at(`reports/${name}.json`), 'utf8')).sites.length, 2);
  }
});

test.serial('a file with the name of a command is given after -- or as a path', async (t) => {
  const { vtv, at } = await workspace('check', 'explain', 'inspect');
  t.is((await vtv('--', 'check')).status, 0);
  t.is((await vtv('./explain', 'inspect')).status, 0);
  for (const name of ['check', 'explain', 'inspect']) t.is(stateOf(at(name)).status, 'intact');
});

test.serial('-o may name a folder, or the input itself', async (t) => {
  const { vtv, at } = await workspace('a', 'b');
  mkdirSync(at('out'));
  t.is((await vtv('a', 'b', '-o', 'out')).status, 0);
  t.is((await vtv('a', '-o', './a')).status, 0);
  t.deepEqual(
    ['a', 'b', 'out/a', 'out/b'].map((name) => stateOf(at(name)).status),
    ['intact', 'not-hardened', 'intact', 'intact'],
  );
});

test.serial('a hardened file is left as it is, and so is its report', async (t) => {
  const { vtv, at } = await workspace('till');
  await vtv('till', '--on-failure', 'trap', '--report', 'report.json');
  const [hardened, report] = [readFileSync(at('till')), readFileSync(at('report.json'))];
  const again = await vtv('till', '--report', 'report.json', '-o', 'copy');
  t.is(again.status, 0);
  t.regex(again.stdout, /already hardened/);
  t.regex(again.stderr, /^vtv-rewrite: warning: till: it keeps .*--on-failure trap; .*\n$/);
  t.deepEqual(readFileSync(at('till')), hardened);
  t.deepEqual(readFileSync(at('copy')), hardened);
  t.deepEqual(readFileSync(at('report.json')), report);
});

test.serial('a file that needs no change gets a notice, and -o still gets its copy', async (t) => {
  const { vtv, at } = await workspace('till');
  await succeed(['gcc', fixture('rollout/plain.c'), '-o', at('plain')]);
  t.like(await vtv('plain', '-o', 'a'), { status: 0, stdout: 'plain -> a: no virtual calls found; left unchanged\n' });
  t.deepEqual(readFileSync(at('a')), readFileSync(at('plain')));
  t.is((await vtv('till', '--verify', 'none', '-o', 'b')).status, 0);
  t.deepEqual(readFileSync(at('b')), original);
  t.is(await succeed([at('b'), 'pay']), 'paid by card\n');
});

test.serial('--ignore exempts calls, and --min-coverage then writes nothing', async (t) => {
  const { vtv, at, cwd } = await workspace('till');
  writeFileSync(at('one'), 'fun:shop::checkout\n');
  writeFileSync(at('two'), '# stale\nfun:gone\n');
  const flags = ['--ignore', 'one', '--ignore', 'two', 'till', '--report', 'report.json', '--min-coverage'];
  const refused = await vtv(...flags, '50.5');
  t.is(refused.status, 1);
  t.regex(refused.stderr, /^vtv-rewrite: error: till: only 1 of 2 virtual calls checked \(50%\).*\n$/);
  t.deepEqual(readdirSync(cwd).sort(), ['one', 'till', 'two']);
  t.deepEqual(readFileSync(at('till')), original);

  const accepted = await vtv(...flags, '50%');
  t.like(accepted, { status: 0, stderr: 'vtv-rewrite: warning: two:2: fun:gone matches no virtual call\n' });
  t.regex(accepted.stdout, /1 call skipped\n +1: exempted by the rule fun:shop::checkout\n/);
  t.like(await run([at('till'), 'bad-pay', 'bad-print']), { signal: 'SIGABRT', stdout: 'paid by vault\n' });
});

const MISUSES: [words: string, complaint: RegExp][] = [
  ['', /name a file/],
  ['a --frobnicate', /Unknown argument: frobnicate/],
  ['a --verify always', /Invalid values/],
  ['a --strict=yes', /Argument unexpected for: strict/],
  ['a -o', /Not enough arguments/],
  ['a --min-coverage 101', /from 0 to 100/],
  ['a --threads many', /--threads needs a number/],
  ['a b -o c', /-o must name an existing folder/],
  ['a b --report c', /--report must name an existing folder/],
  ['a --report ./a', /would overwrite an input/],
  ['a -o c --report c', /two files would be written to c/],
  ['check a --strict', /Unknown argument: strict/],
];

test.serial('wrong usage is one line and exit 2, with nothing written', async (t) => {
  const { vtv, at, cwd } = await workspace('a', 'b');
  for (const [words, complaint] of MISUSES) {
    const { status, stdout, stderr } = await vtv(...words.split(' ').filter(Boolean));
    t.deepEqual([status, stdout, stderr.split('\n').length], [2, '', 2], words);
    t.regex(stderr, complaint);
  }
  t.deepEqual(readdirSync(cwd).sort(), ['a', 'b']);
  t.deepEqual(readFileSync(at('a')), original);
});

test.serial('--help and --version start no WebAssembly', async (t) => {
  const { at } = await workspace('a');
  writeFileSync(at('forbid.mjs'), `WebAssembly.Module = function () { throw new Error('compiled'); };`);
  const vtv = (word: string) => run([...COMMAND, word], { env: { NODE_OPTIONS: `--import=${at('forbid.mjs')}` } });
  t.like(await vtv('--version'), { status: 0, stdout: `${VERSION}\n` });
  t.regex((await vtv('--help')).stdout, /^Usage: vtv-rewrite[^]*--on-failure/);
  t.regex((await vtv(at('a'))).stderr, /compiled/, 'hardening does start it');
});

test.serial('a fault of our own is one line, with a stack trace only on request', async (t) => {
  const { at, cwd } = await workspace('till');
  const fault = `import crypto from 'node:crypto'; import { syncBuiltinESMExports } from 'node:module';
    crypto.createHash = () => { throw new TypeError('injected'); }; syncBuiltinESMExports();`;
  writeFileSync(at('fault.mjs'), fault);
  const vtv = (env = {}) => run([...COMMAND, 'till'], { cwd, env: { NODE_OPTIONS: '--import=./fault.mjs', ...env } });
  const { status, stderr } = await vtv();
  t.is(status, 1);
  t.regex(stderr, /^vtv-rewrite: error: till: internal error.*injected.*\n$/);
  t.regex((await vtv({ VTV_REWRITE_STACK: '1' })).stderr, /\n +at /);
  t.deepEqual(readFileSync(at('till')), original);
});

testWith('script')('a terminal gets colour unless NO_COLOR is set', async (t) => {
  const { shell } = await workspace();
  const onTerminal = async (value: string) =>
    (await shell(`TERM=xterm NO_COLOR=${value} script -qc "$* missing" /dev/null`)).stdout;
  t.true((await onTerminal('')).includes('\x1b[31merror:'));
  t.is((await onTerminal('1')).trim(), 'vtv-rewrite: error: missing: no such file or directory');
});

testWith('script')('progress shows on a terminal only, and is erased', async (t) => {
  const { shell, at } = await workspace();
  const script = `import { printLines, showProgress } from '${new URL('terminal.js', `file://${COMMAND[1]}`)}';
    showProgress('till', { phase: 'decoding', fraction: 0.5 }); printLines(['done']);`;
  writeFileSync(at('show.mjs'), script);
  const { stdout } = await shell('TERM=xterm script -qc "$1 show.mjs" /dev/null');
  t.is(stdout, '\r\x1b[Ktill: decoding 50%\r\x1b[Kdone\r\n');
  t.like(await shell('"$1" show.mjs'), { stdout: 'done\n', stderr: '' });
});
