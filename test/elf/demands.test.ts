// Programs that depend on where parts of their file lie, through hardening and the tools that may follow it.
import { copyFileSync, readFileSync } from 'node:fs';
import type { ExecutionContext } from 'ava';
import { ElfFile } from '../../src/elf/file.js';
import { run, succeed, testWith } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';
import { linkerFlags, llvmTool, toolsFor } from '../support/toolchains.js';

const STRIPS = ['strip', llvmTool('llvm-strip'), 'eu-strip'];
const objects = new Map<string, Promise<string>>();

async function build(demand: string, flags: string[]) {
  if (!objects.has(demand))
    objects.set(demand, compile(['-O1', '-g', '-fPIE', '-c', `-D${demand}`, fixture('layout/demanding.cc')]));
  return compile([(await objects.get(demand))!, ...flags]);
}

async function assertWorks(t: ExecutionContext, path: string, step: string) {
  t.like(await run([path]), { status: 0, stdout: '4 as linked\n' }, step);
  t.like(await run([path, 'forge']), { signal: 'SIGABRT', stdout: '' }, step);
}

function testDemand(
  demand: string,
  linker: string,
  kind: string,
  inspect?: (t: ExecutionContext, file: ElfFile) => void,
) {
  const flags = [...linkerFlags(linker), kind];
  testWith(...STRIPS, ...toolsFor('g++', flags))(`${demand} is met [${linker}, ${kind}]`, async (t) => {
    const original = await build(demand, flags);
    const { path } = await hardenFile(original);
    await assertWorks(t, path, 'hardened');
    inspect?.(t, new ElfFile(readFileSync(path)));
    for (const strip of STRIPS) {
      // llvm-strip refuses the static programs of GNU ld, hardened or not.
      if ((await run([strip, original, '-o', `${original}.stripped`])).status !== 0) continue;
      copyFileSync(path, `${path}.stripped`);
      t.like(await run([strip, `${path}.stripped`]), { status: 0, stderr: '' });
      await assertWorks(t, `${path}.stripped`, strip);
    }
  });
}

/** Kernels before 5.18 take the table's offset in the file for its distance from the ELF header in memory. */
function assertOldKernelsFindHeaders(t: ExecutionContext, file: ElfFile) {
  t.is(file.segmentTableExtent()!.start, file.loads[0].address + file.headers.segmentTableOffset);
}

for (const [linker, kind] of [
  ['bfd', '-pie'],
  ['bfd', '-no-pie'],
  ['lld', '-pie'],
  ['mold', '-pie'],
]) {
  testDemand('NOTE_READ_DIRECTLY', linker, kind, assertOldKernelsFindHeaders);
  testDemand('NOTE_WITH_DISTANCE', linker, kind, assertOldKernelsFindHeaders);
  testDemand('NOTE_OF_TEXT', linker, kind, (t, file) => t.is(file.headers.segmentTableOffset, 64));
}
testDemand('NOTE_WITH_DISTANCE', 'bfd', '-static-pie', assertOldKernelsFindHeaders);
testDemand('ALIGNED_TLS', 'bfd', '-static');
testDemand('ALIGNED_TLS', 'bfd', '-pie');

for (const linker of ['bfd', 'gold', 'lld', 'mold']) {
  for (const kind of ['-pie', '-no-pie']) {
    const flags = [...linkerFlags(linker), kind];
    testWith('patchelf', ...toolsFor('g++', flags))(
      `a small program takes patchelf twice [${linker}, ${kind}]`,
      async (t) => {
        const { path } = await hardenFile(await build('NOTE_OF_TEXT', flags));
        for (const searchPath of ['$ORIGIN/../lib', '$ORIGIN/../a/longer/way/to/lib']) {
          await succeed(['patchelf', '--set-rpath', searchPath, path]);
          await assertWorks(t, path, searchPath);
        }
      },
    );
  }
}
