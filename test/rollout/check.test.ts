import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { DT, PT } from '../../src/elf/constants.js';
import { DynamicTable } from '../../src/elf/dynamic.js';
import { ElfFile } from '../../src/elf/file.js';
import { check, InputError, VERSION } from '../../src/index.js';
import { Config } from '../../src/runtime/layout.js';
import { MANIFEST_FORMAT } from '../../src/runtime/manifest.js';
import { buildTill, workspace } from '../cli/command.js';
import { succeed } from '../support/process.js';
import { hardenFile } from '../support/programs.js';

const { vtv, at } = await workspace('till');
const { path, report } = await hardenFile(
  await buildTill(),
  { onFailure: 'trap', exempt: ({ symbols }) => (symbols[0].includes('receipt') ? 'exempt' : undefined) },
  at('hardened'),
);
const hardened = readFileSync(path);
const file = new ElfFile(hardened);
const manifestStart = hardened.indexOf('{"format"');
const manifestEnd = hardened.indexOf(0, manifestStart);

function flipped(offset: number): Buffer {
  const bytes = Buffer.from(hardened);
  bytes[offset] ^= 1;
  return bytes;
}

function withManifest(from: string, to: string): Buffer {
  const bytes = Buffer.from(hardened);
  bytes.write(to, bytes.indexOf(from, manifestStart));
  return bytes;
}

const patchOffset = file.offsetOf(Number(report.sites[0].address))!;
writeFileSync(at('damaged'), flipped(patchOffset));

test.serial('says with which version and options a file is hardened', async (t) => {
  t.like(await vtv('check', 'hardened'), {
    status: 0,
    stdout:
      `hardened: hardened and intact\n  vtv-rewrite ${VERSION} --verify preinit --on-failure trap\n` +
      '  1 of 2 virtual calls checked (50%): 1 class, 0 vtable, 0 table\n  0 calls relaxed, 1 exempt\n',
  });
});

test.serial('exits 1 unless the file is hardened, intact and covered enough', async (t) => {
  t.like(await vtv('check', 'till'), { status: 1, stdout: 'till: not hardened\n' });
  t.is((await vtv('check', 'damaged')).status, 1);
  t.like(await vtv('check', '-q', 'hardened', '--min-coverage', '50'), { status: 0, stdout: '' });
  t.is((await vtv('check', 'hardened', '--min-coverage', '51')).status, 1);
});

test.serial('--json has an entry for each file', async (t) => {
  const { status, stdout } = await vtv('check', '--json', 'hardened', 'till', 'damaged', 'missing');
  t.is(status, 1);
  t.like(JSON.parse(stdout), [
    { file: 'hardened', status: 'intact', toolVersion: VERSION, coverage: 50, policy: { onFailure: 'trap' } },
    { file: 'till', status: 'not-hardened' },
    { file: 'damaged', status: 'damaged' },
    { file: 'missing', status: 'refused', problem: 'no such file or directory' },
  ]);
});

test.serial('hardening a damaged file is refused', async (t) => {
  const { status, stderr } = await vtv('damaged');
  t.is(status, 1);
  t.regex(stderr, /damaged: hardened before, but its code/);
});

test.serial('a stripped file is still intact', async (t) => {
  copyFileSync(path, at('stripped'));
  await succeed(['strip', at('stripped')]);
  t.is(check(readFileSync(at('stripped'))).status, 'intact');
});

test('a changed bit in a patch, the added code or the tables shows', (t) => {
  const [text, tables] = ['.vtv.text', '.vtv.tables'].map((name) => file.section(name)!.offset);
  for (const offset of [patchOffset, text + 100, tables, tables + 20]) t.is(check(flipped(offset)).status, 'damaged');
});

test('a changed manifest or hook shows', (t) => {
  t.is(check(withManifest('"skipped":1', '"skipped":0')).status, 'damaged');
  const tagOffset = (tag: number) =>
    file.segment(PT.DYNAMIC)!.offset + 16 * new DynamicTable(file).entries.findIndex((entry) => entry.tag === tag);
  const hook = file.section('.preinit_array')!;
  const relocation = hardened.indexOf(Buffer.from(BigUint64Array.of(BigInt(hook.address), 8n).buffer));
  for (const offset of [tagOffset(DT.PREINIT_ARRAY), tagOffset(DT.PREINIT_ARRAYSZ) + 8, hook.offset, relocation + 16])
    t.is(check(flipped(offset)).status, 'damaged');
});

test('no damage to the manifest makes it crash', (t) => {
  const formatDigit = manifestStart + '{"format":'.length; // A higher one is refused, as below.
  for (let offset = manifestStart; offset <= manifestEnd; offset++)
    if (offset !== formatDigit) t.truthy(check(flipped(offset)).status);
  for (const [from, to] of [
    ['{', '['],
    ['"policy"', '"polite"'],
    ['"start"', '"stork"'],
    ['"digest"', '"divest"'],
  ]) {
    t.is(check(withManifest(from, to)).status, 'damaged');
  }
});

test('earlier releases find the manifest and the sites where they look for them', (t) => {
  t.like(Config, { manifest: 16, siteBlocks: 144, siteCount: 156 });
});

test('a later format is refused rather than misjudged', (t) => {
  t.throws(() => check(withManifest(`"format":${MANIFEST_FORMAT}`, '"format":9')), {
    instanceOf: InputError,
    message: /cannot read/,
  });
});
