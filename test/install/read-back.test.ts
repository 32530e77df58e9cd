import { readFileSync } from 'node:fs';
import test from 'ava';
import { analyse } from '../../src/analysis/analysis.js';
import { DT } from '../../src/elf/constants.js';
import { Module } from '../../src/elf/module.js';
import { install } from '../../src/install/install.js';
import { readBack } from '../../src/install/read-back.js';
import { DEFAULT_POLICY } from '../../src/options.js';
import { asSource } from '../../src/support/byte-source.js';
import { compile, fixture } from '../support/programs.js';

const analysis = await analyse(new Module(readFileSync(await compile(['-O2', fixture('calls/evidence.cc')]))), {});
const installation = install(analysis, DEFAULT_POLICY, { class: 0, vtable: 0, table: 0, skipped: 0 });
const written = installation.contents.read(0, installation.contents.size);
const hardened = new Module(written);
const called = analysis.patches.find(({ tactic }) => tactic === 'call-through')!;

function damaged(address: number, change: (bytes: Buffer, offset: number) => void) {
  const bytes = Buffer.from(written);
  change(bytes, hardened.file.offsetOf(address)!);
  return () => readBack(analysis, { ...installation, contents: asSource(bytes) });
}

test('an undamaged file passes', (t) => {
  t.notThrows(damaged(called.start, () => undefined));
});

test('a byte that changed outside the plan is found', (t) => {
  const flip = damaged(analysis.module.file.headers.entry, (bytes, offset) => (bytes[offset] ^= 1));
  t.throws(flip, { name: 'ReadBackError', message: /bytes changed/ });
});

test('a patch that was not applied is found', (t) => {
  const original = analysis.module.file.bytesAt(called.start, called.end - called.start, 'code');
  t.throws(
    damaged(called.start, (bytes, offset) => original.copy(bytes, offset)),
    { message: /is not the planned branch/ },
  );
});

test('a trampoline that skips its check is found', (t) => {
  const trampoline = called.end + hardened.file.bytesAt(called.end - 4, 4, 'code').readInt32LE();
  const RET = 0xc3;
  t.throws(
    damaged(trampoline, (bytes, offset) => (bytes[offset] = RET)),
    { message: /does not lead to its check/ },
  );
});

test('a relocation that names another symbol is found', (t) => {
  const SYMBOL_FIELD = 12;
  const renumber = damaged(hardened.dynamic.get(DT.JMPREL)! + SYMBOL_FIELD, (bytes, offset) => (bytes[offset] ^= 1));
  t.throws(renumber, { message: /relocation at 0x\w+ changed/ });
});
