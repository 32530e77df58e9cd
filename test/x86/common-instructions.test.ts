import test from 'ava';
import fc from 'fast-check';
import { encodeCommon } from '../../src/x86/assemble/common-instructions.js';
import { assemble } from '../../src/x86/assemble/keystone.js';
import { name16, name32, name64, Register } from '../../src/x86/registers.js';

const REGISTERS = Array.from({ length: 16 }, (_, register): Register => register);
const NUMBERS = [0, 1, 3, 127, 128, 129, 130, 255, 256, 0x11223344, 2 ** 31 - 1, -1, -128, -129, -(2 ** 31)];
const JUMPS = 'call jmp jo jno jb jc jae jnc je jz jne jnz jbe ja js jns jp jnp jl jge jle jg'.split(' ');
const BINARY = 'add or and sub xor cmp rol ror shl shr sar mov lea test bt movzx movsx movsxd cmova'.split(' ');

function expectSameAsKeystone(text: string): void {
  const [ours, theirs] = [encodeCommon(text), assemble(text)].map((bytes) => bytes?.toString('hex'));
  if (ours !== theirs) throw new Error(`${text} is ${theirs}, not ${ours}`);
}

test('branches, pushes and instructions without operands are encoded as Keystone does', (t) => {
  const texts = [
    ...['ret', 'pushfq', 'popfq', 'endbr64'],
    ...JUMPS.flatMap((mnemonic) => NUMBERS.filter((target) => target >= 0).map((target) => `${mnemonic} ${target}`)),
    ...NUMBERS.map((value) => `push ${value}`),
    ...REGISTERS.flatMap((register) => ['push', 'pop', 'call', 'jmp'].map((each) => `${each} ${name64(register)}`)),
    ...REGISTERS.map((register) => `imul ${name16(register)}, word ptr [${name64(register)}], 64`),
  ];
  t.notThrows(() => texts.forEach(expectSameAsKeystone));
});

test('every pair of base and index is encoded as Keystone does', (t) => {
  const indexes = REGISTERS.filter((index) => index !== Register.Rsp).map((index) => ` + ${name64(index)} * 2`);
  const texts = REGISTERS.flatMap((base) =>
    ['', ...indexes].flatMap((index) =>
      ['', ' + 127', ' - 129'].map((distance) => `mov r9d, [${name64(base)}${index}${distance}]`),
    ),
  );
  t.notThrows(() => texts.forEach(expectSameAsKeystone));
});

test('whatever is encoded of random instructions is what Keystone gives', (t) => {
  const named = (name: (register: Register) => string): fc.Arbitrary<string> => fc.constantFrom(...REGISTERS).map(name);
  const number = fc.constantFrom(...NUMBERS).map(String);
  const optional = (part: fc.Arbitrary<string>, before: string): fc.Arbitrary<string> =>
    fc.option(part, { freq: 2 }).map((text) => (text === null ? '' : before + text));
  const index = fc.tuple(named(name64), fc.constantFrom('', ' * 2', ' * 4', ' * 8')).map((parts) => parts.join(''));
  const address = fc
    .tuple(
      fc.constantFrom('', '', 'byte ptr ', 'word ptr ', 'dword ptr ', 'qword ptr '),
      fc.constantFrom('rip', ...REGISTERS.map(name64)),
      optional(index, ' + '),
      optional(number, ' + '),
    )
    .map(([size, ...parts]) => `${size}[${parts.join('')}]`);
  const operand = fc.oneof(named(name16), named(name32), named(name64), number, address);
  const texts = fc
    .sample(fc.tuple(fc.constantFrom(...BINARY), operand, operand), { seed: 1, numRuns: 40_000 })
    .map(([mnemonic, first, second]) => `${mnemonic} ${first}, ${second}`)
    .filter(encodeCommon);
  t.deepEqual([...new Set(texts.map((text) => text.split(' ')[0]))].sort(), BINARY.toSorted());
  t.notThrows(() => texts.forEach(expectSameAsKeystone));
});

test('other instructions are left to Keystone', (t) => {
  const others = ['cpuid', 'inc rax', 'mov al, 1', 'mov rax, fs:[0]', 'imul rax, rbx, 3', 'and eax, 4294967295'];
  for (const text of others) t.is(encodeCommon(text), undefined, text);
});
