// Where split DWARF is looked for, and when it is not believed. queries.test.ts reads each of its formats.
import { copyFileSync, cpSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test, { type ExecutionContext } from 'ava';
import { Random } from '../../scripts/generate/random.js';
import { ElfFile } from '../../src/elf/file.js';
import {
  CLANG,
  classOf,
  compile,
  load,
  newFolder,
  open,
  type Opened,
  run,
  SHAPES,
  splitFilesOf,
  symbolsOf,
  testWith,
} from './programs.js';

const built = compile('g++', '-O1 -gdwarf-4 -gsplit-dwarf', SHAPES);
const main = symbolsOf(built).get('main')!;
const template = newFolder();
cpSync(dirname(built), template, { recursive: true });
rmSync(dirname(built), { recursive: true });

/** A copy of the build folder, which is no longer where the compiler left it. */
function moved(): string {
  const folder = newFolder();
  cpSync(template, folder, { recursive: true });
  return join(folder, 'program');
}

function packed(): string {
  const path = moved();
  run('dwp', '-o', `${path}.dwp`, ...splitFilesOf(path));
  splitFilesOf(path).forEach((part) => rmSync(part));
  return path;
}

function assertComplete(t: ExecutionContext, { info, warnings }: Opened) {
  t.deepEqual(warnings, []);
  t.is(info!.functionsAt(main)[0].name, 'main');
}

test('finds .dwo files beside a program that has moved', (t) => {
  assertComplete(t, open(moved()));
});

test('takes a package as the debug file', (t) => {
  const path = packed();
  const debugFile = join(newFolder(), 'types');
  renameSync(`${path}.dwp`, debugFile);
  assertComplete(t, open(path, { debugFile }));
});

test('finds the package beside the debug file of a stripped program', (t) => {
  const path = packed();
  const stripped = join(newFolder(), 'stripped');
  run('objcopy', '--only-keep-debug', path, `${path}.debug`);
  run('strip', path, '-o', stripped);
  assertComplete(t, open(stripped, { debugFile: `${path}.debug` }));
});

testWith(CLANG, 'ld.lld-16')('reads the several units that link-time optimisation puts in one file', (t) => {
  const { info, address, warnings } = load(compile(CLANG, '-O2 -g -gsplit-dwarf -flto -fuse-ld=lld-16', SHAPES));
  t.is(info.functionsAt(address('main'))[0].name, 'main');
  t.like(classOf(info.globalNamed('current')), { name: 'app::Shape', isPolymorphic: true });
  t.deepEqual(warnings, []);
});

test("says what to do about the split DWARF of GCC's link-time optimisation, which has lost its types", (t) => {
  const { info, address, warnings } = load(compile('g++', '-O1 -g -gsplit-dwarf -flto', SHAPES));
  t.deepEqual(info.functionsAt(address('main')), []);
  t.regex(warnings.join(), /link without -gsplit-dwarf/);
});

test('warns once of missing files, and still gives lines', (t) => {
  const path = moved();
  splitFilesOf(path).forEach((part) => rmSync(part));
  const { info, warnings } = load(path);
  t.deepEqual(info.functionsAt(main), []);
  t.regex(info.lineAt(main)!.file, /main\.cc$/);
  t.is(warnings.length, 1);
  t.regex(warnings[0], /split DWARF of 3 of 3 units, such as .*main\.dwo, is missing/);
});

test('ignores a .dwo file from another build, and uses the others', (t) => {
  const path = moved();
  const [other] = splitFilesOf(compile('g++', '-O0 -gdwarf-4 -gsplit-dwarf', SHAPES));
  copyFileSync(other, splitFilesOf(path)[0]);
  const { info, warnings } = load(path);
  t.deepEqual(info.functionsAt(main), []);
  t.true([...info.classes()].some(({ name }) => name === 'app::Shape'));
  t.regex(warnings.join(), /1 of 3 units, such as .*main\.dwo, is missing or from another build/);
});

test('survives random damage to a package', (t) => {
  const path = packed();
  const sound = readFileSync(`${path}.dwp`);
  const sections = new ElfFile(sound).sections.filter(({ name, size }) => name.startsWith('.debug') && size > 0);
  const causes = new Set<string>();
  for (let seed = 0; seed < 150; seed++) {
    const [random, bytes] = [new Random(`package ${seed}`), Buffer.from(sound)];
    const { offset, size } = random.pick(sections);
    random.several(1, 6, () => (bytes[offset + random.between(0, size - 1)] = random.between(0, 255)));
    writeFileSync(`${path}.dwp`, bytes);
    const { info, warnings } = open(path);
    for (const found of info!.functionsAt(main)) found.variablesAt(main);
    void [...info!.classes()];
    t.regex(info!.lineAt(main)!.file, /main\.cc$/);
    warnings.forEach((warning) => causes.add(warning));
  }
  t.true(causes.size > 3, 'the damage is too mild to test much');
});
