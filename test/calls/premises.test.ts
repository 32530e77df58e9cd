// The matrix shows that these cases run. This shows what their calls get instead of the wrong check.
import test from 'ava';
import { REASONS } from '../../src/patch/plan.js';
import { compile, fixture, hardenFile } from '../support/programs.js';

async function sitesOf(...words: string[]) {
  const { report } = await hardenFile(await compile(['-O2', ...words]));
  return (name: string) => report.sites.filter((site) => site.function?.split('(')[0] === name);
}

const described = await sitesOf('-g', fixture('cases/misleading_neighbours.cc'));
// Exports keep the inference from knowing every caller.
const named = await sitesOf('-rdynamic', fixture('cases/misleading_neighbours.cc'));
const untyped = await sitesOf(fixture('cases/untyped_places.cc'), fixture('cases/parts/shared-loads.S'));
const optimised = await sitesOf(fixture('cases/optimised_calls.cc'), fixture('cases/parts/optimised-calls.S'));
const vectorised = await sitesOf(fixture('cases/vector_stores.cc'), fixture('cases/parts/vector-stores.S'));

test("a callee on another path says nothing, as the pointer may be a variant's", (t) => {
  t.like(named('measure'), [{ check: 'table', class: null }]);
});

test('where a result pointer may shift the parameters, both readings pass', (t) => {
  t.deepEqual(named('Importer::skip')[0].class?.split(' | ').sort(), ['Importer', 'Page']);
});

test('a function that reads more registers than its name explains has a result pointer', (t) => {
  t.like(named('Importer::flag'), [{ class: 'Importer' }, { class: 'Page' }]);
});

test("a virtual base's field has its own class, not that of the variable at the stack pointer", (t) => {
  t.like(described('through_virtual_base')[0], { evidence: 'dwarf', class: 'Page' });
});

test('an index gives a field its class only if it steps by whole records', (t) => {
  t.like(described('chosen_row'), [{ evidence: 'dwarf', class: 'Page' }]);
  t.not(described('chosen_field')[0].class, 'Page');
});

for (const name of ['on_global_file', 'on_field_file', 'in_slot', 'by_tag', 'by_merged_tag']) {
  test(`the C handle in ${name} is checked as a table`, (t) => {
    t.deepEqual([...new Set(untyped(name).map(({ check }) => check))], ['table']);
  });
}

for (const name of ['guess_either', 'guess_merged', 'refill_by_sum', 'refill_by_index']) {
  test(`the C handle in ${name} is checked as a table`, (t) => {
    t.deepEqual([...new Set(optimised(name).map(({ check }) => check))], ['table']);
  });
}

test('a second guess counts wherever it lies', (t) => {
  t.deepEqual(optimised('guess_twice')[0].class?.split(' | ').sort(), ['Job', 'Other']);
});

test('a guess that is a method and nothing else still gives the class', (t) => {
  t.like(optimised('guess_method'), [{ evidence: 'guard', class: 'Job' }]);
});

test('a vptr is followed through the inserts of AVX, and a vector that cannot be followed may hold a C handle', (t) => {
  t.like(vectorised('rebuild_by_insert'), [{ check: 'class', class: 'Second' }]);
  t.like(vectorised('rebuild_by_broadcast'), [{ check: 'vtable', relaxations: ['constant'] }]);
});

test('a table that is filled from a wide vector is known to exist', (t) => {
  t.like(vectorised('call_size'), [{ check: 'table' }]);
});

for (const name of ['call_or_read_entry', 'call_or_read_word']) {
  test(`${name} is left alone, and the report says why`, (t) => {
    t.like(untyped(name), [{ check: null, reason: REASONS.sharedLoad }]);
  });
}
