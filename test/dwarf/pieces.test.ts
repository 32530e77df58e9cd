// DWARF is read in pages. These cross their borders, outgrow their cache, and lie past 4 GiB.
import { randomBytes } from 'node:crypto';
import { copyFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { openDebugInfo } from '../../src/dwarf/debug-info.js';
import { PageCache } from '../../src/dwarf/files/pages.js';
import { DebugSection } from '../../src/dwarf/files/section.js';
import { readElf } from '../../src/dwarf/files/debug-files.js';
import { MEBIBYTE } from '../../src/support/allowance.js';
import { asSource } from '../../src/support/byte-source.js';
import { GIB, prependUnit, SKIPPED_UNIT } from '../limits/holes.js';
import { compile, load, newFolder, run, SHAPES, spell, splitFilesOf, symbolsOf, testWith } from './programs.js';

/** Some of each kind of answer. */
function answersOf(path: string, symbols: ReadonlyMap<string, number>) {
  const warnings: string[] = [];
  const info = openDebugInfo(readElf(path), { path, warn: (message) => warnings.push(message) })!;
  const classes = [...info.classes()].map(({ mangledName, fields }) => [mangledName, fields.length]);
  const places = [...symbols].map(([name, address]) => [
    spell(info.globalNamed(name)),
    spell(info.globalAt(address)?.type),
    info.lineAt(address),
    info.functionsAt(address).map((found) => found.variablesAt(address).map(({ type }) => spell(type))),
  ]);
  return { answers: { classes, places }, warnings };
}

function expectSameAnswers(t: import('ava').ExecutionContext, path: string, change: () => void): void {
  const symbols = symbolsOf(path);
  const { answers } = answersOf(path, symbols);
  t.true(answers.classes.length > 3);
  change();
  t.deepEqual(answersOf(path, symbols), { answers, warnings: [SKIPPED_UNIT] });
}

test('a section that is larger than the cache reads the same in any order', (t) => {
  const bytes = Buffer.from(new Uint32Array(20 * MEBIBYTE).map((_, index) => index).buffer);
  const section = new DebugSection('.debug_str', asSource(bytes), new PageCache());
  const indexes = Array.from({ length: 100_000 }, (_, step) => (step * 7_654_321) % (20 * MEBIBYTE));
  t.is(indexes.filter((index) => section.readerAt(4 * index).u32() !== index).length, 0);
});

test('a value may be longer than a page, but not than its share of the section', (t) => {
  const section = new DebugSection('.debug_str', asSource(Buffer.from(`${'a'.repeat(50_000)}\0`)), new PageCache());
  t.is(section.parse(10, (reader) => reader.cString()).length, 49_990);
  for (const size of [100, 30_000])
    t.throws(() => section.slice(10, size).parse(0, (reader) => reader.cString()), { message: /has no end/ });
});

test('a name and an entry may be longer than a page', (t) => {
  const [source, name] = [join(newFolder(), 'long.cc'), 'N'.repeat(40_000)];
  writeFileSync(source, `struct ${name} { virtual ~${name}() {} } object; int after; int main() {}`);
  // The second flag keeps the names within their entries.
  for (const flags of ['-g', '-g -fno-merge-debug-strings']) {
    run('g++', ...flags.split(' '), source, '-o', `${source}.out`);
    const { info, warnings } = load(`${source}.out`);
    t.deepEqual([spell(info.globalNamed('object')), spell(info.globalNamed('after')), warnings], [name, 'scalar4', []]);
  }
});

test('units may lie past 4 GiB of their section', (t) => {
  const path = compile('g++', '-g -gdwarf64 -O2', SHAPES);
  expectSameAnswers(t, path, () => prependUnit(path, '.debug_info', 5 * GIB));
});

testWith('dwp')("a package's offsets may have wrapped at 4 GiB", (t) => {
  const path = compile('g++', '-gdwarf-4 -gsplit-dwarf -O2', SHAPES);
  run('dwp', '-o', `${path}.dwp`, ...splitFilesOf(path));
  run('rm', ...splitFilesOf(path));
  const symbols = symbolsOf(path);
  const before = answersOf(path, symbols);
  t.true(before.answers.classes.length > 3);
  prependUnit(`${path}.dwp`, '.debug_info.dwo', 4 * GIB);
  t.deepEqual(answersOf(path, symbols), before);
});

for (const method of ['zlib', 'zstd'].filter((name) => run('objcopy', '--help').includes(name))) {
  test.serial(`a large ${method} section needs no room in the temporary folder, and leaves nothing there`, (t) => {
    const [original, temporary, former] = [compile('g++', '-g -O2', SHAPES), newFolder(), { ...process.env }];
    t.teardown(() => void (former.TMPDIR ? (process.env.TMPDIR = former.TMPDIR) : delete process.env.TMPDIR));
    for (const folder of [temporary, join(temporary, 'missing')]) {
      const path = join(newFolder(), 'program');
      copyFileSync(original, path);
      expectSameAnswers(t, path, () => {
        prependUnit(path, '.debug_info', 20 * MEBIBYTE, randomBytes(3 * MEBIBYTE));
        run('objcopy', `--compress-debug-sections=${method}`, path);
        process.env.TMPDIR = folder;
      });
    }
    t.deepEqual(readdirSync(temporary), []);
  });
}
