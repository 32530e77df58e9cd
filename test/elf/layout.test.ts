// What a hardened file keeps of the original, and what it says of its additions.
import { appendFileSync, readFileSync, statSync } from 'node:fs';
import test from 'ava';
import { run, succeed } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';
import { listSymbols } from '../support/toolchains.js';
import { assertProtected, DYNAMIC_KINDS, testVariants } from './variants.js';

const readelf = (option: string, path: string) => succeed(['readelf', '--wide', option, path]);

async function segmentsOf(path: string) {
  const rows = (await readelf('--segments', path)).matchAll(/^ {2}(\w+) +0x\w+ (0x\w+) 0x\w+ 0x\w+ (0x\w+) (...)/gm);
  return [...rows].map(([, type, address, size, flags]) => ({ type, start: +address, end: +address + +size, flags }));
}

async function sectionsOf(path: string) {
  const rows = (await readelf('--sections', path)).matchAll(/^ +\[ *\d+\] (\S+) +\w+ +(\w{16}) (\w+) (\w+)/gm);
  const number = (digits: string) => parseInt(digits, 16);
  return new Map(
    [...rows].map(([, name, at, offset, size]) => [
      name,
      { start: number(at), offset: number(offset), size: number(size) },
    ]),
  );
}

testVariants('keeps the CET marks, and the build id if and only if it keeps its start', {}, async (t, variant) => {
  const paths = [variant.original().path, variant.hardened().path];
  const [before, after] = await Promise.all(paths.map((path) => readelf('--notes', path)));
  const [start, newStart] = await Promise.all(
    paths.map(async (path) => (await segmentsOf(path)).find(({ type }) => type === 'LOAD')!.start),
  );
  const id = /Build ID: \w+/;
  if (variant.linker !== 'gold') t.regex(before, /SHSTK/);
  t.is(after.replace(id, ''), before.replace(id, ''));
  t.is(id.exec(after)![0] === id.exec(before)![0], newStart === start);
});

// gdb relocates a core only by a file with the same program headers.
testVariants('has the same program headers after strip', { kinds: ['PIE', 'library'] }, async (t, variant) => {
  const headers = async (path: string) => (await readelf('--segments', path)).split('Section to Segment')[0];
  const survivesStrip = async ({ path }: { path: string }) => {
    const before = await headers(path);
    await succeed(['strip', path]);
    return (await headers(path)) === before;
  };
  const [original, hardened] = [await survivesStrip(variant.original()), await survivesStrip(variant.hardened())];
  t.true(hardened || (!original && variant.linker !== 'bfd'));
});

testVariants('keeps appended data at their distance from either end', { linkers: ['bfd'] }, async (t, variant) => {
  const copy = variant.original();
  const [offset, payload] = [statSync(copy.path).size, Buffer.from('a script that the launcher runs')];
  appendFileSync(copy.path, payload);
  const bytes = readFileSync((await hardenFile(copy.path, {}, copy.path)).path);
  t.deepEqual([bytes.subarray(offset, offset + payload.length), bytes.subarray(-payload.length)], [payload, payload]);
  await assertProtected(t, variant, copy);
});

testVariants('keeps RELRO and the stack, and adds nothing both writable and executable', {}, async (t, variant) => {
  const [before, after] = [await segmentsOf(variant.original().path), await segmentsOf(variant.hardened().path)];
  const kept = (segments: typeof before) => segments.filter(({ type }) => /^(GNU_RELRO|GNU_STACK|TLS)$/.test(type));
  const types = (segments: typeof before) => new Set(segments.map(({ type }) => type));
  t.true(types(before).has('GNU_RELRO'));
  t.deepEqual(kept(after), kept(before));
  t.deepEqual(
    [...types(before)].filter((type) => !types(after).has(type)),
    [],
  );
  t.deepEqual(
    after.filter(({ flags }) => flags.endsWith('WE')),
    [],
  );
});

