import { readFileSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { explain, IgnoreList, parseViolations } from '../../src/index.js';
import { demangle } from '../../src/support/demangle.js';
import { SHOP, workspace } from '../cli/command.js';
import { run, succeed } from '../support/process.js';
import { hardenFile } from '../support/programs.js';

const { vtv, shell, at } = await workspace('till');
const { path, report } = await hardenFile(at('till'), { onFailure: 'log' }, at('my till'));
const { stderr: log } = await run([path, 'bad-pay', 'bad-print']);
const [line] = log.split('\n');
const elsewhere = line.replace(path, '/opt/elsewhere/till');
const callLine =
  readFileSync(SHOP, 'utf8')
    .split('\n')
    .findIndex((text) => text.includes('the payment call')) + 1;
const PAYMENT = {
  address: report.sites[0].address,
  function: 'shop::checkout(shop::Payment const&)',
  source: { file: SHOP, line: callLine },
  evidence: 'dwarf',
  expected: 'class shop::Payment',
  found: 'shop::Vault',
};

test.serial('a line gives function, source line, evidence and a rule', async (t) => {
  const { status, stdout, stderr } = await vtv('explain', line);
  t.deepEqual([status, stderr], [0, '']);
  t.regex(stdout, /function +shop::checkout\(shop::Payment const&\)\n/);
  t.true(stdout.includes(`${SHOP}:${callLine}\n`));
  t.regex(stdout, /evidence +dwarf: /);
  t.regex(stdout, /to exempt +fun:shop::checkout\(/);
});

test.serial('logs and standard input are merged by site, whatever surrounds the lines', async (t) => {
  writeFileSync(at('journal'), `\ufeffstarting\r\nJan 1 till[7]: \x1b[31m${line}\x1b[0m\r\n`, 'utf16le');
  writeFileSync(at('log'), log);
  const { stdout } = await shell('"$@" explain --json journal - < log');
  t.like(JSON.parse(stdout), [{ ...PAYMENT, count: 2 }, { count: 1 }]);
});

test.serial('--rules gives a list that silences the log', async (t) => {
  writeFileSync(at('log'), log);
  const script =
    '"$@" explain --rules < log > list && "$@" -q till --ignore list -o quiet && ./quiet bad-pay bad-print';
  t.like(await shell(script), { status: 0, stdout: 'paid by vault\nprinted on vault\n', stderr: '' });
});

test.serial('every suggested rule exempts the call, in a stripped file too', async (t) => {
  await succeed(['strip', at('till'), '-o', at('stripped')]);
  for (const [name, ruleCount] of [
    ['till', 3],
    ['stripped', 1],
  ] as const) {
    const logging = await hardenFile(at(name), { onFailure: 'log' });
    const violations = parseViolations(line);
    const [{ rules }] = await explain(violations, { module: readFileSync(logging.path) });
    t.is(rules.length, ruleCount);
    for (const rule of rules) {
      const exempted = await hardenFile(at(name), { exempt: new IgnoreList().add(rule).exempt });
      t.like(exempted.report.sites[0], { address: PAYMENT.address, check: null }, rule);
    }
  }
});

test.serial('a log from another machine is explained by --module, hardened or not, or by --report', async (t) => {
  writeFileSync(at('report.json'), JSON.stringify(report));
  for (const flags of [
    ['--module', path],
    ['--module', 'till'],
    ['--report', 'report.json'],
  ]) {
    const { stdout, stderr } = await vtv('explain', '--json', elsewhere, ...flags);
    t.is(stderr, '');
    t.like(JSON.parse(stdout), [PAYMENT]);
  }
});

test.serial('a missing module or another build gets a warning, and no guess', async (t) => {
  const { status, stdout, stderr } = await vtv('explain', '--json', elsewhere, line.replace(/\+0x\w+/, '+0x10'));
  t.is(status, 0);
  t.regex(stderr, /elsewhere\/till: no such file.*\n.*no virtual call is at 0x10/);
  t.like(JSON.parse(stdout), [
    { function: 'shop::checkout', evidence: null, rules: [`addr:${PAYMENT.address}`] },
    { evidence: null, source: null },
  ]);
});

test.serial('input with no violation, and a file that is no report, are refused', async (t) => {
  writeFileSync(at('other'), '{}');
  for (const words of [['other'], [line, '--report', 'other']]) {
    const { status, stderr } = await vtv('explain', ...words);
    t.is(status, 1);
    t.regex(stderr, /^vtv-rewrite: error: .*other.*\n$/);
  }
});

test('the rule for a clone names the original, whose stars are no wildcards', async (t) => {
  const symbol = '_Z3payP4Card.isra.0.cold';
  const sites = [{ ...report.sites[0], function: demangle(symbol) }];
  const [{ rules }] = await explain(parseViolations(line), { report: { ...report, sites } });
  t.is(rules[0], 'fun:pay(Card\\*)');
  t.truthy(
    new IgnoreList().add(rules[0]).exempt({ address: 0, symbols: [symbol], classes: [], sourceFile: undefined }),
  );
});

test('reads a line whose module was deleted, or whose end is cut off', (t) => {
  t.like(parseViolations('vtv: invalid vptr 0x0 at /lib/libc++.so (deleted)+0x1f in f<a, b'), [
    { module: '/lib/libc++.so', address: 0x1f, function: 'f<a, b', expected: undefined },
  ]);
});

test.serial('with --omit-names a stripped file names no function, and the original still explains it', async (t) => {
  t.is((await shell('"$@" -q till -o named && "$@" -q till -o shipped --omit-names && strip named shipped')).status, 0);
  const holdsName = (file: string) => readFileSync(at(file)).includes('checkout');
  t.deepEqual([holdsName('named'), holdsName('shipped')], [true, false]);
  const violation = (await run([at('shipped'), 'bad-pay'])).stderr.trim();
  t.regex(violation, /shipped\+0x\w+: expected class shop::Payment \[build \w+\]$/);
  t.regex((await vtv('explain', violation, '--module', 'till')).stdout, /function +shop::checkout/);
});
