// Small files whose tables overlap, or unpack, to far more. The sandbox turns a hang or a full heap into a failure.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateSync } from 'node:zlib';
import test from 'ava';
import { Sandbox } from '../../scripts/fuzz/sandbox.js';
import { DT, SHF } from '../../src/elf/constants.js';
import { Module } from '../../src/elf/module.js';
import { ByteWriter } from '../../src/support/byte-writer.js';
import { scratchFolder } from '../support/process.js';
import { compile, fixture } from '../support/programs.js';
import { contentsOf, repeat, withSection } from './edit.js';

const flags = ['-O1', '-gdwarf-4', '-ffunction-sections', '-DNOTE_OF_TEXT', '-Wl,-z,pack-relative-relocs'];
const program = readFileSync(await compile([...flags, fixture('layout/demanding.cc')]));

const sandbox = new Sandbox();
test.after.always(() => sandbox.close());

const write = () => new ByteWriter();
const LONG_STRING = Buffer.concat([Buffer.alloc(1e6, 'a'), Buffer.of(0)]);

function withSymbols(count: number, strings: Buffer, nameOf: (index: number) => number): Buffer {
  const symbol = (index: number) => write().u32(nameOf(index)).u16(0x12).u16(1).u64(0x1000).u64(0).toBuffer();
  return withSection(withSection(program, '.strtab', strings), '.symtab', repeat(count, symbol));
}

/** A table that relocates the same 64 words again and again, in the place of a program's constants. */
async function withRepeatedRelr(): Promise<Buffer> {
  const filler = join(scratchFolder(), 'filler.s');
  writeFileSync(filler, '.section .filler, "a"\n.balign 8\n.rept 50000\n.quad 0, -1\n.endr\n');
  const bytes = readFileSync(await compile([...flags, filler, fixture('layout/demanding.cc')]));
  const { file, dynamic } = new Module(bytes);
  const set = (tag: number, value: number) =>
    contentsOf(bytes, '.dynamic').writeUInt32LE(value, 16 * dynamic.entries.findIndex((each) => each.tag === tag) + 8);
  set(DT.RELR, file.section('.filler')!.address);
  set(DT.RELRSZ, file.section('.filler')!.size);
  return bytes;
}

function withHeaders(kind: 'segments' | 'sections', count: number): Buffer {
  const { headers, sections } = new Module(program).file;
  const [start, size, field, countField, index, oldCount] =
    kind === 'segments'
      ? [headers.segmentTableOffset, 56, 32, 56, 2, headers.segments.length]
      : [headers.sectionTableOffset, 64, 40, 60, sections.findIndex(({ name }) => name === '.text'), sections.length];
  const table = program.subarray(start, start + size * oldCount);
  const bytes = Buffer.concat([program, table, repeat(count, () => table.subarray(size * index, size * (index + 1)))]);
  bytes.writeBigUInt64LE(BigInt(program.length), field);
  bytes.writeUInt16LE(oldCount + count, countField);
  return bytes;
}

const REFUSED: [string, () => Buffer | Promise<Buffer>, RegExp][] = [
  ['symbols whose names are tails of one string', () => withSymbols(20_000, LONG_STRING, Number), /names of symbols/],
  ['packed relocations that repeat', withRepeatedRelr, /too many packed relocations/],
  ['thousands of segments', () => withHeaders('segments', 5000), /too many program headers/],
  ['sections that hold the same bytes', () => withHeaders('sections', 30_000), /overlapping sections/],
];

for (const [title, make, cause] of REFUSED) {
  test.serial(`refuses ${title}`, async (t) => {
    for (const { kind, detail } of Object.values(await sandbox.try(await make()))) {
      t.is(kind, 'refusal', detail);
      t.regex(detail ?? '', cause);
    }
  });
}

test.serial('accepts 200,000 names for one address', async (t) => {
  const strings = repeat(200_000, (index) => Buffer.from(`${String(index).padStart(7, 'f')}\0`));
  const { harden } = await sandbox.try(withSymbols(200_000, strings, (index) => 8 * index));
  t.is(harden.kind, 'success', harden.detail);
});

