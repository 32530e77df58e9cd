// What a hardened program does at a violation, natively, wherever its checks lie.
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import type { HardenOptions } from '../../src/index.js';
import { AS_NOBODY, IS_ROOT, SHOP, TILL } from '../cli/command.js';
import { run, scratchFolder, succeed, testWith } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';

const object = (source: string) => compile(['-O1', '-g', '-fPIC', '-c', source], { name: 'part.o' });
const [shop, till, handler] = [await object(SHOP), await object(TILL), await object(fixture('rollout/handler.cc'))];
const library = await compile(['-shared', shop], { name: 'libshop.so' });

/** Each returns a function that hardens the module with the calls, and gives the program's path. */
const LAYOUTS = {
  program: (extra: string[]) => linkTogether(extra),
  'static program': (extra: string[]) => linkTogether(['-static', ...extra]),
  library: async (extra: string[]) => async (options: HardenOptions) => {
    const folder = scratchFolder();
    const flags = [`-L${dirname(library)}`, '-lshop', `-Wl,-rpath,${folder}`, '-rdynamic'];
    await hardenFile(library, options, join(folder, 'libshop.so'));
    await succeed(['g++', till, ...extra, ...flags, '-o', join(folder, 'till')]);
    return join(folder, 'till');
  },
};

async function linkTogether(extra: string[]) {
  const path = await compile([shop, till, ...extra]);
  return async (options: HardenOptions) => (await hardenFile(path, options, join(scratchFolder(), 'till'))).path;
}

const VIOLATION =
  /^vtv: invalid vptr 0x\w+ \(vtable of N4shop5VaultE\) at \/\S+\+0x\w+ in shop::checkout: expected class shop::Payment \[build [\da-f]{16}\]\n$/;
const rootTest = IS_ROOT
  ? testWith('setpriv')
  : (title: string, body: () => void) => test.skip(`${title} (needs root)`, body);

// ava takes no test that is declared after a wait, so everything shared is built first.
const layouts = [];
for (const [layout, link] of Object.entries(LAYOUTS)) {
  const build = await link([]);
  layouts.push({ layout, link, build, logging: await build({ onFailure: 'log' }) });
}
const logging = await layouts[0].build({ onFailure: 'log', verify: 'std' });

test.serial('the attack works on the unhardened program', async (t) => {
  t.is(await succeed([await compile([shop, till]), 'bad-pay']), 'paid by vault\n');
});

