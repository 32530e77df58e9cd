// Names that are far longer, or far harder to read, than the bytes that stand for them.
import test from 'ava';
import { demangle } from '../../src/support/demangle.js';
import { printable, printableJson } from '../../src/support/text.js';
import { succeed } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';

/** `f(A<int>, A<A<int>, A<int>>, ...)`: each parameter is twice the last. */
function doubling(levels: number, name = 'A'): string {
  const last = (level: number) => `S${level.toString(36).toUpperCase()}_`;
  const parameters = Array.from({ length: levels }, (_, level) => `S_I${last(level)}${last(level)}E`);
  return `_Z1f${name.length}${name}IiE${parameters.join('')}`;
}

test('a spelling of 98,000 characters is read', (t) => {
  t.is(demangle(doubling(1)), 'f(A<int>, A<A<int>, A<int> >)');
  t.true(demangle(doubling(12)).length > 98_000);
});

for (const [title, symbol] of [
  ['a spelling just past the limit', doubling(13)],
  ['a spelling of billions of characters', doubling(30)],
  ['a spelling of few but long parts', doubling(20, 'x'.repeat(4000))],
  ['a name on which the parser backtracks', `_Z${'cvT_I'.repeat(26)}`],
]) {
  test(`${title} stays mangled, and later names are still read`, (t) => {
    t.is(demangle(symbol), symbol);
    t.is(demangle('_ZN4shop4Till3payEi'), 'shop::Till::pay(int)');
  });
}

for (const macro of ['LONG_NAME', 'DIAMONDS=8']) {
  test.serial(`a program with ${macro} is hardened and runs`, async (t) => {
    const { path, report } = await hardenFile(await compile(['-O1', `-D${macro}`, fixture('limits/expanding.cc')]));
    t.is(report.summary.skipped, 0);
    t.not(report.sites.length, 0);
    t.is(await succeed([path]), '4\n');
  });
}

test('C1 controls, changes of direction and broken characters are escaped', (t) => {
  const name = 'é\x1b\x7f\x85\x9b\u202e\u2028\u{e0041}\ud800😀';
  t.is(printable(name), 'é' + String.raw`\x1b\x7f\x85\x9b\u{202e}\u{2028}\u{e0041}\u{d800}` + '😀');
  const json = printableJson({ name });
  t.regex(json, /^[\n -~é😀]*$/u);
  t.deepEqual(JSON.parse(json), { name });
});
