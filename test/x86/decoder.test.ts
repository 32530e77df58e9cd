import { readFileSync } from 'node:fs';
import test from 'ava';
import { ElfFile } from '../../src/elf/file.js';
import { displacementAt, formAt, immediateAt } from '../../src/x86/decode/decoder.js';
import { isBranch, IMMEDIATE, Op } from '../../src/x86/decode/forms.js';
import { has, Register } from '../../src/x86/registers.js';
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

test('an instruction that Capstone lacks has its length, its memory operand and the worst effects', (t) => {
  const { Rip, None, R9, R10, Rax, Rbx, Rsp } = Register;
  const samples: [text: string, bytes: string, base?: Register, index?: Register][] = [
    ['tdpbssd tmm3, tmm2, tmm1', 'c4e2735eda'],
    ['tileloadd tmm1, [r9 + r10 * 4 + 8]', 'c4827b4b4c9108', R9, R10],
    ['vaddph zmm2, zmm1, [rip + 64]', '62f57448581540000000', Rip, None],
    ['vcmpph k1, zmm1, [rax], 3', '62f37448c20803', Rax, None],
    ['{vex} vpdpbusd ymm3, ymm2, ymm1', 'c4e26d50d9'],
    ['aadd [rbx], eax', '0f38fc03', Rbx, None],
    ['serialize', '0f01e8'],
  ];
  for (const [text, hex, base, index] of samples) {
    const bytes = Buffer.from(`${hex}90909090`, 'hex');
    const form = formAt(bytes, 0, bytes.length)!;
    t.like(form, { length: hex.length / 2, isMovable: false, writesMemory: base !== undefined }, text);
    t.deepEqual([form.memory?.base, form.memory?.index], [base, index], text);
    t.true(has(form.mayWrite, Rbx) && has(form.mayRead, R10) && !has(form.mayWrite, Rsp), text);
  }
});

test('ud1 is a trap that includes its operands', (t) => {
  t.like(formAt(Buffer.from('670fb9400290', 'hex'), 0, 6), { op: Op.Trap, length: 5 });
});