function compressed(method: number, size: number, packed: Buffer): Buffer {
  const contents = write().u64(method).u64(size).u64(1).bytes(packed).toBuffer();
  return withSection(program, '.debug_info', contents, SHF.COMPRESSED);
}

/** A zstd frame of run-length blocks, 128 KiB each. */
function zstdRuns(count: number, windowExponent = 7): Buffer {
  const block = (index: number) =>
    write()
      .u32((1 << 20) | 2 | Number(index === count - 1))
      .toBuffer();
  return Buffer.concat([
    write()
      .u32(0xfd2fb528)
      .u8(0)
      .u8(windowExponent << 3)
      .toBuffer(),
    repeat(count, block),
  ]);
}

const unit = (entry: Buffer, abbreviations = 0) =>
  write()
    .u32(7 + entry.length)
    .u16(4)
    .u32(abbreviations)
    .u8(8)
    .bytes(entry)
    .toBuffer();

/** Units whose root has one attribute, an offset into `section`. */
function unitsSharing(attribute: number, section: string, contents: Buffer): Buffer {
  const abbreviations = Buffer.of(1, 0x11, 0, attribute, 0x17, 0, 0, 0);
  const units = repeat(20_000, () => unit(write().u8(1).u32(0).toBuffer()));
  const bytes = withSection(withSection(program, '.debug_abbrev', abbreviations), '.debug_info', units);
  return withSection(bytes, section, contents);
}

const DAMAGED: [string, () => Buffer][] = [
  ['a zstd frame of 3 GiB that claims 100 bytes', () => compressed(2, 100, zstdRuns(24_576))],
  ['a zlib stream that runs on', () => compressed(1, 100, deflateSync(Buffer.alloc(2 ** 24)))],
  ['a zlib stream that is cut short', () => compressed(1, 100, deflateSync(Buffer.alloc(100)).subarray(0, -2))],
];

for (const [title, make] of DAMAGED) {
  test.serial(`hardens without the DWARF, given ${title}`, async (t) => {
    const { harden } = await sandbox.try(make());
    t.is(harden.kind, 'success', harden.detail);
    t.regex(harden.warnings?.join('\n') ?? '', /cannot be decompressed/);
  });
}

const PAST_A_LIMIT: [string, () => Buffer, RegExp][] = [
  ['a zstd frame of 3 GiB that says so', () => compressed(2, 3 * 2 ** 30, zstdRuns(24_576)), /when it is decompressed/],
  ['a zstd frame with a window of 1 GiB', () => compressed(2, 2 ** 17, zstdRuns(1, 20)), /window/],
  ['a section of 100 GiB', () => compressed(1, 100 * 2 ** 30, Buffer.alloc(8)), /bytes in \.debug_info/],
  [
    'a million empty units',
    () => compressed(1, 12e6, deflateSync(Buffer.alloc(12e6, unit(Buffer.of(0))))),
    /too many DWARF units/,
  ],
  [
    'units that share one long range list',
    () => unitsSharing(0x55, '.debug_ranges', Buffer.concat([Buffer.alloc(2 ** 20, 0xfe), Buffer.alloc(16)])),
    /DWARF address lists/,
  ],
];

for (const [title, make, cause] of PAST_A_LIMIT) {
  test.serial(`goes on without the DWARF only if asked, given ${title}`, async (t) => {
    const bytes = make();
    for (const { kind, detail = '' } of Object.values(await sandbox.try(bytes))) {
      t.is(kind, 'refusal', detail);
      t.regex(detail, cause);
      t.regex(detail, /the limit is \d+; --allow-partial-dwarf goes on without that DWARF$/);
    }
    const { harden } = await sandbox.try(bytes, { allowPartialDwarf: true });
    t.is(harden.kind, 'success', harden.detail);
    t.regex(harden.warnings?.join('\n') ?? '', cause);
  });
}
