import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { inspect } from '../../src/inspect.js';
import { renderText } from '../../src/report/text-tree.js';
import { scratchFolder, succeed, testWith } from '../support/process.js';
import { compile, fixture } from '../support/programs.js';
import { CLANG, toolsFor } from '../support/toolchains.js';

async function inspected(...words: string[]) {
  const report = await inspect(readFileSync(await compile(['-O2', ...words])));
  return { report, sitesIn: (name: string) => report.sites.filter((site) => site.function?.split('(')[0] === name) };
}

const counted = await inspected('-shared', '-fPIC', fixture('calls/counted.cc'));

const LIBRARY = ['-shared', '-fPIC', '-fno-devirtualize', '-fno-semantic-interposition', fixture('calls/flows.cc')];
const flows = { symbols: await inspected(...LIBRARY), DWARF: await inspected('-g', ...LIBRARY) };

const FLOWS: [view: keyof typeof flows, name: string, verdict: string][] = [
  ['symbols', 'relay<0>', 'constructor class Shape'],
  ['symbols', 'long_relay<0>', 'shape table null'],
  ['symbols', 'in_ring', 'shape table null'],
  ['symbols', 'after_cast', 'flow class Square'],
  ['symbols', 'of_facet', 'signature class std::__cxx11::numpunct<char>'],
  ['symbols', 'Coder::code', 'signature class Coder'],
  ['symbols', 'after_fill', 'shape table null'],
  ['symbols', 'just_built', 'constructor class Shape'],
  ['symbols', 'after_escape', 'constructor vtable null'],
  ['symbols', 'in_buffer', 'shape table null'],
  ['symbols', 'by_global', 'flow class Shape'],
  ['symbols', 'drop_stream', 'constructor vtable null'],
  ['symbols', 'space::in_space', 'signature class Shape'],
  ['symbols', 'Outer::in_class', 'shape table null'],
  ['DWARF', 'by_producer', 'dwarf class Producer'],
  ['DWARF', 'by_declared', 'dwarf class Plugin'],
  ['DWARF', 'by_opaque', 'shape table null'],
];

for (const [view, name, verdict] of FLOWS) {
  test(`with ${view}, the call in ${name} gets ${verdict}`, (t) => {
    const verdicts = flows[view].sitesIn(name).map((site) => `${site.evidence} ${site.check} ${site.class}`);
    t.deepEqual(verdicts, [verdict]);
  });
}

test('a recursion that moves its pointer each time is followed only so far', (t) => {
  t.true(flows.symbols.sitesIn('walk').some(({ check }) => check === 'table'));
});

test('the chain follows an object through every function that hands it on, and the report shows it', (t) => {
  const chain = flows.symbols.sitesIn('relay<0>')[0].chain!;
  t.deepEqual(
    chain.map(({ fact }) => fact),
    ['built', ...Array(10).fill('passed')],
  );
  const [built, first] = chain.map(({ address }) => address);
  t.true(renderText(flows.symbols.report, '').includes(`built at ${built}, passed to ${first}`));
});

test('a call that the inference does not settle has no chain', (t) => {
  t.like(flows.symbols.sitesIn('after_fill'), [{ check: 'table', chain: undefined }]);
});

test('an object that has escaped may have become a C handle with a constant table', (t) => {
  t.like(flows.symbols.sitesIn('after_escape'), [{ relaxations: ['constant'] }]);
  t.like(flows.symbols.sitesIn('just_built'), [{ relaxations: undefined }]);
});

testWith(...toolsFor(CLANG, ['-stdlib=libc++']))(
  'the calls of a std::function are told from a lookalike',
  async (t) => {
    const library = join(scratchFolder(), 'library');
    await succeed([
      CLANG,
      '-O2',
      '-stdlib=libc++',
      '-shared',
      '-fPIC',
      fixture('calls/function-objects.cc'),
      '-o',
      library,
    ]);
    const { sites } = await inspect(readFileSync(library));
    const verdictsIn = (name: string) =>
      sites.filter((site) => site.function?.startsWith(`${name}(`)).map((site) => `${site.evidence} ${site.check}`);
    t.deepEqual([...new Set([...verdictsIn('destroy'), ...verdictsIn('copy')])], ['std-function vtable']);
    t.deepEqual(verdictsIn('close'), ['shape table']);
  },
);

const RELEASES = {
  release_standard: 'shared-ptr class std::_Sp_counted_base<(__gnu_cxx::_Lock_policy)2>',
  release_tr1: 'shared-ptr vtable null',
  release_handle: 'shape table null',
};

for (const [name, verdict] of Object.entries(RELEASES)) {
  test(`the calls in ${name} get ${verdict}`, (t) => {
    const verdicts = counted.sitesIn(name).map((site) => `${site.evidence} ${site.check} ${site.class}`);
    t.deepEqual([...new Set(verdicts)], [verdict]);
  });
}
