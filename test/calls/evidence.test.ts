import { readFileSync } from 'node:fs';
import test from 'ava';
import { succeed } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';

const SOURCE = fixture('calls/evidence.cc');
const program = await compile(['-O2', '-g', SOURCE]);
const symbols = await succeed(['nm', '-SC', program]);

async function sitesIn(view: string, strip: string[]) {
  await succeed(['objcopy', ...strip, program, `${program}.${view}`]);
  const { report } = await hardenFile(`${program}.${view}`);
  return (name: string) => {
    const line = symbols.split('\n').find((each) => each.includes(` T ${name}(`))!;
    const [start, size] = line.split(' ').map((field) => parseInt(field, 16));
    return report.sites.filter(({ address }) => Number(address) >= start && Number(address) < start + size);
  };
}

const views = {
  DWARF: await sitesIn('dwarf', []),
  symbols: await sitesIn('symbols', ['--strip-debug']),
  nothing: await sitesIn('stripped', ['--strip-all']),
};

const EXPECTED: [view: keyof typeof views, name: string, verdict: string | undefined][] = [
  ['DWARF', 'by_field', 'dwarf class Shape'],
  ['DWARF', 'by_parameter', 'dwarf class Square'],
  ['DWARF', 'by_caller', 'constructor class Shape'],
  ['DWARF', 'against_guess', 'dwarf vtable null'],
  ['symbols', 'by_parameter', 'signature class Square'],
  ['symbols', 'Shape::doubled', 'signature class Shape'],
  ['symbols', 'against_guess', 'signature vtable null'],
  ['symbols', 'against_slots', 'signature vtable null'],
  ['symbols', 'by_field', 'shape table null'],
  ['nothing', 'by_parameter', 'constructor class Shape'],
  ['nothing', 'Shape::doubled', 'method class Shape'],
  ['nothing', 'by_guess', 'guard class Counter'],
  ['nothing', 'by_late_guess', 'guard class Counter'],
  ['nothing', 'by_member_pointer', 'member-pointer vtable null'],
  ['nothing', 'by_null_test', undefined],
];

for (const [view, name, verdict] of EXPECTED) {
  test(`with ${view}, ${name} gets ${verdict ?? 'no check'}`, (t) => {
    const verdicts = views[view](name).map((site) => `${site.evidence} ${site.check} ${site.class}`);
    t.deepEqual(verdicts, verdict ? [verdict] : []);
  });
}

test('a catch clause gives the class in a stripped file', async (t) => {
  const { report } = await hardenFile(`${program}.stripped`);
  t.deepEqual(
    report.sites.filter(({ evidence }) => evidence === 'catch').map((site) => site.class),
    ['Failure'],
  );
});

test('a site has its source line, and counts only the vtables that pass', (t) => {
  const [{ source, allowed }] = views.DWARF('by_parameter');
  t.is(source?.file, SOURCE);
  t.regex(readFileSync(SOURCE, 'utf8').split('\n')[source!.line - 1], /by_parameter/);
  t.is(allowed, 1);
});

test('a weaker check leaves a call more targets, and the summary ranks them', async (t) => {
  const [[exact], [wide], [weak]] = [
    views.DWARF('by_parameter'),
    views.DWARF('by_field'),
    views.DWARF('against_guess'),
  ];
  t.is(exact.targets, 1);
  t.true(exact.targets < wide.targets && wide.targets <= wide.allowed);
  t.true(weak.targets > 1);
  const { summary, sites } = (await hardenFile(`${program}.stripped`)).report;
  const { median, p90, unchecked } = summary.targets!;
  const shareWithin = (most: number) => sites.filter(({ targets }) => targets <= most).length / sites.length;
  t.true(shareWithin(median) >= 0.5 && shareWithin(median - 1) < 0.5);
  t.true(shareWithin(p90) >= 0.9 && shareWithin(p90 - 1) < 0.9);
  t.is(shareWithin(unchecked - 1), 1);
});
