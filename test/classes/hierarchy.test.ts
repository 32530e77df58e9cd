// The recovered classes, bases, address points and sets must be those that GCC laid out.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test, { type ExecutionContext } from 'ava';
import type { Report } from '../../src/report/model.js';
import { inspect } from '../../src/index.js';
import { buildNamed } from '../matrix/builds.js';
import { PROGRAM, readCase } from '../matrix/cases.js';
import { asLinked, make } from '../matrix/make.js';
import { run, scratchFolder, succeed } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';
import { listSymbols } from '../support/toolchains.js';
import { type DumpedClass, readClassDump } from './class-dump.js';

const CASES = ['inheritance', 'nearly_empty_bases', 'private_classes', 'interposed', 'standard_library'];
const BUILDS = ['gcc-O0-g', 'gcc-O0-stripped', 'gcc-O2', 'gcc-O2-stripped', 'gcc-no-pie', 'gcc-no-pie-stripped'];

type Dump = ReturnType<typeof readClassDump>;
const dumps = new Map<string, Dump>();

async function dumpOf(source: string): Promise<Dump> {
  if (!dumps.has(source)) {
    const path = join(scratchFolder(), 'classes');
    await succeed(['g++', '-w', '-std=c++17', '-fsyntax-only', `-fdump-lang-class=${path}`, source]);
    dumps.set(source, readClassDump(readFileSync(path, 'utf8')));
  }
  return dumps.get(source)!;
}

/** The dumps' address points that made it into the file, and the classes whose typeinfo did. */
async function expectedIn(path: string, sources: string[]) {
  const relocations = await succeed(['readelf', '--relocs', '--wide', path]);
  const copied = new Set([...relocations.matchAll(/R_X86_64_COPY +\w+ (\w+)/g)].map(([, name]) => name));
  const symbols = (await listSymbols(path, '--numeric-sort')).filter(({ name }) => !copied.has(name));
  const classes: DumpedClass[] = [];
  const points = [];
  for (const source of sources) {
    // Private namesakes lie in the order of their object files, so each dump takes the first that is left.
    const take = (name: string) => {
      const index = symbols.findIndex((symbol) => symbol.name === name);
      return index < 0 ? undefined : symbols.splice(index, 1)[0].address;
    };
    const dump = await dumpOf(source);
    const groups = new Map([...new Set(dump.points.map(({ symbol }) => symbol))].map((name) => [name, take(name)]));
    classes.push(...dump.classes.filter(({ mangledName }) => mangledName && take(`_ZTI${mangledName}`)));
    for (const point of dump.points) {
      const start = groups.get(point.symbol);
      if (start) points.push({ ...point, address: start + point.distance });
    }
  }
  return { classes, points: points.sort((a, b) => a.address - b.address) };
}

const isSame = (a: DumpedClass, b: DumpedClass) =>
  a === b || (a.mangledName === b.mangledName && !a.name.includes('{anonymous}'));
const inOrder = <T>(records: T[]) => records.map((record) => JSON.stringify(record)).sort();

async function compare(t: ExecutionContext, report: Report, path: string, sources: string[]) {
  const { classes, points } = await expectedIn(path, sources);
  const expectedSet = (isMember: (type: DumpedClass) => boolean) =>
    points.filter(({ serves }) => serves.some(isMember)).map(({ address }) => address);
  const recoveredSet = (id: number) =>
    report.vtables.filter(({ serves }) => serves.includes(id)).map(({ address }) => Number(address));
  const ownerAt = (address: string) => report.classes.find(({ vtables }) => vtables.includes(address))?.mangledName;

  t.not(points.length, 0);
  t.deepEqual(
    report.vtables.map(({ address, offset }) => ({ address: Number(address), owner: ownerAt(address), offset })),
    points.map(({ address, owner, offset }) => ({ address, owner: owner.mangledName, offset })),
    'address points',
  );

  // RTTI does not tell an empty base from one that shares its vptr, so the former may be listed too.
  const dumped = (await Promise.all(sources.map(dumpOf))).flatMap((dump) => dump.classes);
  const dynamicNames = new Set(dumped.map(({ mangledName }) => mangledName));
  const isDynamic = (id: number | null) => id !== null && dynamicNames.has(report.classes[id].mangledName);
  const baseNames = new Set(report.classes.flatMap(({ bases }) => bases.map(({ id }) => id)));
  for (const { id, name, vtables } of report.classes)
    t.true(isDynamic(id) || (baseNames.has(id) && vtables.length === 0), `${name} is a class with a vptr, or a base`);

  const own = report.classes.filter(({ id, imported }) => !imported && isDynamic(id));
  t.deepEqual(
    inOrder(
      own.map(({ id, mangledName, bases }) => ({
        mangledName,
        bases: bases
          .filter((base) => isDynamic(base.id))
          .map((base) => [report.classes[base.id!].mangledName, base.offset]),
        set: recoveredSet(id),
      })),
    ),
    inOrder(
      classes.map((type) => ({
        mangledName: type.mangledName,
        bases: type.layout.bases
          .filter((base) => base.type.mangledName)
          .map((base) => [base.type.mangledName, base.isVirtual ? null : base.offset]),
        set: expectedSet((other) => isSame(type, other)),
      })),
    ),
    'classes, their bases and their sets',
  );

  // Only the library knows what lies above its classes, so their sets are completed at run time.
  for (const { id, name, mangledName } of report.classes.filter(({ imported }) => imported)) {
    const allowed = expectedSet((type) => type.mangledName === mangledName);
    t.deepEqual(
      recoveredSet(id).filter((address) => !allowed.includes(address)),
      [],
      `strangers in the set of ${name}`,
    );
  }
}

for (const subject of CASES.map(readCase)) {
  for (const build of BUILDS.map(buildNamed)) {
    test.serial(`agrees with GCC on ${subject.name} [${build.name}]`, async (t) => {
      const folder = join(scratchFolder(), 'built');
      await make(subject, build, folder);
      const files = [
        { file: PROGRAM, sources: subject.sources.map(({ path }) => path) },
        ...subject.sharedObjects.map(({ file, path }) => ({ file, sources: [path] })),
      ];
      for (const { file, sources } of files)
        await compare(t, await inspect(readFileSync(join(folder, file))), asLinked(folder, file), sources);
    });
  }
}

test.serial('admits every member of a set of more than 5,000', async (t) => {
  const count = 5200;
  const numbers = Array.from({ length: count }, (_, n) => n);
  const source = join(scratchFolder(), 'many.cc');
  writeFileSync(
    source,
    `#include "${fixture('cases/case.h')}"
    struct Base { virtual int one() { return 1; } };
    ${numbers.map((n) => `struct Leaf${n} : Base {} leaf${n};`).join('\n')}
    Base *all[] = {${numbers.map((n) => `&leaf${n}`).join(', ')}};
    int count(Base *base) { return base->one(); }
    int main(int argc, char **) {
      if (argc > 1) set_vptr(all[0], stranger_vtable());
      int total = 0;
      for (Base *base : all) total += count(base);
      printf("%d", total);
    }`,
  );
  const original = await compile([source]);
  const { path, report } = await hardenFile(original);
  t.like(
    report.sites.find((site) => site.function === 'count(Base*)'),
    { check: 'class', class: 'Base', allowed: count },
  );
  t.is(await succeed([path]), String(count));
  t.regex((await run([original, 'attack'])).stdout, /HIJACKED/);
  t.like(await run([path, 'attack']), { signal: 'SIGABRT', stdout: '' });
});
