import { readFileSync } from 'node:fs';
import test from 'ava';
import { ElfFile } from '../../src/elf/file.js';
import { displacementAt, formAt, immediateAt } from '../../src/x86/decoder.js';
import { isBranch, IMMEDIATE } from '../../src/x86/forms.js';
import { Register } from '../../src/x86/registers.js';
import { succeed } from '../support/process.js';

// The C library has the widest choice of instructions at hand, AVX-512 included.
test('cached forms give the lengths and targets that objdump does', async (t) => {
  const path = (await succeed(['g++', '-print-file-name=libc.so.6'])).trim();
  const file = new ElfFile(readFileSync(path));
  const listing = await succeed(['objdump', '-dw', '-j', '.text', path]);
  const wrong: string[] = [];
  let count = 0;
  for (const [line, at, bytes, text] of listing.matchAll(/^ *(\w+):\t([\w ]+?) *\t(.*)$/gm)) {
    const address = parseInt(at, 16);
    const offset = file.offsetOf(address)!;
    const form = formAt(file.bytes, offset, file.bytes.length);
    // objdump joins an x87 instruction to the `wait` before it.
    if (!form || form.mnemonic === 'wait') continue;
    count++;
    const next = address + form.length;
    let target: number | undefined;
    if (form.memory?.base === Register.Rip) target = next + displacementAt(file.bytes, offset, form);
    else if (isBranch(form) && form.first === IMMEDIATE) target = next + immediateAt(file.bytes, offset, form);
    const isRight =
      form.length === bytes.split(' ').length && (target === undefined || text.includes(target.toString(16)));
    if (!isRight) wrong.push(line);
  }
  t.true(count > 100_000);
  t.deepEqual(wrong.slice(0, 10), []);
});

test('an instruction that would run past the end is not decoded', (t) => {
  const call = Uint8Array.of(0xe8, 0, 0, 0, 0);
  t.is(formAt(call, 0, 5)?.length, 5);
  t.is(formAt(call, 0, 4), undefined);
});
