import { readFileSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { check, explain, parseViolations } from '../../src/index.js';
import { workspace } from '../cli/command.js';
import { hardenFile } from '../support/programs.js';

const { vtv, at } = await workspace('till');
const { path, report } = await hardenFile(at('till'));
const [{ address }] = report.sites;
const OTHER = '0123456789abcdef';
const bare = `vtv: invalid vptr 0x10 at ${path}+${address} in older::name: expected class shop::Payment`;
const lineOf = (build: string) => `${bare} [build ${build}]`;

test('the build is no part of the other fields, and sets sites apart', (t) => {
  const log = [lineOf(OTHER), `${lineOf(OTHER)}", "level": 3}`, lineOf(report.build!), bare, `${bare} [build 01`];
  const violations = parseViolations(log.join('\n'));
  t.deepEqual(
    violations.map(({ build, count, expected }) => [build, count, expected]),
    [
      [OTHER, 2, 'class shop::Payment'],
      [report.build, 1, 'class shop::Payment'],
      [undefined, 2, 'class shop::Payment'],
    ],
  );
  t.like(parseViolations(`vtv: invalid vptr 0x0 at /a+0x1f in f<a [build ${OTHER}]`), [
    { function: 'f<a', expected: undefined, build: OTHER },
  ]);
});

test('the hardened file, the original and the report all explain a line of their build', async (t) => {
  t.like(check(readFileSync(path)), { build: report.build });
  for (const options of [{ module: readFileSync(path) }, { module: readFileSync(at('till')) }, { report }]) {
    const [withBuild, without] = await explain(parseViolations(`${lineOf(report.build!)}\n${bare}`), options);
    t.is(withBuild.evidence, 'dwarf');
    t.deepEqual(withBuild, { ...without, build: report.build });
  }
});

test('of a module and a report, only the one of that build is used', async (t) => {
  const module = readFileSync(path);
  const older = { ...report, build: OTHER, sites: [{ ...report.sites[0], function: 'older()', source: undefined }] };
  const [byReport] = await explain(parseViolations(lineOf(OTHER)), { module, report: older });
  t.deepEqual(byReport.otherBuilds, [{ of: 'module', build: report.build }]);
  t.deepEqual([byReport.source, byReport.rules], [null, ['fun:older()']]);
  const [byModule] = await explain(parseViolations(lineOf(report.build!)), { module, report: older });
  t.deepEqual(byModule.otherBuilds, [{ of: 'report', build: OTHER }]);
  t.deepEqual(byModule.rules.slice(0, 2), [`fun:${report.sites[0].function}`, `addr:${address}`]);
});

test.serial('the command says that the file is another build, and blames no function of it', async (t) => {
  writeFileSync(at('report.json'), JSON.stringify(report));
  const { status, stdout, stderr } = await vtv('explain', lineOf(OTHER), '--report', 'report.json');
  t.is(status, 0);
  t.regex(stderr, /^.*report.json: the report is of another build.*\n.*hardened: the module is of another build.*\n$/);
  t.regex(stdout, /function +older::name\n +source +unknown\n/);
  t.notRegex(stdout, /checkout|dwarf|fun:|addr:|src:/);
});

test.serial('--rules has only the lines of this build', async (t) => {
  const { stdout, stderr } = await vtv('explain', '--rules', lineOf(OTHER), lineOf(report.build!));
  t.is(stdout, `fun:${report.sites[0].function}\n`);
  t.regex(stderr, /no rule is written/);
});
