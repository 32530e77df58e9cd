import { readFileSync } from 'node:fs';
import test from 'ava';
import { recoverHierarchy } from '../../src/classes/hierarchy.js';
import { Module } from '../../src/elf/module.js';
import { CodeIndex } from '../../src/x86/code-index.js';
import { succeed } from '../support/process.js';
import { compile, fixture } from '../support/programs.js';

const FLAGS = ['-O2', '-shared', '-fPIC', '-fno-rtti', '-fvisibility=hidden'];
const hierarchyOf = (path: string) => recoverHierarchy(new CodeIndex(new Module(readFileSync(path))));

/** The primary vtable of each class, as a stripped copy and the file itself show it. */
async function vtablesOf(...flags: string[]) {
  const library = await compile([...FLAGS, ...flags, fixture('calls/untyped.cc')]);
  await succeed(['strip', library, '-o', `${library}.stripped`]);
  const { staticSymbols } = new Module(readFileSync(library));
  const viewOf = (path: string) => {
    const hierarchy = hierarchyOf(path);
    return (name: string) =>
      hierarchy.pointAt(staticSymbols.find((symbol) => symbol.name === `_ZTV${name.length}${name}`)!.address + 16)!;
  };
  return { named: viewOf(library), stripped: viewOf(`${library}.stripped`) };
}

const plain = await vtablesOf();

test('a table that inherits a method from a vtable is one too, and a lookalike is not', async (t) => {
  const { points } = hierarchyOf(await compile([...FLAGS, '-s', fixture('calls/families.cc')]));
  t.deepEqual(points.map(({ isCertain }) => isCertain).sort(), [false, true, true]);
});

test('destructors and thunks show a vtable behind a frame pointer too', async (t) => {
  const { stripped } = await vtablesOf('-fno-omit-frame-pointer', '-O1');
  t.true(stripped('Empty').isCertain);
  t.deepEqual(
    stripped('Both').group.map(({ isCertain }) => isCertain),
    [true, true],
  );
});

test('vtables that are stored in one object are of one family, which is not known to be complete', (t) => {
  const [base, derived, successor, other] = ['Base', 'Derived', 'Successor', 'Other'].map(
    (name) => plain.stripped(name).classes[0],
  );
  t.is(derived, base);
  t.is(successor, base);
  t.not(other, base);
  t.is(base.family!.completeFrom, Infinity);
});

test('names join the siblings that no code links, and make the family complete from its first named slot', (t) => {
  t.not(plain.stripped('Sibling').classes[0], plain.stripped('Base').classes[0]);
  const [family] = plain.named('Sibling').classes;
  t.is(family, plain.named('Base').classes[0]);
  t.not(family, plain.named('Other').classes[0]);
  t.deepEqual(family.family, { name: 'family of Base', completeFrom: 2 });
});
