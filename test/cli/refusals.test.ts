import fs from 'node:fs';
import test from 'ava';
import { Module } from '../../src/elf/module.js';
import { succeed } from '../support/process.js';
import { fixture } from '../support/programs.js';
import { buildTill, workspace } from './command.js';

const original = fs.readFileSync(await buildTill());
const { vtv, at, cwd } = await workspace('till');

const sh = (script: string) => () => succeed(['sh', '-c', script], { cwd });
const holding = (contents: string | Buffer) => (path: string) => fs.writeFileSync(path, contents);
const edited = (edit: (bytes: Buffer) => unknown) => (path: string) => {
  const bytes = Buffer.from(original);
  edit(bytes);
  fs.writeFileSync(path, bytes);
};

const module = new Module(original);
const addressOf = (name: string) => module.staticSymbols.find((symbol) => symbol.name === name)!.address;

/** Redirects the relocation that fills the word at `address`. */
function relocate(bytes: Buffer, address: number, edit: (entry: Buffer) => unknown) {
  const { offset, size } = module.file.section('.rela.dyn')!;
  for (let entry = offset; entry < offset + size; entry += 24) {
    if (bytes.readBigUInt64LE(entry) === BigInt(address)) edit(bytes.subarray(entry, entry + 24));
  }
}

function makeOwnBase(bytes: Buffer) {
  const card = addressOf('_ZTIN4shop4CardE');
  relocate(bytes, card + 16, (entry) => entry.writeBigUInt64LE(BigInt(card), 16));
}

async function claimBillionsOfBases(path: string) {
  const source = 'struct A { virtual ~A() {} }; struct B { virtual ~B() {} }; struct C : A, B {} c; int main() {}';
  fs.writeFileSync(at('bases.cc'), source);
  await succeed(['g++', at('bases.cc'), '-o', path]);
  const bytes = fs.readFileSync(path);
  const { file, staticSymbols } = new Module(bytes);
  bytes.writeUInt32LE(0x7fffffff, file.offsetOf(staticSymbols.find(({ name }) => name === '_ZTI1C')!.address + 20));
  fs.writeFileSync(path, bytes);
}

function pack(bytes: Buffer) {
  bytes.writeBigUInt64LE(0n, 40);
  bytes.write('UPX!', 0xf00);
}

const BAD_INPUTS: [name: string, make: (path: string) => unknown, cause: RegExp][] = [
  ['empty', holding(''), /is empty/],
  ['header', holding(original.subarray(0, 30)), /cut short/],
  ['half', holding(original.subarray(0, original.length / 2)), /cut short|beyond the end/],
  ['script', holding('#!/bin/sh\n'), /a script/],
  ['text', holding('hello\n'), /not an ELF file/],
  ['windows', holding('MZ\x90\0'), /Windows PE/],
  ['narrow', edited((bytes) => (bytes[4] = 1)), /32-bit/],
  ['arm', edited((bytes) => bytes.writeUInt16LE(183, 18)), /AArch64/],
  ['core', edited((bytes) => bytes.writeUInt16LE(4, 16)), /core dump/],
  ['object', sh(`gcc -c '${fixture('rollout/plain.c')}' -o object`), /object file: link it first/],
  ['archive', sh('ar rc archive object'), /archive: link it first/],
  ['symbols', sh('objcopy --only-keep-debug till symbols'), /debug-only/],
  ['packed', edited(pack), /packed/],
  ['cyclic', edited(makeOwnBase), /RTTI/],
  ['oversized', claimBillionsOfBases, /RTTI/],
  ['folder', (path) => fs.mkdirSync(path), /a folder/],
  ['pipe', sh('mkfifo pipe'), /a FIFO/],
  ['device', (path) => fs.symlinkSync('/dev/zero', path), /a device/],
  ['loop', (path) => fs.symlinkSync('loop', path), /symbolic links/],
  ['huge', sh('cp till huge && truncate -s 2G huge'), /appended data: the limit is 2 GiB/],
];

for (const [name, make] of BAD_INPUTS) await make(at(name));

const snapshot = () =>
  fs.readdirSync(cwd).map((name) => {
    const { ino, size, mtimeMs } = fs.lstatSync(at(name));
    return { name, ino, size, mtimeMs };
  });
const before = snapshot();
const outcome = await vtv(...BAD_INPUTS.map(([name]) => name));
const lines = outcome.stderr.trimEnd().split('\n');

for (const [name, , cause] of BAD_INPUTS) {
  test.serial(`refuses "${name}" in one line that names the file and the cause`, (t) => {
    t.regex(lines.find((line) => line.startsWith(`vtv-rewrite: error: ${name}: `)) ?? '', cause);
  });
}

test.serial('refusals exit 1, print nothing else and change nothing', (t) => {
  t.like(outcome, { status: 1, stdout: '' });
  t.is(lines.length, BAD_INPUTS.length);
  t.deepEqual(snapshot(), before);
});

test.serial('a bad ignore list or debug file is refused by name', async (t) => {
  fs.writeFileSync(at('list'), 'fun:main\nfunction:main\n');
  const list = await vtv('till', '--ignore', 'list');
  t.regex(list.stderr, /^vtv-rewrite: error: list: line 2: cannot read "function:main": .*\n$/);
  const debug = await vtv('till', '--debug-file', 'pipe');
  t.regex(debug.stderr, /^vtv-rewrite: error: till: cannot read debug file pipe: .*\n$/);
  t.deepEqual([list.status, debug.status], [1, 1]);
  t.deepEqual(fs.readFileSync(at('till')), original);
});

test.serial('control characters in a name are escaped', async (t) => {
  t.is((await vtv('a\n\x1b[2Jb')).stderr, 'vtv-rewrite: error: a\\x0a\\x1b[2Jb: no such file or directory\n');
});
