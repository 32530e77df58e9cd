import { readFileSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { ElfFile } from '../../src/elf/file.js';
import { inspect } from '../../src/inspect.js';
import type { Report } from '../../src/report/model.js';
import { renderText } from '../../src/report/text-tree.js';
import { harden } from '../../src/rewrite.js';
import { InputError } from '../../src/support/errors.js';
import { scratchFolder, succeed, testWith } from '../support/process.js';
import { compile, hardenFile } from '../support/programs.js';
import { CLANG, words } from '../support/toolchains.js';
import { compileZoo, inspectFile } from './samples.js';

/** All but the addresses. */
function hierarchyOf({ classes, vtables }: Report): string[] {
  return [
    // Only calls bring in a family, or a class that has no vtable here.
    ...classes
      .filter(({ setSize, family }) => setSize > 0 && !family)
      .map(({ name, bases, setSize }) => `${name} ${setSize} ${bases.map((base) => [base.name, base.offset])}`),
    ...vtables.map((vtable) => `${vtable.class} ${vtable.offset} ${vtable.slots}`),
  ].sort();
}

test('a linked file gets the report that hardening gives', async (t) => {
  const path = await compileZoo(['-g']);
  t.deepEqual(await inspectFile(path), (await hardenFile(path)).report);
});

for (const compiler of ['g++', CLANG]) {
  for (const flags of ['-O0', '-fPIC -g', '-fno-pic -fdata-sections -ffunction-sections', '-fno-rtti']) {
    testWith(compiler)(`an object file shows the classes that it has once linked: ${compiler} ${flags}`, async (t) => {
      const object = await compileZoo([...words(flags), '-c'], compiler);
      const report = await inspectFile(object);
      t.like(report, { kind: 'object', sites: [] });
      t.true(report.vtables.length >= 10);
      t.deepEqual(
        hierarchyOf(report),
        hierarchyOf(await inspectFile(await compile(['-no-pie', object], { compiler }))),
      );
    });
  }
}

test("an object file's addresses are offsets in it, and it is not changed", async (t) => {
  const path = await compileZoo(['-c']);
  const bytes = readFileSync(path);
  const { classes } = await inspect(bytes);
  const { offset } = new ElfFile(bytes).sections.find(({ name }) => /^\.data.*_ZTVN3zoo3DogE$/.test(name))!;
  t.deepEqual(classes.find(({ name }) => name === 'zoo::Dog')!.vtables.map(Number), [offset + 16]);
  t.deepEqual(bytes, readFileSync(path));
  await t.throwsAsync(harden(bytes), { instanceOf: InputError, message: /link it first/ });
});

test('an object file needs no local symbols', async (t) => {
  const path = await compileZoo(['-c']);
  const whole = hierarchyOf(await inspectFile(path));
  await succeed(['strip', '--strip-unneeded', path]);
  t.deepEqual(hierarchyOf(await inspectFile(path)), whole);
});

test('an object file may have more sections than a symbol can number', async (t) => {
  const assembly = await compileZoo(['-S']);
  const padded = `${scratchFolder()}/padded.s`;
  const sections = Array.from({ length: 66_000 }, (_, index) => `.section .rodata.${index},"a"\n`);
  writeFileSync(padded, sections.join('') + readFileSync(assembly, 'utf8'));
  const report = await inspectFile(await compile(['-c', padded]));
  t.deepEqual(hierarchyOf(report), hierarchyOf(await inspectFile(await compileZoo(['-c']))));
});

for (const compiler of ['g++', CLANG]) {
  testWith(compiler)(`an object file of LTO bytecode is refused, not shown as empty: ${compiler}`, async (t) => {
    const path = await compileZoo(['-c', '-flto'], compiler);
    await t.throwsAsync(inspectFile(path), {
      instanceOf: InputError,
      message: /(LTO bytecode|bitcode): link it first/,
    });
  });
}

for (const flags of ['-g', '-s -no-pie -fno-pie', '-shared -fPIC']) {
  test(`a hardened file shows its classes, its checked calls and what it cannot show: ${flags}`, async (t) => {
    const { path, report } = await hardenFile(await compileZoo(words(flags)), { onFailure: 'log' });
    const seen = await inspectFile(path);
    t.deepEqual(seen.vtables, report.vtables);
    t.deepEqual(hierarchyOf(seen), hierarchyOf(report));
    t.like(seen, {
      build: report.build,
      policy: report.policy,
      summary: { checked: report.summary.checked, targets: report.summary.targets },
    });
    t.deepEqual(seen.warnings, []);
    t.deepEqual(
      seen.hardened!.sites.map((site) => [
        site.address,
        site.check,
        site.relaxations,
        site.evidence,
        site.function,
        site.source,
      ]),
      report.sites.map((site) => [
        site.address,
        site.check,
        site.relaxations,
        site.evidence,
        site.function,
        site.source,
      ]),
    );
    t.regex(
      renderText(seen, 'zoo'),
      /hardened, but only logs.*--on-failure log.*the original.*Checked calls.*0x\w+ +(class|vtable|table) /s,
    );
  });
}

test('a hardened file whose code has changed since gets a warning', async (t) => {
  const bytes = readFileSync((await hardenFile(await compileZoo())).path);
  bytes[new ElfFile(bytes).section('.fini')!.offset] ^= 1;
  const seen = await inspect(bytes);
  t.regex(seen.warnings.join(), /changed since/);
  t.regex(renderText(seen, 'zoo'), /^zoo: executable, hardened, but damaged/);
});
