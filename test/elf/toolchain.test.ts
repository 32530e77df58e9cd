// The tools of a release pipeline still understand a hardened file.
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { harden } from '../../src/rewrite.js';
import { run, succeed } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';
import { linkerFlags, listSymbols, llvmTool } from '../support/toolchains.js';
import { assertProtected, type Copy, DYNAMIC_KINDS, testVariants } from './variants.js';

const quietly = { status: 0, stderr: '' };

for (const strip of ['strip', llvmTool('llvm-strip'), 'eu-strip']) {
  testVariants(`survives ${strip}`, { tools: [strip] }, async (t, variant) => {
    const copy = variant.hardened();
    // llvm-strip refuses the static programs of GNU ld, hardened or not.
    const { status } = await run([strip, variant.original().path]);
    t.like(await run([strip, copy.path]), status === 0 ? quietly : { status });
    await assertProtected(t, variant, copy);
  });
}

testVariants('survives having its debug data split off', {}, async (t, variant) => {
  const copy = variant.hardened();
  const debugFile = `${copy.path}.debug`;
  t.like(await run(['objcopy', '--only-keep-debug', copy.path, debugFile]), quietly);
  t.deepEqual(await listSymbols(debugFile), await listSymbols(copy.path));
  t.like(await run(['objcopy', '--strip-all', `--add-gnu-debuglink=${debugFile}`, copy.path]), quietly);
  await assertProtected(t, variant, copy);
});

/** Too long for the old string table, so that patchelf must move things. */
const SEARCH_PATH = `$ORIGIN:$ORIGIN/${'long/'.repeat(40)}`;
const setSearchPath = ({ path }: Copy) => succeed(['patchelf', '--set-rpath', SEARCH_PATH, path]);
const withPatchelf = { tools: ['patchelf'], kinds: DYNAMIC_KINDS };

testVariants('survives patchelf', withPatchelf, async (t, variant) => {
  const copy = variant.hardened();
  await setSearchPath(copy);
  t.is((await succeed(['patchelf', '--print-rpath', copy.path])).trim(), SEARCH_PATH);
  await assertProtected(t, variant, copy);
});

testVariants('hardens what patchelf has changed', withPatchelf, async (t, variant) => {
  const copy = variant.original();
  await setSearchPath(copy);
  await hardenFile(copy.path, {}, copy.path);
  t.is((await succeed(['patchelf', '--print-rpath', copy.path])).trim(), SEARCH_PATH);
  await assertProtected(t, variant, copy);
});

testVariants('survives patchelf, hardening and strip', withPatchelf, async (t, variant) => {
  const copy = variant.original();
  await setSearchPath(copy);
  await hardenFile(copy.path, {}, copy.path);
  await succeed(['strip', copy.path]);
  await assertProtected(t, variant, copy);
});

testVariants(
  'gives eu-elflint and readelf nothing new to complain of',
  { tools: ['eu-elflint'] },
  async (t, variant) => {
    const complaints = async ({ path }: Copy) => {
      const lint = await run(['eu-elflint', '--gnu-ld', '--quiet', path]);
      const read = await run(['readelf', '--all', '--wide', '--debug-dump=frames', path]);
      // Sections and symbols may be renumbered.
      return (lint.stdout + lint.stderr + read.stderr).replace(/ *\d+/g, '').split('\n');
    };
    const old = new Set(await complaints(variant.original()));
    t.deepEqual(
      (await complaints(variant.hardened())).filter((line) => !old.has(line)),
      [],
    );
  },
);

testVariants('can still be linked against', { kinds: ['library'] }, async (t, variant) => {
  const { path } = variant.hardened();
  for (const linker of new Set(['bfd', variant.linker])) {
    const flags = [`-Wl,-rpath,${dirname(path)}`, ...linkerFlags(linker)];
    await assertProtected(t, variant, { path, program: await compile([fixture('cases/library.cc'), path, ...flags]) });
  }
});

testVariants('gives the same bytes for the same input', { linkers: ['bfd'] }, async (t, variant) => {
  const again = await harden(readFileSync(variant.original().path));
  t.true(again.bytes.equals(readFileSync(variant.hardened().path)));
});
