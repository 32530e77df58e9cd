// Recorded runs, from the trial file to the checks that rest on them.
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { check, harden, hardenTree, InputError, type Report } from '../../src/index.js';
import { formatSummary } from '../../src/report/summary.js';
import { COMMAND } from '../cli/command.js';
import { run, scratchFolder, succeed, testWith } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';
import { listSymbols, toolsFor } from '../support/toolchains.js';

const library = await compile(['-O1', '-shared', '-fPIC', fixture('profile/parts.cc')], { name: 'libparts.so' });
const linking = [`-L${dirname(library)}`, '-lparts', `-Wl,-rpath,${dirname(library)}`, '-pthread'];
const program = await compile(['-O1', fixture('profile/main.cc'), ...linking]);
const otherBuild = await compile(['-O2', fixture('profile/main.cc'), ...linking]);
const symbols = await listSymbols(program, '--demangle');
const fresh = (name: string) => join(scratchFolder(), name);
const trial = (await hardenFile(program, { record: true }, fresh('trial'))).path;

async function record(...actions: string[]): Promise<string> {
  const folder = fresh('records');
  await run([trial, ...actions], { env: { VTV_LOGS_DIR: folder } });
  return folder;
}

const withProfile = (...profile: string[]) => hardenFile(program, { profile }, fresh('app'));
const linesIn = (folder: string) =>
  fs.readdirSync(folder).flatMap((name) => fs.readFileSync(join(folder, name), 'utf8').trimEnd().split('\n'));

function siteIn({ sites }: Report, name: string) {
  const { address, size } = symbols.find((symbol) => symbol.name.split('(')[0] === name)!;
  return sites.find((site) => Number(site.address) >= address && Number(site.address) < address + size)!;
}

async function outcomes(path: string, ...actions: string[]) {
  const results = await Promise.all(actions.map((action) => run([path, action])));
  return results.map(({ stdout, signal }) => signal ?? (stdout.includes('HIJACKED') ? 'hijacked' : 'ran'));
}

test.serial('a trial file stops nothing, behaves as the original, and says what it is', async (t) => {
  const actions = ['plain', 'hook', 'generate', 'thread', 'fork'];
  const { stdout, stderr } = await run([trial, ...actions], { env: { VTV_LOGS_DIR: fresh('records') } });
  t.deepEqual([stdout, stderr], [await succeed([program, ...actions]), '']);
  t.deepEqual(await outcomes(trial, 'mock-unrelated'), ['hijacked']);
  t.like(check(fs.readFileSync(trial)), { status: 'intact', policy: { record: true, onFailure: 'log' } });
});

test.serial('a call that saw only real vtables becomes a virtual call of their highest class', async (t) => {
  t.deepEqual(await outcomes((await withProfile()).path, 'callback', 'unrelated'), ['hijacked', 'hijacked']);
  const { path, report } = await withProfile(await record('plain', 'crash'));
  t.like(siteIn(report, 'use'), { check: 'class', class: 'Filter', evidence: 'profile' });
  t.like(siteIn(report, 'read_from'), { check: 'table' });
  t.like(siteIn(report, 'use_in_child'), { check: 'table', evidence: 'shape' });
  t.true(formatSummary(report).includes('  by the profile, 1 call tightened and 0 relaxed'));
  t.deepEqual(await outcomes(path, 'unseen', 'own', 'callback', 'unrelated'), ['ran', 'ran', 'SIGABRT', 'SIGABRT']);
});

test.serial("a vtable of the program's own that derives from a library's class gives that class", async (t) => {
  const { path, report } = await withProfile(await record('own'));
  t.like(siteIn(report, 'use'), { check: 'class', class: 'Filter' });
  t.deepEqual(await outcomes(path, 'unseen'), ['ran']);
});

test.serial('the records of children, threads and several runs merge, each line once', async (t) => {
  const [first, second] = [await record('fork'), await record('thread', 'plain', 'plain', 'unseen')];
  t.is(linesIn(second).filter((line) => !line.includes('loaded')).length, 3);
  const { report } = await withProfile(first, second);
  for (const name of ['use', 'use_in_child', 'use_in_thread']) t.is(siteIn(report, name).evidence, 'profile', name);
});

test.serial('a sandbox that refuses the folder is asked once, and the records go to stderr', async (t) => {
  const sandboxed = await compile(['-O1', fixture('profile/sandboxed.cc'), ...linking]);
  const { path } = await hardenFile(sandboxed, { record: true }, fresh('trial'));
  const { stdout, stderr } = await run([path], { env: { VTV_LOGS_DIR: fresh('records') } });
  t.deepEqual([await succeed([sandboxed]), stdout], ['0\n', '1\n']);
  t.is(stderr.match(/^vtv: seen .* vtable /gm)?.length, 2);
});

