// Logs and patterns on which a backtracking matcher would never finish.
import test from 'ava';
import { compileGlob } from '../../src/rollout/glob.js';
import { IgnoreList } from '../../src/rollout/ignore-list.js';
import { parseViolations } from '../../src/rollout/violations.js';

const LINE = 'vtv: invalid vptr 0x10 at ./gone+0x1260 in f: expected class A';

for (const [title, noise] of [
  ['openings', 'vtv: invalid vptr 0x1 at '.repeat(200_000)],
  ['returns', `${'\r'.repeat(2e6)}x`],
  ['colour codes that never end', `\x1b[${';'.repeat(2e6)}`],
]) {
  test(`a violation is found after megabytes of ${title}`, (t) => {
    t.like(parseViolations(`${noise}\n${LINE}\n`), { length: 1, 0: { module: './gone', address: 0x1260, count: 1 } });
  });
}

test('a line that was cut short does not swallow the next', (t) => {
  const found = parseViolations(`vtv: invalid vptr 0x20 at ./cut+0x99 in long_na${LINE}`);
  t.deepEqual(
    found.map(({ module, expected }) => [module, expected]),
    [
      ['./cut', undefined],
      ['./gone', 'class A'],
    ],
  );
});

test('a line with no-break spaces is read', (t) => {
  t.deepEqual(parseViolations(LINE.replaceAll(' ', '\u00a0')), parseViolations(LINE));
});

test('a pattern with many stars is matched against a long name', (t) => {
  const matches = compileGlob(`${'*a'.repeat(30)}*b`);
  t.false(matches('a'.repeat(10_000)));
  t.true(matches(`${'a'.repeat(10_000)}b`));
});

test('a rule of unclosed brackets stands for itself', (t) => {
  for (const pattern of ['['.repeat(20_000), `{${','.repeat(200_000)}`]) {
    t.true(compileGlob(`${pattern}*`)(`${pattern}!`));
    t.is(new IgnoreList().add(`fun:${pattern}`).unmatchedRules().length, 1);
  }
});
