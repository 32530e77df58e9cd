import { readFileSync } from 'node:fs';
import { ElfFile } from '../../src/elf/file.js';
import { run, succeed, testWith } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';
import { CLANG, dropSectionHeaders, listSymbols, words } from '../support/toolchains.js';

const XRAY_RUNTIME = '/usr/lib/llvm-16/lib/clang/16/lib/linux/libclang_rt.xray-x86_64.a';
const SOURCE = fixture('code/traced.cc');

for (const hasSections of [true, false]) {
  const title = `XRay can switch tracing on in a hardened program ${hasSections ? 'with' : 'without'} section headers`;
  testWith(CLANG, XRAY_RUNTIME)(title, async (t) => {
    const flags = words('-O2 -fxray-instrument -fxray-instruction-threshold=1');
    const program = await compile([...flags, SOURCE], { compiler: CLANG });
    if (!hasSections) dropSectionHeaders(program);
    const { path } = await hardenFile(program);
    const env = { XRAY_OPTIONS: 'patch_premain=true' };
    t.is(await succeed([path], { env }), await succeed([program], { env }));
    t.is((await run([program, 'forged'], { env })).stdout, 'HIJACKED\n');
    t.is((await run([path, 'forged'], { env })).signal, 'SIGABRT');
  });
}

// The bytes around each function's entry that belong to the tracer.
const SITES: [compiler: string, flags: string, before: number, after: number][] = [
  ['g++', '-fpatchable-function-entry=16,14', 14, 2],
  [CLANG, '-fpatchable-function-entry=5', 0, 5],
  [CLANG, '-fpatchable-function-entry=8,6 -Wl,--gc-sections', 6, 2],
  ['g++', '-pg -mfentry -mnop-mcount -mrecord-mcount -fno-pie -no-pie', 0, 5],
  ['g++', '-pg -mfentry -mnop-mcount -fno-pie -no-pie', 0, 5],
];

for (const [compiler, flags, before, after] of SITES) {
  testWith(compiler)(`the sites of ${compiler} ${flags} and a probe keep their bytes`, async (t) => {
    const program = await compile([...words(`-O2 -fcf-protection=none ${flags}`), SOURCE], { compiler });
    const functions = (await listSymbols(program)).filter(({ name }) => /^_Z\d.*Shape$/.test(name));
    const sitesIn = (path: string) => {
      const file = new ElfFile(readFileSync(path));
      return functions.map(({ name, address, size }) => ({
        entry: file.bytesAt(address - before, before + after, name).toString('hex'),
        probe: name.includes('probed') && file.bytesAt(address, size, name).indexOf(0x90, after),
      }));
    };
    const planted = sitesIn(program);
    t.is(planted.length, 5);
    for (const hasSections of [true, false]) {
      if (!hasSections) dropSectionHeaders(program);
      const { path, report } = await hardenFile(program);
      t.true(report.sites.some(({ check }) => check));
      t.deepEqual(sitesIn(path), planted);
    }
  });
}