for (const { layout, link, build, logging } of layouts) {
  test.serial(`${layout}: abort prints one line and dies, whatever the handler and the environment`, async (t) => {
    const folder = scratchFolder();
    const outcome = await run([await build({}), 'pay', 'catch-abort', 'bad-pay'], { env: { VTV_LOGS_DIR: folder } });
    t.like(outcome, { signal: 'SIGABRT', stdout: 'paid by card\n' });
    t.regex(outcome.stderr, VIOLATION);
  });

  test.serial(`${layout}: report prints the line, runs the handler, and dies when that returns`, async (t) => {
    const outcome = await run([await build({ onFailure: 'report' }), 'report-abort', 'bad-pay']);
    t.like(outcome, { signal: 'SIGABRT', stdout: 'reported\n' });
    t.regex(outcome.stderr, VIOLATION);
  });

  test.serial(`${layout}: trap dies without a word`, async (t) => {
    const outcome = await run([await build({ onFailure: 'trap' }), 'pay', 'bad-pay']);
    t.like(outcome, { signal: 'SIGILL', stdout: 'paid by card\n', stderr: '' });
  });

  test.serial(`${layout}: log reports each site once and goes on`, async (t) => {
    const { status, stdout, stderr } = await run([logging, 'bad-pay', 'bad-pay', 'bad-print', 'bad-pay']);
    t.is(status, 0);
    t.is(stdout, 'paid by vault\npaid by vault\nprinted on vault\npaid by vault\n');
    t.deepEqual(stderr.match(/(?<= in )shop::\w+/g), ['shop::checkout', 'shop::receipt']);
  });

  test.serial(`${layout}: VTV_LOGS_DIR gets a private file, named by program and pid`, async (t) => {
    const folder = join(scratchFolder(), 'logs');
    const { stdout, stderr } = await run([logging, 'pid', 'bad-pay'], { env: { VTV_LOGS_DIR: folder } });
    const file = join(folder, `vtv-till-${/pid (\d+)/.exec(stdout)![1]}.log`);
    t.is(stderr, '');
    t.regex(fs.readFileSync(file, 'utf8'), VIOLATION);
    t.deepEqual([fs.statSync(folder).mode & 0o777, fs.statSync(file).mode & 0o777], [0o700, 0o600]);
  });

  rootTest(`${layout}: a set-uid program ignores VTV_LOGS_DIR`, async (t) => {
    const [program, folder] = [await build({ onFailure: 'log' }), scratchFolder()];
    fs.chmodSync(dirname(program), 0o755);
    fs.chmodSync(folder, 0o777);
    const attack = () => run([...AS_NOBODY, program, 'euid', 'bad-pay'], { env: { VTV_LOGS_DIR: folder } });
    t.like(await attack(), { stdout: 'euid 65534\npaid by vault\n', stderr: '' });
    fs.chmodSync(program, 0o4755);
    const { stdout, stderr } = await attack();
    t.is(stdout, 'euid 0\npaid by vault\n');
    t.regex(stderr, VIOLATION);
    t.is(fs.readdirSync(folder).length, 1);
  });

  test.serial(`${layout}: --debug traces registrations and checks by name`, async (t) => {
    const { stdout, stderr } = await run([await build({ debug: true }), 'pay', 'pay']);
    t.is(stdout, 'paid by card\npaid by card\n');
    t.regex(stderr, /^vtv: registered vptr \S+ \(vtable of N4shop4CardE\) in the set of N4shop7PaymentE$/m);
    t.is(
      stderr.match(/^vtv: verified vptr \S+ \(vtable of N4shop4CardE\) .*expected class shop::Payment$/gm)?.length,
      2,
    );
  });

  test.serial(`${layout}: the program's own __vtv_verify_fail is called, and the call goes on`, async (t) => {
    const program = await (await link([handler]))({});
    t.like(await run([program, 'pay', 'bad-pay']), {
      status: 0,
      stdout: "paid by card\nhandler: a set, the vault's vptr\npaid by vault\n",
      stderr: '',
    });
  });
}

test.serial('a child logs under its own pid, and a correct run leaves no file', async (t) => {
  const env = { VTV_LOGS_DIR: scratchFolder() };
  await succeed([logging, 'pay'], { env });
  t.deepEqual(fs.readdirSync(env.VTV_LOGS_DIR), []);
  await succeed([logging, 'bad-pay', 'fork', 'bad-print'], { env });
  t.is(fs.readdirSync(env.VTV_LOGS_DIR).length, 2);
});

// `exec` keeps the shell's pid, so the script knows the log's name beforehand.
const OBSTACLES = {
  'a symlink as the file': 'mkdir logs; ln -s ../real/victim logs/vtv-till-$$.log',
  'a hard link as the file': 'mkdir logs; ln real/victim logs/vtv-till-$$.log',
  'a FIFO as the file': 'mkdir logs; mkfifo logs/vtv-till-$$.log',
  'a file that others can read': 'mkdir logs; install -m 644 /dev/null logs/vtv-till-$$.log',
  'a symlink as the folder': 'ln -s real logs',
  'a file as the folder': 'touch logs',
};

for (const [obstacle, script] of Object.entries(OBSTACLES)) {
  test.serial(`with ${obstacle}, the log goes to stderr`, async (t) => {
    const cwd = scratchFolder();
    fs.mkdirSync(join(cwd, 'real'));
    fs.writeFileSync(join(cwd, 'real/victim'), '', { mode: 0o600 });
    const env = { VTV_LOGS_DIR: 'logs/' };
    const { status, stderr } = await run(['sh', '-c', `${script}; exec "$0" bad-pay`, logging], { cwd, env });
    t.is(status, 0);
    t.regex(stderr, VIOLATION);
    t.deepEqual(fs.readdirSync(join(cwd, 'real')), ['victim']);
    t.is(fs.statSync(join(cwd, 'real/victim')).size, 0);
  });
}

test.serial('--strict refuses a function table that is built at run time', async (t) => {
  const program = await compile(['-O1', fixture('rollout/heap-table.cc')]);
  t.like(await run([(await hardenFile(program)).path]), { status: 0, stdout: '43 2\n', stderr: '' });
  const strict = await run([(await hardenFile(program, { strict: true })).path]);
  t.is(strict.signal, 'SIGABRT');
  t.regex(strict.stderr, /in use_device: expected /);
});