testVariants(
  'leaves the dynamic table read-only once the program runs',
  { kinds: DYNAMIC_KINDS },
  async (t, variant) => {
    const probe = await compile(['-shared', '-fPIC', fixture('cases/parts/dynamic-probe.c')], {
      compiler: 'gcc',
      name: 'libprobe.so',
    });
    const probed = async (program: string) => (await run([program], { env: { LD_PRELOAD: probe } })).stderr;
    const before = await probed(variant.original().program);
    t.regex(before, /^program r--p$/m);
    t.is(await probed(variant.hardened().program), before);
  },
);

testVariants('names one map variable for each class', {}, async (t, variant) => {
  const { path } = variant.hardened();
  const { start, size } = (await sectionsOf(path)).get('.vtable_map_vars')!;
  const variables = (await listSymbols(path)).filter(({ address }) => address >= start && address < start + size);
  t.deepEqual(
    variables.map(({ name }) => name).sort(),
    variant.report.classes.map(({ mangledName }) => `_ZN4_VTVI${mangledName}E12__vtable_mapE`).sort(),
  );
  t.is(new Set(variables.map(({ address }) => address)).size, variables.length);
});

testVariants(
  'has a symbol for all added code that the patches lead to',
  { kinds: DYNAMIC_KINDS },
  async (t, variant) => {
    const { path } = variant.hardened();
    const { start, size } = (await sectionsOf(path)).get('.vtv.text')!;
    const branches = (await succeed(['objdump', '--disassemble', '--section=.text', path])).matchAll(
      /(?:call|j[a-z]+) +([0-9a-f]+) </g,
    );
    const targets = [...branches].map(([, to]) => parseInt(to, 16)).filter((to) => to >= start && to < start + size);
    const symbols = (await listSymbols(path)).filter(({ name }) => /^__vtv_|vtv_check$/.test(name));
    t.not(targets.length, 0);
    t.deepEqual(
      targets.filter((to) => !symbols.some(({ address, size }) => to >= address && to < address + size)),
      [],
    );
  },
);

testVariants("keeps the original's symbols", {}, async (t, variant) => {
  const describe = async (path: string) => (await listSymbols(path)).map(({ name, size }) => `${name} ${size}`);
  const after = new Set(await describe(variant.hardened().path));
  t.deepEqual(
    (await describe(variant.original().path)).filter((symbol) => !after.has(symbol)),
    [],
  );
});

test.serial("puts the init routine first in the preinit array, ahead of the program's own entry", async (t) => {
  const { path } = await hardenFile(await compile(['-O2', '-fno-pie', '-no-pie', fixture('cases/start_and_exit.cc')]));
  const { start, offset, size } = (await sectionsOf(path)).get('.preinit_array')!;
  t.regex(await readelf('--dynamic', path), new RegExp(`\\(PREINIT_ARRAY\\) +0x${start.toString(16)}\n`));
  const [bytes, symbols] = [readFileSync(path), await listSymbols(path, '--demangle')];
  const entries = Array.from({ length: size / 8 }, (_, index) => Number(bytes.readBigUInt64LE(offset + 8 * index)));
  t.deepEqual(
    entries.map((entry) => symbols.find(({ address }) => address === entry)?.name),
    ['__vtv_start', 'earliest(int, char**, char**)'],
  );
});

for (const flags of [[], ['-no-pie'], ['-static']]) {
  test.serial(`does not store a 256 MB .bss in the file [${flags[0] ?? '-pie'}]`, async (t) => {
    const original = await compile(['-O2', fixture('cases/start_and_exit.cc'), ...flags]);
    const { path } = await hardenFile(original);
    t.true((await sectionsOf(original)).get('.bss')!.size >= 2 ** 28);
    t.true(statSync(path).size < statSync(original).size + 2 ** 18);
    t.is(await succeed([path]), await succeed([original]));
  });
}
