import { readFileSync } from 'node:fs';
import test from 'ava';
import { recoverHierarchy } from '../../src/classes/hierarchy.js';
import { Module } from '../../src/elf/module.js';
import { inspect } from '../../src/inspect.js';
import { renderText } from '../../src/report/text-tree.js';
import { CodeIndex } from '../../src/x86/code-index.js';
import { compile, fixture } from '../support/programs.js';

async function inspected(...words: string[]) {
  const report = await inspect(readFileSync(await compile(['-O2', ...words])));
  return { report, sitesIn: (name: string) => report.sites.filter((site) => site.function?.split('(')[0] === name) };
}

const whole = await inspected(fixture('cases/whole_module.cc'));
const counted = await inspected('-shared', '-fPIC', fixture('calls/counted.cc'));

test('a field has the class of what is stored there, and the report shows how it got there', (t) => {
  const [site] = whole.sitesIn('by_field');
  t.like(site, { check: 'class', class: 'Filter', evidence: 'constructor' });
  const facts = site.chain!.map(({ fact }) => fact);
  t.deepEqual(facts, ['built', 'returned', 'loaded']);
  const [built, returned, loaded] = site.chain!.map(({ address }) => address);
  t.true(renderText(whole.report, '').includes(`built at ${built}, returned at ${returned}, loaded at ${loaded}`));
});

test('a call that the inference does not settle has no chain', (t) => {
  t.like(whole.sitesIn('read_from'), [{ check: 'table', chain: undefined }]);
});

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

test('without RTTI, a table that inherits a method from a vtable is one too, and a lookalike is not', async (t) => {
  const flags = ['-O2', '-s', '-shared', '-fPIC', '-fno-rtti', '-fvisibility=hidden'];
  const library = await compile([...flags, fixture('calls/families.cc')]);
  const { points } = recoverHierarchy(new CodeIndex(new Module(readFileSync(library))));
  t.deepEqual(points.map(({ isCertain }) => isCertain).sort(), [false, true, true]);
});
