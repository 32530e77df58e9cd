import fs from 'node:fs';
import test from 'ava';
import { InputError, runTrial } from '../../src/index.js';
import { AS_NOBODY, IS_ROOT, SHOP, TILL } from '../cli/command.js';
import { installCommand } from '../packaging/manual.js';
import { ROOT, run, succeed, testWith } from '../support/process.js';
import { compile, fixture } from '../support/programs.js';
import { INTACT, stateOf, treeWith, UNHARDENED } from '../tree/trees.js';

const TESTS = 'root/app pay print';
/** Succeeds in the second run only. */
const IS_SECOND_RUN = '{ [ -e once ] || ! touch once; }';
const other = await compile(['-O1', '-s', fixture('rollout/heap-table.cc')]);

/** A tree with a program under two names. In its scripts `vtv-rewrite` is the command, and /tmp is its own. */
async function stage() {
  const space = await treeWith('app');
  await space.prepare('ln root/app root/link; chmod 750 root/app; cp -a root plain; mkdir tmp');
  const env = { PATH: installCommand(space.cwd), TMPDIR: space.at('tmp') };
  return {
    ...space,
    script: (text: string) => run(['bash', '-c', text], { cwd: space.cwd, env }),
    trial: (command: string, ...flags: string[]) =>
      run(['vtv-rewrite', '-r', 'root', '--trial', command, ...flags], { cwd: space.cwd, env }),
    names: (folder: string) => fs.readdirSync(space.at(folder)).sort(),
  };
}

