import { writeFileSync } from 'node:fs';
import test from 'ava';
import { renderDot } from '../../src/report/dot.js';
import { parseReport } from '../../src/report/saved.js';
import { renderText } from '../../src/report/text-tree.js';
import { InputError } from '../../src/support/errors.js';
import { scratchFolder, succeed, testWith } from '../support/process.js';
import { compileHostile, compileZoo, HOSTILE_SHOWN, inspectFile } from './samples.js';

const zoo = await inspectFile(await compileZoo(['-g']));
const hostile = await inspectFile(await compileHostile());

/** What Graphviz would draw: each node's lines of text, and each edge. */
async function layOut(source: string) {
  const path = `${scratchFolder()}/graph.dot`;
  writeFileSync(path, source);
  const { objects, edges } = JSON.parse(await succeed(['dot', '-Tjson', path]));
  const nodes: string[][] = objects.map((node) => node._ldraw_.flatMap(({ text }) => text ?? []));
  return {
    nodes,
    edges: edges.map(({ tail, head, style = 'solid' }) => `${nodes[tail][0]} ${style} ${nodes[head][0]}`),
  };
}

test('the text draws each class under each of its bases', (t) => {
  const tree = /^Classes\n(.*?)\n\n/ms.exec(renderText(zoo, 'zoo'))![1];
  t.deepEqual(tree.replace(/ {2}set of.*/g, '').split('\n'), [
    '  std::exception',
    '  └─ zoo::Escape',
    '  zoo::Animal',
    '  ├─ zoo::Dog',
    '  │  └─ (anonymous namespace)::Stray',
    '  ├─ zoo::Flyer (virtual)',
    '  │  └─ zoo::Duck (at +8)',
    '  │     └─ zoo::Mallard',
    '  ├─ zoo::Herd<zoo::Herd<zoo::Dog, 2>, 3>',
    '  └─ zoo::Swimmer (virtual)',
    '     └─ zoo::Duck  see above',
  ]);
  t.regex(tree, /zoo::Dog {2}set of 2, vtable 0x[\da-f]+$/m);
  t.regex(tree, /std::exception {2}set of 1, 1 call, imported$/m);
});

test('the text lists each call under its function, with its check or the reason for none', (t) => {
  const [first, ...others] = zoo.sites;
  const text = renderText({ ...zoo, sites: [{ ...first, check: null, class: null, reason: 'exempt' }, ...others] }, '');
  t.regex(text, /^ {2}count\(zoo::Animal const&\)\n +0x\w+ +unchecked +slot 2 +exempt/m);
  t.regex(
    text,
    /^ {2}soar\(zoo::Flyer const&\)\n +0x\w+ +class +slot 0 +\d+ allowed +\d+ targets? +zoo::Flyer +by dwarf .*zoo.cc:\d+$/m,
  );
});

test('the text lists vtables that have no RTTI', async (t) => {
  const text = renderText(await inspectFile(await compileZoo(['-fno-rtti', '-s'])), 'zoo');
  t.regex(text, /^Vtables without RTTI\n {2}0x\w+ {2}\d+ slots?/m);
});

test('a saved report that a view could trip over is refused, with the cause', (t) => {
  const [first, ...others] = zoo.classes;
  const ownBase = { id: 0, name: '', virtual: false, offset: 0 };
  for (const [changes, message] of [
    [{ version: 2 }, /version has a wrong value/],
    [{ summary: undefined }, /summary is missing/],
    [{ sites: [{ ...zoo.sites[0], address: '\x1b[2J' }] }, /sites\[0\].address has a wrong value/],
    [{ sites: [{ ...zoo.sites[0], classIds: [99] }] }, /names a class that is not there/],
    [{ classes: others }, /out of place/],
    [{ classes: [{ ...first, bases: [ownBase] }, ...others] }, /derives from itself/],
  ] as const) {
    t.throws(() => parseReport(Buffer.from(JSON.stringify({ ...zoo, ...changes }))), {
      instanceOf: InputError,
      message,
    });
  }
  t.throws(() => parseReport(Buffer.from('{"version": 1,')), { instanceOf: InputError, message: /cut short/ });
});

test('no name can steer a terminal', (t) => {
  const text = renderText(hostile, 'title\x07');
  t.notRegex(text.replaceAll('\n', ''), /[\p{Cc}\p{Cf}]/u);
  // The class in the tree and at the call, the function, and the source file.
  t.is(text.split(HOSTILE_SHOWN).length - 1, 4);
  t.false(renderText(hostile, 'title', { colour: true }).includes('\x1b[2J'));
});

testWith('dot')('Graphviz draws the hierarchy, with virtual bases dashed', async (t) => {
  const { nodes, edges } = await layOut(renderDot(zoo, 'zoo'));
  t.is(nodes.length, zoo.classes.length);
  t.deepEqual(
    nodes.find(([name]) => name === 'zoo::Dog'),
    ['zoo::Dog', 'set of 2, 1 vtable'],
  );
  t.deepEqual(edges.filter((edge) => /Flyer|Swimmer/.test(edge)).sort(), [
    'zoo::Animal dashed zoo::Flyer',
    'zoo::Animal dashed zoo::Swimmer',
    'zoo::Flyer solid zoo::Duck',
    'zoo::Swimmer solid zoo::Duck',
  ]);
});

testWith('dot')('Graphviz takes hostile and huge names as text', async (t) => {
  const names = ['a"];x[\\N&lt;\x1b\\', '&'.repeat(50_000)];
  const classes = hostile.classes.map((type) => ({ ...type, name: names[type.id] }));
  const { nodes } = await layOut(renderDot({ ...hostile, classes }, '"}\\'));
  t.is(nodes[0][0], 'a"];x[\\N&lt;\\x1b\\');
  t.regex(nodes[1][0], /^&+…&+$/);
  t.is((await layOut(renderDot(hostile, 'hostile'))).nodes.length, 2);
});
