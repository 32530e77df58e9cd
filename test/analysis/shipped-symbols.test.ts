import fs from 'node:fs';
import test from 'ava';
import { withShippedSymbols } from '../../src/analysis/shipped-symbols.js';
import { Module } from '../../src/elf/module.js';
import { harden, InputError, inspect, type InspectOptions } from '../../src/index.js';
import { run, testWith } from '../support/process.js';
import { fixture } from '../support/programs.js';
import { treeWith } from '../tree/trees.js';

const { vtv, at, prepare } = await treeWith();
await prepare(`g++ -O1 -Wl,--build-id '${fixture('symbols/inline_constructor.cc')}' -o named
  objcopy --only-keep-debug named symbols; strip named -o bare
  nm --format=posix --defined-only named | awk '$2 ~ /^[TtD]$/ { print $1 }' > strong
  objcopy -S --keep-symbols=strong symbols selection`);

const read = (name: string) => fs.readFileSync(at(name));
const view = async (name: string, options: InspectOptions = {}) =>
  (await inspect(read(name), { path: at(name), ...options })).sites.map((site) => [
    site.check,
    site.class,
    site.function,
  ]);
/** The stripped program, with what a command writes as its MiniDebugInfo. */
const embed = (command: string) =>
  prepare(`${command} > mini.xz; objcopy --add-section .gnu_debugdata=mini.xz bare packed`);

test.serial('a debug file with only symbols counts as symbols: given, linked or in a tree', async (t) => {
  const expected = await view('named');
  t.notDeepEqual(await view('bare'), expected);
  t.deepEqual(await view('bare', { debugFile: at('symbols') }), expected);
  await prepare('objcopy --add-gnu-debuglink=symbols bare linked; cp bare root/app; cp symbols root/elsewhere');
  t.deepEqual(await view('linked'), expected);
  const { status, stderr } = await vtv('-r', 'root', '--report', 'reports');
  t.is(status, 0);
  t.regex(stderr, /warning: root\/app: debug file root\/elsewhere holds no DWARF, only symbols\n$/);
  t.deepEqual(JSON.parse(read('reports/app.json').toString()).sites, (await inspect(read('named'))).sites);
});

test.serial('other threads see the same symbols', async (t) => {
  const { stdout } = await vtv('inspect', 'bare', '--debug-file', 'symbols', '--threads', '2', '--format', 'json');
  t.deepEqual(JSON.parse(stdout).sites, (await inspect(read('named'))).sites);
});

test.serial("a debug file's names stay out of the hardened file", async (t) => {
  const { bytes } = await harden(read('bare'), { debugFile: at('symbols') });
  t.false(bytes.includes('costOf'));
  t.true((await harden(read('named'))).bytes.includes('costOf'));
});

test.serial('nothing follows from a name that a selection of symbols lacks', async (t) => {
  const open = (name: string) => withShippedSymbols(new Module(read('bare')), { debugFile: at(name) }, t.fail);
  t.true((await open('symbols')).hasLocalNames());
  t.false((await open('selection')).hasLocalNames());
  const sites = await view('bare', { debugFile: at('selection') });
  t.deepEqual(
    sites.find((site) => site[2] === 'costOf(Task*)'),
    ['class', 'Task', 'costOf(Task*)'],
  );
  t.not(sites.find((site) => site[2] === 'Outer::run(Task*)')![1], 'Task');
  t.is((await vtv('bare', '--debug-file', 'selection', '-o', 'out')).status, 0);
  t.like(await run([at('out')]), { status: 0, stdout: 'built\n5\n' });
});

testWith('xz')('MiniDebugInfo counts as symbols, and still serves once the file is hardened', async (t) => {
  await embed('xz < symbols');
  t.deepEqual(await view('packed'), await view('named'));
  t.like(await vtv('packed', '-o', 'out'), { status: 0, stderr: '' });
  t.like(await run([at('out')]), { status: 0, stdout: 'built\n5\n' });
  t.notRegex(await prepare('readelf -SW out'), /\.symtab/, 'it would hide MiniDebugInfo from elfutils');
  t.true((await inspect(read('out'))).hardened!.sites.some((site) => site.function === 'costOf(Task*)'));
});

testWith('xz')('MiniDebugInfo that is damaged, or describes other code, is ignored with a warning', async (t) => {
  await prepare('objcopy --change-section-address .text+16 symbols moved');
  for (const [command, cause] of [
    ['echo text', /cannot be decompressed/],
    ['true', /cannot be decompressed/],
    ['xz < symbols | head -c 200', /cannot be decompressed/],
    ['echo text | xz', /not an ELF file/],
    ['xz < moved', /not where the binary's is/],
  ] as const) {
    await embed(command);
    const { warnings, sites } = await inspect(read('packed'));
    t.regex(warnings.join(), /^ignoring the symbols in \.gnu_debugdata: /, command);
    t.regex(warnings.join(), cause, command);
    t.deepEqual(sites, (await inspect(read('bare'))).sites);
  }
});

testWith('xz')('MiniDebugInfo that unpacks past its limit fails the file', async (t) => {
  await embed('head -c 20M /dev/zero | xz -0');
  await t.throwsAsync(inspect(read('packed')), {
    instanceOf: InputError,
    message: /too many bytes in \.gnu_debugdata/,
  });
});