test.serial('a trial hardens a tree, sums up, and prints a command that gives the same files', async (t) => {
  const { at, trial, script, names } = await stage();
  for (const tree of ['root', 'plain']) fs.copyFileSync(other, at(`${tree}/un\x1bused`));
  const { status, stdout, stderr } = await trial(
    `ls root; printf half >/dev/stderr; env -i root/app pay; echo ' a line' >&2; root/app print`,
    ...['--profile', "the\nshop's records", '--report', 'reports', '--on-failure', 'trap'],
  );
  t.is(status, 0, stderr);
  t.regex(stderr, /step 2 of 4: .*\nhalf a line\n.*step 3 of 4/);
  t.true(stdout.startsWith('app\nlink\nun\x1bused\npaid'), stdout);
  t.regex(stdout, /before: \d+ class \(.*\n {2}after: .*\n[^]*1 file was never loaded.*\n {4}root\/un\\x1bused\n/);
  t.deepEqual(names('root'), ['app', 'link', 'un\x1bused']);
  t.deepEqual(names('tmp'), []);
  t.is(fs.statSync(at('root/app')).ino, fs.statSync(at('root/link')).ino);
  t.deepEqual(JSON.parse(fs.readFileSync(at('reports/link.json'), 'utf8')).policy, stateOf(at('root/app')).policy);
  t.is(stateOf(at('root/app')).policy?.onFailure, 'trap');
  const [records] = names("the\nshop's records");
  t.is(fs.readFileSync(at(`the\nshop's records/${records}`), 'utf8').match(/ vtable /g)?.length, 2);

  const repeat = /^ {2}(vtv-rewrite .*)$/m.exec(stdout)![1];
  t.like(await script(`mv root tried && mv plain root && ${repeat} && diff -r root tried`), { status: 0 });
});

test.serial('a trial of files keeps its records outside the tree, and can be repeated', async (t) => {
  const { at, script, names } = await stage();
  for (const tree of ['root', 'plain']) fs.copyFileSync(other, at(`${tree}/unused`));
  const { stdout } = await script(`ln -s root/app alias; vtv-rewrite alias root/unused --trial '${TESTS}'`);
  t.like(stateOf(at('root/app')), INTACT);
  t.deepEqual(names('root'), ['app', 'link', 'unused']);
  const repeat = /^ {2}(vtv-rewrite .*)$/m.exec(stdout)![1];
  t.like(await script(`mv root tried && mv plain root && ${repeat} && diff -r root tried`), { status: 0 });
});

test.serial('earlier records count, and a log of another user is read', async (t) => {
  const { at, cwd, trial, prepare, names } = await stage();
  fs.copyFileSync(other, at('root/other'));
  await prepare('cp -a root again; chmod 755 root/app');
  fs.chmodSync(cwd, 0o755);
  const user = IS_ROOT ? AS_NOBODY.join(' ') : '';
  t.like(await trial(`${user} ${TESTS} 2>/dev/null`, '--profile', 'records'), { status: 0 });
  await prepare('rm -r root; mv again root');
  const { status, stdout } = await trial('root/other', '--profile', 'records');
  t.is(status, 0);
  t.notRegex(stdout, /never loaded/);
  t.is(names('records').length, 2);
});

const FAILURES: Record<string, [command: string, complaint: RegExp, ...flags: string[]]> = {
  'the first run fails': [`${TESTS}; exit 3`, /status 3 on the trial files/],
  'no file is loaded': ['true', /loaded none of the files/],
  'the second run fails': [`${TESTS}; ! ${IS_SECOND_RUN}`, /status 1 on the hardened files/],
  'the second run logs a violation': [
    `${TESTS}; ${IS_SECOND_RUN} && root/app bad-pay; true`,
    /invalid vptr[^]*met 1 violation/,
    '--on-failure=log',
  ],
  'the command strips a trial file': [`${TESTS}; strip root/app`, /root\/app: altered during the trial/],
  'the command removes a file': [`${TESTS}; rm root/link`, /root\/link: removed during the trial/],
  'SIGTERM arrives': ['kill $PPID; sleep 600; true', /stopped by SIGTERM; the originals are back/],
  'SIGINT arrives in the second run': [
    `${TESTS}; ! ${IS_SECOND_RUN} || { kill -INT $PPID; sleep 600; }`,
    /stopped by SIGINT/,
  ],
};

for (const [title, [command, complaint, ...flags]] of Object.entries(FAILURES)) {
  test.serial(`the very originals are back if ${title}`, async (t) => {
    const { at, trial, snapshot } = await stage();
    const before = await snapshot();
    const { status, stderr } = await trial(command, '--profile', 'root/records', ...flags);
    t.is(status, 1);
    t.regex(stderr, complaint);
    t.is(await snapshot(), before);
    t.like(stateOf(at('root/app')), UNHARDENED);
  });
}

test.serial('a file that cannot be hardened fails the trial before the command runs', async (t) => {
  const { at, trial, snapshot, prepare } = await stage();
  await prepare('head -c 3000 root/app >root/cut');
  const before = await snapshot();
  const { status, stderr } = await trial('touch ran');
  t.deepEqual([status, fs.existsSync(at('ran')), await snapshot()], [1, false, before]);
  t.regex(stderr, /error: root\/cut: [^]*1 file could not be hardened/);
});

test.serial('a file that the command rebuilds stays, and its original is not lost', async (t) => {
  const { at, trial } = await stage();
  const { status, stderr } = await trial(`${TESTS}; install ${other} root/app`);
  t.is(status, 1);
  t.deepEqual(fs.readFileSync(at('root/app')), fs.readFileSync(other));
  const copy = /root\/app: replaced during the trial.* kept as (.*)/.exec(stderr)![1];
  for (const path of [copy, at('root/link')]) t.deepEqual(fs.readFileSync(path), fs.readFileSync(at('plain/app')));
});

for (const [killed, next] of [
  ['-r root', 'root/app -o /dev/null'],
  ['root/app', '-r root --verify none'],
]) {
  test.serial(`after SIGKILL of a trial of ${killed}, check fails until a run restores the originals`, async (t) => {
    const { script, snapshot } = await stage();
    const before = await snapshot();
    await script(`vtv-rewrite ${killed} --trial '${TESTS}; ! ${IS_SECOND_RUN} || kill -9 $PPID'`);
    for (const operand of ['-r root', 'root/app']) {
      const { status, stderr } = await script(`vtv-rewrite check ${operand}`);
      t.is(status, 1);
      t.regex(stderr, /a trial is running or was killed/);
    }
    t.regex((await script(`vtv-rewrite ${next}`)).stderr, /undoing a trial that was killed/);
    t.is(await snapshot(), before);
  });
}

test.serial('while a trial runs, other runs on its files are refused', async (t) => {
  const { trial } = await stage();
  const rivals = ['-r root --trial true', '-r .', 'root/app'].map((words) => `! vtv-rewrite -q ${words}`);
  const { status, stderr } = await trial(`${TESTS}; ${IS_SECOND_RUN} || { ${rivals.join(' && ')}; }`);
  t.is(status, 0, stderr);
  t.is(stderr.match(/a trial is running, and holds/g)?.length, rivals.length);
});

test.serial("a trial's folder that came with a tree can restore nothing outside it", async (t) => {
  const { at, vtv } = await stage();
  const kept = at(`root/.vtv-trial/originals/${'0'.repeat(64)}`);
  fs.mkdirSync(at('root/.vtv-trial/originals'), { recursive: true });
  fs.writeFileSync(kept, '');
  fs.writeFileSync(`${kept}.json`, JSON.stringify({ names: ['../outside'], replacement: '' }));
  const { status, stderr } = await vtv('-r', 'root');
  t.deepEqual([status, fs.existsSync(at('outside')), fs.existsSync(kept)], [1, false, true]);
  t.regex(stderr, /\.json is damaged/);
});

test.serial('senseless flags are usage errors', async (t) => {
  const { trial } = await stage();
  for (const flag of ['--output=copy', '--record', '--verify=none', '--counts', '--report=-', '--trial= '])
    t.is((await trial('true', flag)).status, 2, flag);
});

test.serial('a profile that fits no file of a tree is refused, and one that was applied before is not', async (t) => {
  const { at, vtv, trial, snapshot } = await stage();
  fs.writeFileSync(at('stale'), 'vtv: seen 5d1c0e8a9b7f3a42+0x11f6 table\n');
  const before = await snapshot();
  const { status, stderr } = await vtv('-r', 'root', '--profile', 'stale');
  t.deepEqual([status, await snapshot()], [1, before]);
  t.regex(stderr, /root: no record in stale is of any/);
  await trial(TESTS, '--profile', 'records');
  t.like(await vtv('-r', 'root', '--profile', 'records'), { status: 0 });
});

test.serial('the library can be aborted while it hardens, and gives the result of a trial', async (t) => {
  const { at, snapshot } = await stage();
  const [before, command] = [await snapshot(), `${at('root/app')} pay >/dev/null`];
  const stop = new AbortController();
  const onProgress = ({ done }: { done: number }) => void (done > 0 && stop.abort(new InputError('enough')));
  await t.throwsAsync(runTrial([at('root')], command, { signal: stop.signal, onProgress }), { message: 'enough' });
  t.is(await snapshot(), before);

  const steps: string[] = [];
  const profile = [at('records')];
  const result = await runTrial([at('root'), at('root/app')], command, { profile, onStep: (step) => steps.push(step) });
  t.deepEqual(steps, ['preparing', 'recording', 'hardening', 'confirming']);
  t.like(result, { profile, neverLoaded: [], after: { class: 2 }, trees: { length: 1 } });
});

testWith('cmake', 'make')('vtv_trial hardens by the tests, and a later build keeps that', async (t) => {
  const { at, cwd } = await stage();
  const project = [
    'cmake_minimum_required(VERSION 3.17)',
    'project(till CXX)',
    `include("${ROOT}/cmake/VtvHarden.cmake")`,
    `add_library(shop SHARED "${SHOP}")`,
    `add_executable(till "${TILL}")`,
    'target_link_libraries(till shop)',
    'enable_testing()',
    'add_test(NAME pays COMMAND till pay)',
    'vtv_trial(harden TARGETS till shop PROFILE records REPORT reports)',
  ];
  fs.writeFileSync(at('CMakeLists.txt'), project.join('\n'));
  await succeed(['cmake', '-G', 'Unix Makefiles', '-B', 'build', '-DCMAKE_CXX_COMPILER_WORKS=1'], { cwd });
  t.regex(await succeed(['make', '-C', 'build', 'harden'], { cwd }), /tests passed[^]*tests passed[^]*trial passed/);
  t.notRegex(await succeed(['make', '-C', 'build', 'all', 'harden'], { cwd }), /Linking|trial passed/);
  t.like(stateOf(at('build/libshop.so')), INTACT);
  t.true(fs.existsSync(at('build/reports/libshop.so.json')));
});
