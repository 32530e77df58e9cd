import { appendFileSync, copyFileSync, mkdirSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { InputError } from '../../src/support/errors.js';
import { compile, newFolder, open, type Opened, run, spell, testWith } from './programs.js';

const BUILD_ID = 'ab0123456789';
const withId = compile('g++', `-g -Wl,--build-id=0x${BUILD_ID} -Wl,--gc-sections -ffunction-sections`, ['linking.cc']);
const withOtherId = compile('g++', '-g -Wl,--build-id=0xcd0123456789', ['linking.cc']);
const withoutId = compile('g++', '-g -O1 -Wl,--build-id=none', ['linking.cc']);

function separate(program: string, { link }: { link: boolean }): { path: string; debugFile: string } {
  const path = join(realpathSync(newFolder()), 'program');
  const debugFile = join(newFolder(), 'program.debug');
  run('objcopy', '--only-keep-debug', program, debugFile);
  run('objcopy', '--strip-all', ...(link ? [`--add-gnu-debuglink=${debugFile}`] : []), program, path);
  return { path, debugFile };
}

function place(file: string, destination: string): void {
  mkdirSync(dirname(destination), { recursive: true });
  copyFileSync(file, destination);
}

function outcome({ info, warnings }: Opened): string {
  return [spell(info?.globalNamed('table')), ...warnings].join('; ');
}

for (const method of ['zlib', 'zlib-gnu', 'zstd']) {
  const isSupported = run('objcopy', '--help').includes(method);
  (isSupported ? test : test.skip)(`reads sections compressed with ${method}`, (t) => {
    const path = join(newFolder(), 'program');
    run('objcopy', `--compress-debug-sections=${method}`, withId, path);
    t.regex(run('readelf', '-SW', path), /\.zdebug_info|\.debug_info.* C /);
    t.is(outcome(open(path)), 'Table*');
  });
}

test('a stripped file has no debug information, which is no cause for a warning', (t) => {
  t.deepEqual(open(separate(withId, { link: true }).path), { info: undefined, warnings: [] });
});

test('uses the debug file that it is given', (t) => {
  for (const program of [withId, withoutId]) {
    const { path, debugFile } = separate(program, { link: false });
    t.is(outcome(open(path, { debugFile })), 'Table*');
  }
});

test('refuses the debug file of another build', (t) => {
  const { path } = separate(withId, { link: false });
  t.regex(outcome(open(path, { debugFile: withOtherId })), /^none; ignoring debug file .*build id differs/);
  t.regex(outcome(open(path, { debugFile: withoutId })), /^none; .*build id differs/);
  t.regex(outcome(open(path, { debugFile: path })), /^none; .*holds no DWARF/);
  t.regex(outcome(open(separate(withoutId, { link: false }).path, { debugFile: withId })), /^none; .*sections differ/);
});

test('names a debug file that cannot be read', (t) => {
  for (const debugFile of [join(newFolder(), 'missing'), newFolder()]) {
    t.true(t.throws(() => open(withId, { debugFile }), { instanceOf: InputError }).message.includes(debugFile));
  }
});

test('follows .gnu_debuglink to the three usual places, also from a symbolic link', (t) => {
  const { path, debugFile } = separate(withoutId, { link: true });
  const [debugRoot, link] = [newFolder(), join(newFolder(), 'link')];
  symlinkSync(path, link);
  for (const folder of [dirname(path), join(dirname(path), '.debug'), join(debugRoot, dirname(path))]) {
    place(debugFile, join(folder, 'program.debug'));
    t.is(outcome(open(link, { debugRoot })), 'Table*');
    appendFileSync(join(folder, 'program.debug'), 'changed');
    t.regex(outcome(open(path, { debugRoot })), /^none; .*checksum differs/);
    rmSync(join(folder, 'program.debug'));
  }
});

test('looks in the build-id folder, and checks what it finds there', (t) => {
  const { path, debugFile } = separate(withId, { link: false });
  const debugRoot = newFolder();
  const destination = join(debugRoot, '.build-id', BUILD_ID.slice(0, 2), `${BUILD_ID.slice(2)}.debug`);
  place(debugFile, destination);
  t.is(outcome(open(path, { debugRoot })), 'Table*');
  place(withOtherId, destination);
  t.regex(outcome(open(path, { debugRoot })), /^none; .*build id differs/);
});

for (const [section, flags] of [
  ['.gnu_debugaltlink', []],
  ['.debug_sup', ['--dwarf-5']],
] as const) {
  testWith('dwz')(`follows ${section}, and warns when its file is missing or from another build`, (t) => {
    const share = (program: string) => {
      const [path, twin, common] = ['program', 'twin', 'common'].map((name) => join(newFolder(), name));
      for (const copy of [path, twin]) place(program, copy);
      run('dwz', ...flags, '-m', common, path, twin);
      return { path, common };
    };
    const { path, common } = share(withId);
    t.true(run('readelf', '-SW', path).includes(section));
    t.is(outcome(open(path)), 'Table*');
    place(share(withoutId).common, common);
    t.regex(outcome(open(path)), /^(none|unknown); the supplementary debug file .* from another build/);
    rmSync(common);
    t.regex(outcome(open(path)), /^(none|unknown); the supplementary debug file .* is missing/);
  });
}
