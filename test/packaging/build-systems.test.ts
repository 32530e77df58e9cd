import fs from 'node:fs';
import { join } from 'node:path';
import { check } from '../../src/index.js';
import { SHOP, TILL } from '../cli/command.js';
import { ROOT, run, scratchFolder, succeed, testWith } from '../support/process.js';
import { fixture } from '../support/programs.js';
import { installCommand, recipe } from './manual.js';

testWith('cmake', 'make')('vtv_harden hardens at each link, and gates the build', async (t) => {
  const cwd = join(scratchFolder(), 'my project');
  fs.cpSync(fixture('rollout'), cwd, { recursive: true });
  const ignore = (rules: string) => fs.writeFileSync(join(cwd, 'shop rules.ignore'), rules);
  const cmake = (...words: string[]) => succeed(['cmake', ...words], { cwd });
  const attack = (program: string) => run([join(cwd, program), 'bad-pay', 'bad-print']);

  ignore('');
  await cmake(
    '-G',
    'Unix Makefiles',
    '-B',
    'build',
    `-DVTV_PACKAGE=${ROOT}`,
    '-DON_FAILURE=trap',
    '-DCMAKE_CXX_FLAGS=-g',
  );
  await cmake('--build', 'build');
  t.like(await attack('build/till'), { signal: 'SIGILL', stdout: '' });
  t.like(JSON.parse(fs.readFileSync(join(cwd, 'build/shop.json'), 'utf8')), { policy: { strict: true } });

  ignore('fun:*');
  for (const attempt of ['first', 'repeated']) {
    const { status, stderr } = await run(['cmake', '--build', 'build'], { cwd });
    t.not(status, 0, `the ${attempt} build fails`);
    t.regex(stderr, /below --min-coverage 50/);
  }

  ignore('fun:shop::checkout');
  await cmake('--build', 'build');
  await cmake('--install', 'build', '--prefix', 'installed', '--strip');
  t.like(await attack('installed/bin/till'), { signal: 'SIGILL', stdout: 'paid by vault\n' });
  t.is(check(fs.readFileSync(join(cwd, 'installed/lib/libshop.so'))).status, 'intact');
});

testWith('cmake')('vtv_harden refuses a static library and a mistyped keyword', async (t) => {
  for (const [call, complaint] of [
    ['parts', /parts is not linked/],
    ['parts STRICKT', /unknown arguments: STRICKT/],
  ] as const) {
    const cwd = scratchFolder();
    const project = `cmake_minimum_required(VERSION 3.17)\nproject(p NONE)\ninclude("${ROOT}/cmake/VtvHarden.cmake")`;
    fs.writeFileSync(
      join(cwd, 'CMakeLists.txt'),
      `${project}\nadd_library(parts STATIC IMPORTED)\nvtv_harden(${call})\n`,
    );
    t.regex((await run(['cmake', '-B', 'build'], { cwd })).stderr, complaint);
  }
});

/** A project whose build file is the manual's recipe, with the command on PATH. */
function projectFromManual(heading: string, buildFile: string) {
  const cwd = scratchFolder();
  fs.writeFileSync(join(cwd, buildFile), recipe(heading));
  fs.writeFileSync(join(cwd, 'main.cc'), `#include "${SHOP}"\n#include "${TILL}"\n`);
  fs.writeFileSync(join(cwd, 'vtv.ignore'), 'fun:shop::checkout\n');
  return { cwd, env: { PATH: installCommand(cwd), CXXFLAGS: '-g' } };
}

const STOPPED = { signal: 'SIGABRT', stdout: 'paid by vault\n' };

testWith('make')("the manual's Make recipe works", async (t) => {
  const project = projectFromManual('Make', 'Makefile');
  await succeed(['make'], project);
  t.like(await run([join(project.cwd, 'app'), 'bad-pay', 'bad-print']), STOPPED);
});

testWith('meson', 'ninja')("the manual's Meson recipe works", async (t) => {
  const project = projectFromManual('Meson', 'meson.build');
  await succeed(['meson', 'setup', 'build'], project);
  await succeed(['ninja', '-C', 'build'], project);
  t.like(await run([join(project.cwd, 'build/app'), 'bad-pay', 'bad-print']), STOPPED);
});

testWith('cmake', 'ninja')("the manual's CMake recipe finds the module by the command", async (t) => {
  const project = projectFromManual('CMake', 'CMakeLists.txt');
  await succeed(['cmake', '-G', 'Ninja', '-B', 'build'], project);
  // The list exempts one of the two calls.
  t.regex((await run(['cmake', '--build', 'build'], project)).stdout, /below --min-coverage 99/);
  fs.writeFileSync(join(project.cwd, 'vtv.ignore'), '');
  await succeed(['cmake', '--build', 'build'], project);
  t.is((await run([join(project.cwd, 'build/app'), 'bad-pay'])).signal, 'SIGABRT');
});

testWith('cmake', 'make')('VTV_HARDEN_ALL hardens the targets of every directory, but those with a call', async (t) => {
  const cwd = join(scratchFolder(), "Jo's project");
  fs.mkdirSync(join(cwd, 'lib'), { recursive: true });
  fs.writeFileSync(join(cwd, 'empty.cc'), '');
  fs.writeFileSync(join(cwd, 'lib/CMakeLists.txt'), `add_library(shop SHARED "${SHOP}")\n`);
  fs.writeFileSync(
    join(cwd, 'CMakeLists.txt'),
    `cmake_minimum_required(VERSION 3.17)\nproject(p CXX)\nadd_subdirectory(lib)
    add_library(parts STATIC "${SHOP}" "${TILL}")\nlink_libraries(parts)
    add_executable(till empty.cc)\nadd_executable(spared empty.cc)\nvtv_harden(spared VERIFY none)\n`,
  );
  const build = async (...definitions: string[]) => {
    await succeed(['cmake', '-G', 'Unix Makefiles', '-B', 'build', ...definitions], { cwd });
    return run(['cmake', '--build', 'build'], { cwd });
  };
  const stateOf = (name: string) => check(fs.readFileSync(join(cwd, 'build', name)));

  await build(`-DCMAKE_PROJECT_INCLUDE=${ROOT}/cmake/VtvHarden.cmake`, '-DVTV_HARDEN_ALL=ON', '-DCMAKE_CXX_FLAGS=-g');
  t.like(stateOf('lib/libshop.so'), { status: 'intact', policy: { onFailure: 'abort' } });
  t.like(await build("-DVTV_HARDEN_ARGUMENTS=ON_FAILURE;report;REPORT;Jo's"), { status: 0 });
  for (const name of ['lib/libshop.so', 'till']) t.like(stateOf(name), { policy: { onFailure: 'report' } });
  t.is(stateOf('spared').status, 'not-hardened');
  t.deepEqual(fs.readdirSync(join(cwd, "build/Jo's")).sort(), ['libshop.so.json', 'till.json']);

  // Without DWARF or symbols, the program's calls have no class.
  const refused = await build('-DVTV_HARDEN_ARGUMENTS=MIN_CLASS;100;MAX_TABLE;100', '-DCMAKE_CXX_FLAGS=-O1 -s');
  t.regex(refused.stderr, /below --min-class 100/);
  t.false(['lib/libshop.so', 'till'].every((name) => fs.existsSync(join(cwd, 'build', name))));
});
