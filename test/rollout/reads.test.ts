// The reads of a vptr that are no calls have a list of their own, which every tool must know.
import { readFileSync } from 'node:fs';
import test from 'ava';
import { explain, IgnoreList, parseViolations } from '../../src/index.js';
import { formatSummary } from '../../src/report/summary.js';
import { INSPECT } from '../report/samples.js';
import { run, succeed } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';

const program = await compile(['-O2', '-g', fixture('cases/casts.cc')]);
const { path, report } = await hardenFile(program);
const readIn = (name: string, { reads } = report) => reads!.find((read) => read.function?.startsWith(name))!;

test('the report lists each kind with its class, and none among the sites', (t) => {
  t.like(readIn('as_pet'), { kind: 'dynamic-cast', check: 'class', class: 'Animal', evidence: 'cast' });
  t.like(readIn('name_of'), { kind: 'typeid', check: 'class', class: 'Animal' });
  t.like(readIn('whole_of'), { kind: 'offset-to-top', check: 'class', class: 'Pet' });
  t.false(report.sites.some((site) => report.reads!.some(({ address }) => address === site.address)));
  t.true(formatSummary(report).some((line) => line.includes(`${report.reads!.length} of ${report.reads!.length} `)));
});

test('inspect shows them', async (t) => {
  t.regex(await succeed([...INSPECT, program]), new RegExp(`${readIn('as_pet').address}.*Animal`));
});

test('a violation at a cast is explained, and each of its rules exempts the cast', async (t) => {
  t.regex((await run([program, 'forged-typeinfo'])).stdout, /HIJACKED/);
  const violations = parseViolations((await run([path, 'forged-typeinfo'])).stderr);
  const [explanation] = await explain(violations, { module: readFileSync(path) });
  t.like(explanation, { address: readIn('as_pet').address, expected: 'class Animal', evidence: 'cast' });
  t.is(explanation.rules.length, 3);
  for (const rule of explanation.rules) {
    const exempted = await hardenFile(program, { exempt: new IgnoreList().add(rule).exempt }, `${program}.exempted`);
    t.is(readIn('as_pet', exempted.report).check, null, rule);
    t.regex((await run([exempted.path, 'forged-typeinfo'])).stdout, /HIJACKED/);
  }
});
