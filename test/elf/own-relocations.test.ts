import { readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import test from 'ava';
import { Module } from '../../src/elf/module.js';
import { run, succeed } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';

const SOURCE = fixture('layout/relocates-itself.cc');
const RELRHACK = 0x8000000;
const RELR_TAGS = [35, 36, 37];

/** A program, and a library whose RELR tags have `bit` set. */
async function build(bit: number) {
  const link = ['-shared', '-fPIC', '-Wl,-z,pack-relative-relocs,-init=relocate,-Bsymbolic'];
  const library = await compile(['-O2', '-DLIBRARY', `-DHIDDEN=${bit}`, ...link, SOURCE], { name: 'libshapes.so' });
  const program = await compile(['-O2', '-fPIC', SOURCE, library, `-Wl,-rpath,${dirname(library)}`]);
  const bytes = readFileSync(library);
  const { file, dynamic } = new Module(bytes);
  dynamic.entries.forEach(({ tag }, index) => {
    if (RELR_TAGS.includes(tag)) bytes.writeUInt32LE(tag | bit, file.section('.dynamic')!.offset + 16 * index);
  });
  writeFileSync(library, bytes);
  return { library, program };
}

test("a library that applies RELR itself, as after Mozilla's relrhack, has its vtables found", async (t) => {
  const { library, program } = await build(RELRHACK);
  t.regex((await run([program, 'forge'])).stdout, /HIJACKED/);
  const hardened = await hardenFile(program);
  t.is(await succeed([hardened.path]), '5 4 4\n');
  const { report } = await hardenFile(library, {}, library);
  t.like(report.sites, [{ check: 'class', class: 'Shape', allowed: 2 }]);
  for (const path of [program, hardened.path]) {
    t.is(await succeed([path]), '5 4 4\n');
    t.like(await run([path, 'forge']), { signal: 'SIGABRT', stdout: '' });
  }
});

test('relocations in an unknown form get a refusal', async (t) => {
  const { library, program } = await build(RELRHACK / 2);
  t.is(await succeed([program]), '5 4 4\n');
  await t.throwsAsync(hardenFile(library), { message: /relocations are packed in an unknown form/ });
});