for (const [merger, flags] of [
  ['the compiler', ['-s', '-fno-ipa-icf']],
  ['the linker', ['-ffunction-sections', '-fno-ipa-icf', '-fuse-ld=gold', '-Wl,--icf=all']],
] as const) {
  const title = `a call that ${merger} has merged passes the class that no run met, but no forged table`;
  testWith(...toolsFor('g++', [...flags]))(title, async (t) => {
    const merged = await compile(['-Os', ...flags, fixture('profile/shared-code.cc')]);
    const records = fresh('records');
    await run([(await hardenFile(merged, { record: true })).path, 'circle'], { env: { VTV_LOGS_DIR: records } });
    const { path } = await hardenFile(merged, { profile: [records] });
    t.is(await succeed([path, 'ledger']), '8\nledger\n');
    t.regex((await run([merged, 'circle', 'attack'])).stdout, /HIJACKED/);
    t.is((await run([path, 'circle', 'attack'])).signal, 'SIGABRT');
  });
}

test.serial('one sighting of anything else keeps a call at table', async (t) => {
  t.is(siteIn((await withProfile(await record('plain', 'callback'))).report, 'use').check, 'table');
});

test.serial('a mock gets the least relaxation that lets it pass, and stays checked', async (t) => {
  t.deepEqual(await outcomes(program, 'mock-method', 'mock-unrelated'), ['hijacked', 'hijacked']);
  t.deepEqual(await outcomes((await withProfile()).path, 'hook'), ['SIGABRT']);
  const { path, report } = await withProfile(await record('hook'));
  // One call saw a hook and the other a copy, and both are calls of Filter.
  for (const name of ['apply_mock', 'cost_of_mock'])
    t.like(siteIn(report, name), { check: 'class', relaxations: ['constant', 'copied', 'hooked'] });
  t.deepEqual(await outcomes(path, 'hook', 'generate', 'mock-method', 'mock-unrelated'), [
    'ran',
    'SIGABRT',
    'SIGABRT',
    'SIGABRT',
  ]);
  t.deepEqual(await outcomes((await withProfile(await record('generate'))).path, 'generate', 'hook'), [
    'ran',
    'SIGABRT',
  ]);
});

test.serial('a vptr that nothing admits gets a warning, and no relaxation', async (t) => {
  const { path, report } = await withProfile(await record('mock-method'));
  t.regex(report.warnings.join(), new RegExp(`the call at ${siteIn(report, 'apply_mock').address} met a vptr`));
  t.deepEqual(await outcomes(path, 'mock-method'), ['SIGABRT']);
});

test.serial('records may be joined, saved on Windows, and used on the stripped file', async (t) => {
  const [file, stripped] = [fresh('app.profile'), fresh('stripped')];
  fs.writeFileSync(file, `\ufeff# ours\r\n${linesIn(await record('plain')).join('\r\n')}`, 'utf16le');
  await succeed(['strip', program, '-o', stripped]);
  t.is(siteIn((await hardenFile(stripped, { profile: [file] })).report, 'use').class, 'Filter');
});

test.serial('a record that was cut short gives no class', async (t) => {
  const file = fresh('app.profile');
  const whole = linesIn(await record('plain')).find((line) => line.includes('6Filter'))!;
  fs.writeFileSync(file, `${whole}\n${whole.slice(0, -4)}`);
  t.is(siteIn((await withProfile(file)).report, 'use').check, 'table');
});

test.serial("another build's records, and a missing profile, are refused by name", async (t) => {
  const [records, output] = [await record('plain'), fresh('out')];
  const { status, stderr } = await run([...COMMAND, otherBuild, '--profile', records, '-o', output]);
  t.deepEqual([status, fs.existsSync(output)], [1, false]);
  t.true(stderr.includes(`${otherBuild}: no record in ${records} is of this build`), stderr);
  await t.throwsAsync(harden(fs.readFileSync(program), { profile: ['nowhere'] }), {
    instanceOf: InputError,
    message: 'the profile nowhere cannot be read: no such file or directory',
  });
  t.is((await run([...COMMAND, program, '--profile', records, '--record', '-o', output])).status, 2);
});

test.serial('in a tree, a file with no records is hardened without', async (t) => {
  const tree = scratchFolder();
  fs.copyFileSync(program, join(tree, 'recorded'));
  fs.copyFileSync(otherBuild, join(tree, 'other'));
  await hardenTree(tree, { profile: [await record('plain')] });
  t.deepEqual(await outcomes(join(tree, 'recorded'), 'callback'), ['SIGABRT']);
  t.is(check(fs.readFileSync(join(tree, 'other'))).status, 'intact');
});
