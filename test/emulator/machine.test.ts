import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import fc from 'fast-check';
import { PAGE, PF } from '../../src/elf/constants.js';
import { assemble } from '../../src/x86/assemble/keystone.js';
import { Register } from '../../src/x86/registers.js';
import { scratchFolder, succeed } from '../support/process.js';
import { compile } from '../support/programs.js';
import { UnknownInstruction } from './decode.js';
import { ALL_FLAGS, CONDITIONS, Flag } from './instructions.js';
import { Machine } from './machine.js';
import { Fault } from './memory.js';

const [CODE, DATA] = [0x10000, 0x20000];

function machineWith(code: Buffer): Machine {
  const machine = new Machine();
  machine.memory.map(CODE, code.length, PF.W);
  machine.memory.writeBytes(CODE, code);
  machine.memory.protect(CODE, code.length, PF.R | PF.X);
  machine.memory.map(DATA, 2 * PAGE, PF.R | PF.W);
  machine.rsp = DATA + 2 * PAGE;
  return machine;
}

const LOGIC_FLAGS = ALL_FLAGS & ~Flag.ADJUST;
const SHIFT_FLAGS = LOGIC_FLAGS & ~Flag.OVERFLOW;
const inEachWidth = (mnemonic: string) =>
  ['rax, rsi', 'eax, esi', 'ax, si', 'al, sil', 'rax, -3'].map((operands) => `${mnemonic} ${operands}`);

/** Instructions, and the flags that they define. */
const SAMPLES: [instructions: string[], flags: number][] = [
  [['add', 'sub', 'cmp', 'mov'].flatMap(inEachWidth), ALL_FLAGS],
  [['and', 'or', 'xor', 'test'].flatMap(inEachWidth), LOGIC_FLAGS],
  [
    [
      'inc rax',
      'dec eax',
      'movzx eax, sil',
      'movsxd rax, esi',
      'movsx rax, si',
      'neg rax',
      'lea eax, [rax + rsi * 8 - 9]',
      'push -2; pop rax',
    ],
    ALL_FLAGS,
  ],
  [
    ['shl rax, 57', 'shl eax, 1', 'shr rax, 1', 'shr eax, 5', 'sar rax, 8', 'sar eax, 3', 'ror rax, 3', 'ror eax, 7'],
    SHIFT_FLAGS,
  ],
  [['imul rax, rsi', 'imul eax, esi, -33', 'imul rax, rsi, 120'], Flag.CARRY | Flag.OVERFLOW],
  [
    ['bt eax, esi', 'bts rax, rsi', 'btr rax, rsi', 'push rax; and esi, 63; lock bts dword ptr [rsp], esi; pop rax'],
    Flag.CARRY,
  ],
  [['or rsi, 1; xor edx, edx; div rsi; xor rax, rdx', 'or esi, 1; xor edx, edx; div esi; xor rax, rdx'], 0],
  [
    CONDITIONS.flatMap(([name, opposite]) => [
      `set${name} al`,
      `cmov${opposite} eax, esi`,
      `j${name} over; inc rax; over: nop`,
    ]),
    ALL_FLAGS,
  ],
];

test('results and flags agree with the processor', async (t) => {
  const edges = [0n, 1n, 0x7fn, 0x80n, 0x7fffffffn, 0x80000000n, 2n ** 63n, 2n ** 64n - 1n];
  const word = fc.oneof(fc.constantFrom(...edges), fc.bigInt(0n, 2n ** 64n - 1n));
  const inputs = fc.sample(fc.tuple(word, word), { seed: 1, numRuns: 60 });
  const cases = SAMPLES.flatMap(([instructions, flags]) =>
    instructions.map((text) => ({ text, flags: BigInt(flags) })),
  );
  // Each returns its result in rax and its flags in rdx.
  const functions = cases.map(({ text }) => assemble(`mov rax, rdi; cmp rdi, rsi; ${text}; pushfq; pop rdx; ret`));
  const source = join(scratchFolder(), 'native.cc');
  writeFileSync(
    source,
    `#include <stdio.h>
    struct Result { unsigned long value, flags; };
    ${functions.map((code, n) => `extern "C" Result f${n}(long, long); asm(".text; f${n}: .byte ${code.join()}");`).join('\n')}
    unsigned long inputs[][2] = {${inputs.map(([a, b]) => `{${a}u, ${b}u}`).join()}};
    Result (*functions[])(long, long) = {${functions.map((_, n) => `f${n}`).join()}};
    int main() {
      for (auto f : functions) for (auto in : inputs) { Result r = f(in[0], in[1]); printf("%lu %lu\\n", r.value, r.flags); }
    }`,
  );
  const native = (await succeed([await compile([source])])).split('\n');
  cases.forEach(({ text, flags }, position) => {
    const machine = machineWith(functions[position]);
    const emulated = inputs.map(([a, b]) => [machine.call(CODE, a, b), machine.registers[Register.Rdx] & flags]);
    const expected = native.splice(0, inputs.length).map((line) => line.split(' ').map(BigInt));
    t.deepEqual(
      emulated,
      expected.map(([value, all]) => [value, all & flags]),
      text,
    );
  });
});

test('calls, returns and stubs keep the stack balanced', (t) => {
  const machine = machineWith(
    assemble('push 40; call add_one; mov rdi, rax; jmp rsi; add_one: mov rax, [rsp + 8]; inc rax; ret 8'),
  );
  machine.stubs.set(0x500, () => void (machine.registers[Register.Rax] = machine.registers[Register.Rdi] + 1n));
  t.is(machine.call(CODE, 0, 0x500), 42n);
  t.is(machine.rsp, DATA + 2 * PAGE);
});

test('page permissions hold, also for an access that straddles two pages', (t) => {
  const machine = machineWith(assemble('mov [rdi], rsi; mov rax, [rdi]; ret'));
  t.is(machine.call(CODE, DATA + PAGE - 3, 0x1122334455667788n), 0x1122334455667788n);
  t.like(
    t.throws(() => machine.call(CODE, CODE), { instanceOf: Fault }),
    { access: 'write', address: CODE },
  );
  t.like(
    t.throws(() => machine.call(CODE, DATA + 2 * PAGE - 3)),
    { access: 'write', address: DATA + 2 * PAGE },
  );
  t.like(
    t.throws(() => machine.call(DATA)),
    { access: 'execute', address: DATA },
  );
  t.like(
    t.throws(() => machine.memory.read(0)),
    { access: 'read', address: 0 },
  );
});

test('what the emulator does not know is an error', (t) => {
  for (const text of ['rdtsc', 'movq xmm0, rax', 'mov rax, fs:[0]', 'mov ah, 1', 'shr rax, cl', '.byte 6'])
    t.throws(() => machineWith(assemble(`${text}; ret`)).call(CODE), { instanceOf: UnknownInstruction }, text);
});
