import { readFileSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { check, explain, inspect, parseViolations } from '../../src/index.js';
import { renderText } from '../../src/report/text-tree.js';
import { completeManifest } from '../../src/runtime/manifest.js';
import { workspace } from '../cli/command.js';
import { hardenFile } from '../support/programs.js';

/** Cuts a file's manifest down to what format 1 held. */
function inFirstFormat(bytes: Buffer): Buffer {
  const start = bytes.indexOf('{"format"');
  const end = bytes.indexOf(0, start);
  const manifest = JSON.parse(bytes.toString('utf8', start, end));
  const earlier = {
    ...manifest,
    format: 1,
    build: undefined,
    targets: undefined,
    calls: { ...manifest.calls, exempt: undefined, relaxed: undefined, relaxedBy: undefined },
    evidenceNames: manifest.evidenceNames.map((name) => name.split(' ')[0]),
    digest: '0'.repeat(64),
    seal: '0'.repeat(64),
  };
  bytes.fill(0, start, end).write(JSON.stringify(earlier), start);
  return completeManifest(bytes);
}

const { vtv, at } = await workspace('till');
const { path, report } = await hardenFile(at('till'));
const earlier = inFirstFormat(readFileSync(path));
writeFileSync(at('earlier'), earlier);

test('check passes it, and says what it does not record', async (t) => {
  t.is(check(earlier, { minClass: 100 }).problem, undefined);
  t.regex((await vtv('check', 'earlier')).stdout, /did not record how many calls are relaxed or exempt\n$/);
});

test('inspect gives no strength for its calls', async (t) => {
  const text = renderText(await inspect(earlier), 'earlier');
  t.regex(text, /did not record each call's strength.*0x\w+ +checked +by dwarf/s);
  t.notRegex(text, /\d+ calls? relaxed/);
});

test('explain uses it for a line of its own time, and not for one that names a build', async (t) => {
  const line = `vtv: invalid vptr 0x1 at /till+${report.sites[0].address}: expected class shop::Payment`;
  t.like(await explain(parseViolations(`${line}\n${line} [build ${report.build}]`), { module: earlier }), [
    { function: report.sites[0].function, evidence: 'dwarf' },
    { function: null, evidence: null, otherBuilds: [{ of: 'module', build: null }] },
  ]);
});
