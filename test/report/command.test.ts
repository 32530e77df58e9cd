import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { renderText } from '../../src/report/text-tree.js';
import { run, scratchFolder, succeed, testWith } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';
import { compileHostile, compileZoo, HOSTILE, INSPECT, inspectFile } from './samples.js';

const zoo = await compileZoo(['-g']);
const original = readFileSync(zoo);

test.serial('text is the default, and the file stays as it is', async (t) => {
  t.regex(
    await succeed([...INSPECT, zoo]),
    /^zoo: executable, not hardened\n {2}10 classes.*\n {2}3 of 3 virtual calls would be checked/,
  );
  t.deepEqual(readFileSync(zoo), original);
});

test.serial('the extension of -o chooses the format, unless --format does', async (t) => {
  const written = async (name: string, ...flags: string[]) => {
    const path = `${scratchFolder()}/${name}`;
    t.is(await succeed([...INSPECT, zoo, '-o', path, ...flags]), '');
    return readFileSync(path, 'utf8');
  };
  t.deepEqual(JSON.parse(await written('a.json')), await inspectFile(zoo));
  t.regex(await written('a.HTML'), /^<!doctype html>/);
  t.regex(await written('a.gv'), /^digraph/);
  t.regex(await written('a.json', '--format', 'text'), /^zoo: executable/);
});

test.serial('JSON keeps hostile names exactly, and prints no control character', async (t) => {
  const json = await succeed([...INSPECT, await compileHostile(), '--format', 'json']);
  t.notRegex(json.replaceAll('\n', ''), /\p{Cc}/u);
  t.true(JSON.parse(json).sites[0].class.includes(HOSTILE));
});

test.serial('--debug-file gives a stripped file its source lines', async (t) => {
  await succeed(['objcopy', '--only-keep-debug', zoo, `${zoo}.dwarf`]);
  await succeed(['strip', zoo, '-o', `${zoo}.bare`]);
  t.notRegex(await succeed([...INSPECT, `${zoo}.bare`]), /zoo\.cc/);
  t.regex(await succeed([...INSPECT, `${zoo}.bare`, '--debug-file', `${zoo}.dwarf`]), /zoo\.cc:\d+/);
});

test.serial('a saved report is drawn as the file was, and says that it is one', async (t) => {
  writeFileSync(`${zoo}.json`, `\ufeff${JSON.stringify(await inspectFile(zoo))}`, 'utf16le');
  const saved = await succeed([...INSPECT, `${zoo}.json`]);
  t.regex(saved, /^zoo.json: executable, saved report\n/);
  const fromClasses = (text: string) => text.slice(text.indexOf('\nClasses'));
  t.is(fromClasses(saved), fromClasses(renderText(await inspectFile(zoo), 'zoo')));
});

test.serial('--profile and --close-tables show what hardening would make of them', async (t) => {
  const stripped = await compile(['-O1', '-s', '-fno-rtti', '-fno-exceptions', fixture('tree/nameless.cc')]);
  const records = scratchFolder();
  await run([(await hardenFile(stripped, { record: true })).path], { env: { VTV_LOGS_DIR: records } });
  const { report } = await hardenFile(stripped, { profile: [records], closeTables: true });
  const flags = ['--format', 'json', '--profile', records, '--close-tables'];
  t.deepEqual(JSON.parse(await succeed([...INSPECT, stripped, ...flags])), JSON.parse(JSON.stringify(report)));
  t.notDeepEqual(report.summary.checked, (await inspectFile(stripped)).summary.checked);
});

testWith('script')('a terminal gets colour, unless NO_COLOR is set', async (t) => {
  const command = ['script', '-qec', [...INSPECT, zoo].map((word) => `'${word}'`).join(' '), '/dev/null'];
  const onTerminal = (NO_COLOR: string) => succeed(command, { env: { TERM: 'xterm', NO_COLOR } });
  t.true((await onTerminal('')).includes('\x1b[1mClasses'));
  t.regex(await onTerminal('1'), /^Classes\r$/m);
});

test.serial('wrong usage exits 2, and cannot overwrite the input', async (t) => {
  symlinkSync(zoo, `${zoo}.link`);
  for (const words of [[], [zoo, zoo], [zoo, '--format', 'pdf'], [zoo, '-o', `${zoo}.link`]]) {
    t.like(await run([...INSPECT, ...words]), { status: 2, stdout: '' });
  }
  t.deepEqual(readFileSync(zoo), original);
});

test.serial('a file that is no ELF gets one line that names it', async (t) => {
  const path = import.meta.filename;
  t.like(await run([...INSPECT, path]), { status: 1, stderr: `vtv-rewrite: error: ${path}: not an ELF file\n` });
});
