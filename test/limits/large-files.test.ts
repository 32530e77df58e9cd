// Programs and debug files that are larger than a Buffer can be.
import { appendFileSync, linkSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { SHF } from '../../src/elf/constants.js';
import { ElfFile } from '../../src/elf/file.js';
import { openInput } from '../../src/files/input.js';
import { harden, type Report } from '../../src/index.js';
import { rewrite } from '../../src/rewrite.js';
import { buildTill, workspace } from '../cli/command.js';
import { withSection } from './edit.js';
import { GIB, spread } from './holes.js';

const small = await harden(readFileSync(await buildTill()));
const { sites } = (small as { report: Report }).report;

test.serial('the small program has checks from DWARF', (t) => {
  t.true(sites.some(({ evidence }) => evidence === 'dwarf'));
});

test.serial('a program of 5 GiB is inspected, hardened, checked and explained like the small one', async (t) => {
  const { at, vtv, shell } = await workspace('till');
  spread(at('till'), 5 * GIB);
  t.deepEqual(JSON.parse((await vtv('inspect', 'till', '--format', 'json')).stdout).sites, sites);
  t.regex((await vtv('check', 'till')).stdout, /not hardened/);
  t.like(await vtv('till', '--threads', '2', '-o', 'out'), { status: 0, stderr: '' });
  t.true(readFileSync(at('out')).equals(small.bytes));
  const explained = await shell('./out bad-pay 2> log; "$@" explain --module till log');
  t.regex(explained.stdout, /shop\.cc:\d+/, explained.stderr);
});

test.serial('a debug file of 5 GiB is used', async (t) => {
  const { at, vtv, shell } = await workspace('till');
  await shell('objcopy --only-keep-debug till till.debug && strip -g till');
  spread(at('till.debug'), 5 * GIB);
  const { stdout } = await vtv('till', '--debug-file', 'till.debug', '--report', '-');
  t.deepEqual(JSON.parse(stdout).sites, sites);
});

test.serial('a section of 2 GiB is copied through, and its hole stays a hole', async (t) => {
  const { at, vtv, shell } = await workspace('till');
  spread(at('till'), 0, ({ name }, old) => (name === '.debug_aranges' ? [old, 2 * GIB, Buffer.from('end')] : [old]));
  t.like(await vtv('till'), { status: 0, stderr: '' });
  const file = new ElfFile((await openInput(at('till'))).contents);
  const section = file.sourceOf(file.section('.debug_aranges')!);
  t.true(section.size > 2 * GIB);
  t.is(section.read(section.size - 3, 3).toString(), 'end');
  t.true(512 * statSync(at('till')).blocks < GIB / 100);
  t.is((await vtv('check', 'till')).status, 0);
  t.regex((await shell('./till pay && ./till bad-pay')).stderr, /shop::Payment/);
});

test.serial('a trial hardens a tree with a large program and its hard link', async (t) => {
  const { at, vtv } = await workspace('till');
  spread(at('till'), 2 * GIB);
  mkdirSync(at('tree'));
  for (const name of ['one', 'two']) linkSync(at('till'), at(`tree/${name}`));
  const { status, stderr } = await vtv('-r', 'tree', '--trial', 'tree/one pay print');
  t.is(status, 0, stderr);
  t.is(statSync(at('tree/one')).ino, statSync(at('tree/two')).ino);
  t.is((await vtv('check', '-r', 'tree')).status, 0);
});

test.serial('a file that changes while it is in use fails, and does not merely lose its DWARF', async (t) => {
  const { at } = await workspace('till');
  spread(at('till'), GIB);
  const file = new ElfFile((await openInput(at('till'))).contents);
  const onProgress = ({ phase }: { phase: string }) => phase === 'finding calls' && appendFileSync(at('till'), 'x');
  await t.throwsAsync(rewrite(file, { onProgress }), { message: /^another process has changed the file/ });
});

test.serial('DWARF past a limit fails a file and a tree, unless the flag lets it go', async (t) => {
  const { at, vtv } = await workspace('till');
  const header = Buffer.alloc(24);
  header.writeUInt32LE(1);
  header.writeBigUInt64LE(BigInt(100 * GIB), 8);
  const bytes = withSection(readFileSync(at('till')), '.debug_info', header, SHF.COMPRESSED);
  mkdirSync(at('tree'));
  writeFileSync(at('tree/till'), bytes);
  for (const words of [
    ['inspect', 'tree/till'],
    ['tree/till', '-o', 'out'],
    ['inspect', '-r', 'tree'],
    ['-r', 'tree'],
  ]) {
    const refused = await vtv(...words);
    t.is(refused.status, 1);
    t.regex(refused.stderr, /error: tree\/till: too many bytes in \.debug_info.*--allow-partial-dwarf/);
    t.true(readFileSync(at('tree/till')).equals(bytes));
    const allowed = await vtv(...words, '--allow-partial-dwarf');
    t.is(allowed.status, 0);
    t.regex(allowed.stderr, /warning: tree\/till: too many bytes in \.debug_info/);
  }
});
