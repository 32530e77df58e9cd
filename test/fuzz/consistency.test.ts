// Damage that leaves each structure readable, but at odds with another.
import { readFileSync } from 'node:fs';
import test from 'ava';
import { buildSubject } from '../../scripts/fuzz/subjects.js';
import { DT, PT } from '../../src/elf/constants.js';
import { DynamicTable } from '../../src/elf/dynamic.js';
import { ElfFile } from '../../src/elf/file.js';
import { harden } from '../../src/rewrite.js';
import { InputError } from '../../src/support/errors.js';
import { testWith } from '../support/process.js';
import { compile, fixture } from '../support/programs.js';

const sound = await buildSubject('gcc-pie');

const contents = (file: ElfFile, name: string) => file.contentsOf(file.section(name)!);
const dynamicEntry = (file: ElfFile, tag: number) =>
  contents(file, '.dynamic').subarray(16 * new DynamicTable(file).entries.findIndex((entry) => entry.tag === tag));
const segmentEntry = (file: ElfFile, type: number) =>
  file.bytes.subarray(file.headers.segmentTableOffset + 56 * file.segments.findIndex((each) => each.type === type));

function hardenDamaged(damage: (file: ElfFile) => unknown) {
  const bytes = Buffer.from(sound);
  damage(new ElfFile(bytes));
  return harden(bytes);
}

const DAMAGE: [string, (file: ElfFile) => unknown, RegExp][] = [
  ['a relocation outside the image', (file) => contents(file, '.rela.dyn').writeUInt32LE(2 ** 31), /outside the image/],
  ['two imports at one address', (file) => contents(file, '.rela.plt').copyWithin(0, 24, 32), /disagree/],
  ['an endless init array', (file) => dynamicEntry(file, DT.INIT_ARRAYSZ).writeUInt32LE(1, 12), /outside the image/],
  ['half a relocation', (file) => dynamicEntry(file, DT.RELASZ).writeUInt32LE(12, 8), /wrong size/],
  ['a repeated dynamic tag', (file) => dynamicEntry(file, DT.FINI).writeUInt32LE(DT.INIT), /comes twice/],
  ['a dynamic table with no entries', (file) => contents(file, '.dynamic').fill(0), /symbols .* are missing/],
  ['a segment out of step with its pages', (file) => segmentEntry(file, PT.LOAD).writeUInt8(8, 8), /cannot be mapped/],
  ['an init function outside the image', (file) => dynamicEntry(file, DT.INIT).writeUInt32LE(1, 12), /entry point/],
  ['a hash table that outgrows its section', (file) => contents(file, '.gnu.hash').writeUInt32LE(20, 8), /hash table/],
  ['an alignment of 3', (file) => segmentEntry(file, PT.NOTE).writeUInt8(3, 48), /impossible alignment/],
];

for (const [title, damage, message] of DAMAGE) {
  test(`refuses ${title}`, async (t) => {
    await t.throwsAsync(hardenDamaged(damage), { instanceOf: InputError, message });
  });
}

test('ignores an unwind record for code that is not there', async (t) => {
  const firstFrameStart = 0x20;
  const result = await hardenDamaged((file) => contents(file, '.eh_frame').writeInt32LE(-(2 ** 31), firstFrameStart));
  t.is(result.status, 'hardened');
});

test('a library that holds only data has nothing to check', async (t) => {
  const library = await compile(['-shared', '-nostdlib', fixture('fuzz/only-data.cc')]);
  t.is((await harden(readFileSync(library))).status, 'nothing-to-check');
});

testWith('ld.mold')('an unwind index that lists no record is no damage', async (t) => {
  const flags = ['-nostdlib', '-static', '-fuse-ld=mold', '-fno-exceptions', '-fno-asynchronous-unwind-tables'];
  const program = await compile([...flags, fixture('fuzz/freestanding.cc')]);
  t.is((await harden(readFileSync(program))).status, 'hardened');
});
