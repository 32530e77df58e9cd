import { Register } from '../../src/x86/registers.js';
import { type Operand, UnknownInstruction } from './decode.js';
import type { Machine } from './machine.js';
import { Fault } from './memory.js';

type Execute = (machine: Machine, operands: Operand[]) => void;

export const Flag = { CARRY: 0x1, PARITY: 0x4, ADJUST: 0x10, ZERO: 0x40, SIGN: 0x80, OVERFLOW: 0x800 } as const;
export const ALL_FLAGS = Object.values(Flag).reduce<number>((all, flag) => all | flag, 0);

/** `ud2` or `int3` has run. */
export class Trap extends Error {}

const OSXSAVE = 1n << 27n;
const XGETBV_IN_USE = 4n;
const XSAVE = { alignment: 64, header: 512, headerSize: 64, size: 2688 };
const FXSAVE = { alignment: 16, size: 512 };
const FIRST_VECTOR = 160;

const isSet = (value: bigint, bit: number) => ((value >> BigInt(bit)) & 1n) === 1n;
const signed = (machine: Machine, operand: Operand) =>
  BigInt.asIntN(operand.kind === 'immediate' ? 64 : operand.size * 8, machine.get(operand));

function resultFlags(result: bigint, bits: number): number {
  let parity = Number(result & 0xffn);
  parity ^= parity >> 4;
  parity ^= parity >> 2;
  parity ^= parity >> 1;
  const isZero = BigInt.asUintN(bits, result) === 0n;
  return (isZero ? Flag.ZERO : 0) | (isSet(result, bits - 1) ? Flag.SIGN : 0) | (parity & 1 ? 0 : Flag.PARITY);
}

function setFlag(machine: Machine, flag: number, value: boolean): void {
  machine.flags = (machine.flags & ~flag) | (value ? flag : 0);
}

/** Without a second operand it counts by one, which leaves the carry alone. */
function arithmetic(sign: bigint, isStored: boolean): Execute {
  return (machine, [first, second]) => {
    const bits = first.size * 8;
    const [a, b] = [machine.get(first), second ? BigInt.asUintN(bits, machine.get(second)) : 1n];
    const result = a + sign * b;
    const carries = second ? isSet(result, bits) : machine.flags & Flag.CARRY;
    const overflows = isSet((a ^ result) & (sign > 0n ? b ^ result : a ^ b), bits - 1);
    machine.flags =
      resultFlags(result, bits) | Number((a ^ b ^ result) & 0x10n) | (overflows ? Flag.OVERFLOW : 0) | Number(carries);
    if (isStored) machine.set(first, result);
  };
}

function logic(operate: (a: bigint, b: bigint) => bigint, isStored = true): Execute {
  return (machine, [first, second]) => {
    const result = operate(machine.get(first), machine.get(second));
    machine.flags = resultFlags(result, first.size * 8);
    if (isStored) machine.set(first, result);
  };
}

/** Only by a constant. The overflow flag, which is defined only for a count of one, is not modelled. */
function countOf([, count]: Operand[]): bigint {
  if (count.kind !== 'immediate' || count.value === 0n) throw new UnknownInstruction('unsupported shift count');
  return count.value;
}

function shiftRight(read: (machine: Machine, operand: Operand) => bigint): Execute {
  return (machine, operands) => {
    const allButLast = read(machine, operands[0]) >> (countOf(operands) - 1n);
    machine.flags = resultFlags(allButLast >> 1n, operands[0].size * 8) | Number(allButLast & 1n);
    machine.set(operands[0], allButLast >> 1n);
  };
}

function testBit(change?: (value: bigint, bit: bigint) => bigint): Execute {
  return (machine, [first, second]) => {
    const bits = BigInt(first.size * 8);
    const position = machine.get(second);
    const beyond = first.kind === 'memory' && second.kind === 'register' ? (position / bits) * BigInt(first.size) : 0n;
    const target = first.kind === 'memory' ? { ...first, displacement: first.displacement + beyond } : first;
    const [value, bit] = [machine.get(target), 1n << (position % bits)];
    setFlag(machine, Flag.CARRY, (value & bit) !== 0n);
    if (change) machine.set(target, change(value, bit));
  };
}

function vectorArea(machine: Machine, operand: Operand, kind: typeof FXSAVE): number {
  const address = Number(machine.addressOf(operand));
  if (kind === XSAVE && !machine.hasXsave) throw new Trap('XSAVE is not enabled');
  if (address % kind.alignment !== 0) throw new Fault('write', address);
  return address;
}

function saveVectors(kind: typeof FXSAVE): Execute {
  return (machine, [operand]) => {
    const area = vectorArea(machine, operand, kind);
    const afterHeader = XSAVE.header + XSAVE.headerSize;
    machine.memory.writeBytes(area, Buffer.alloc(FXSAVE.size, 0xee));
    if (kind === XSAVE) machine.memory.writeBytes(area + afterHeader, Buffer.alloc(kind.size - afterHeader, 0xee));
    machine.memory.write(area + FIRST_VECTOR, machine.vectors);
  };
}

function restoreVectors(kind: typeof FXSAVE): Execute {
  return (machine, [operand]) => {
    const area = vectorArea(machine, operand, kind);
    const header = machine.memory.readBytes(area + XSAVE.header, kind === XSAVE ? XSAVE.headerSize : 0);
    if (header.some((byte) => byte !== 0)) throw new Fault('read', area + XSAVE.header);
    machine.vectors = machine.memory.read(area + FIRST_VECTOR);
  };
}

/** Only the zero flag is modelled. */
function scan(size: number): Execute {
  return (machine) => {
    const { registers, memory } = machine;
    const sought = BigInt.asUintN(8 * size, registers[Register.Rax]);
    let [place, left, isFound] = [Number(registers[Register.Rdi]), Number(registers[Register.Rcx]), false];
    if (left === 0) return;
    for (; left > 0 && !isFound; left--, place += size) isFound = memory.read(place, size) === sought;
    [registers[Register.Rdi], registers[Register.Rcx]] = [BigInt(place), BigInt(left)];
    setFlag(machine, Flag.ZERO, isFound);
  };
}

const move: Execute = (machine, [to, from]) => machine.set(to, machine.get(from));
const moveSigned: Execute = (machine, [to, from]) => machine.set(to, signed(machine, from));
const jump: Execute = (machine, [target]) => void (machine.rip = Number(machine.get(target)));
const trap: Execute = (machine) => {
  throw new Trap(`a trap before 0x${machine.rip.toString(16)}`);
};

const PLAIN: Record<string, Execute> = {
  nop: () => {},
  endbr64: () => {},
  ud2: trap,
  int3: trap,
  mov: move,
  movabs: move,
  movzx: move,
  movsx: moveSigned,
  movsxd: moveSigned,
  lea: (machine, [to, from]) => machine.set(to, machine.addressOf(from)),
  add: arithmetic(1n, true),
  inc: arithmetic(1n, true),
  sub: arithmetic(-1n, true),
  dec: arithmetic(-1n, true),
  cmp: arithmetic(-1n, false),
  and: logic((a, b) => a & b),
  test: logic((a, b) => a & b, false),
  or: logic((a, b) => a | b),
  xor: logic((a, b) => a ^ b),
  shl: (machine, operands) => {
    const [result, bits] = [machine.get(operands[0]) << countOf(operands), operands[0].size * 8];
    machine.flags = resultFlags(result, bits) | Number(isSet(result, bits));
    machine.set(operands[0], result);
  },
  shr: shiftRight((machine, operand) => machine.get(operand)),
  sar: shiftRight(signed),
  ror: (machine, operands) => {
    const [value, count, bits] = [machine.get(operands[0]), countOf(operands), operands[0].size * 8];
    machine.set(operands[0], (value >> count) | (value << (BigInt(bits) - count)));
    setFlag(machine, Flag.CARRY, isSet(value, Number(count) - 1));
  },
  imul: (machine, operands) => {
    if (operands.length === 1) throw new UnknownInstruction('unsupported widening imul');
    const product = signed(machine, operands.at(-2)!) * signed(machine, operands.at(-1)!);
    machine.set(operands[0], product);
    setFlag(machine, Flag.CARRY | Flag.OVERFLOW, product !== signed(machine, operands[0]));
  },
  div: (machine, [operand]) => {
    const [low, high] = [Register.Rax, Register.Rdx].map((register): Operand => ({
      kind: 'register',
      size: operand.size,
      register,
    }));
    const [dividend, divisor] = [
      (machine.get(high) << BigInt(operand.size * 8)) | machine.get(low),
      machine.get(operand),
    ];
    if (machine.get(high) >= divisor) throw new Trap('the quotient overflows');
    machine.set(low, dividend / divisor);
    machine.set(high, dividend % divisor);
  },
  bt: testBit(),
  bts: testBit((value, bit) => value | bit),
  btr: testBit((value, bit) => value & ~bit),
  neg: (machine, [operand]) => {
    const value = machine.get(operand);
    machine.set(operand, 0n);
    arithmetic(-1n, true)(machine, [operand, { kind: 'immediate', size: operand.size, value }]);
  },
  'rep stosq': ({ registers, memory }) => {
    for (; registers[Register.Rcx] > 0n; registers[Register.Rcx]--, registers[Register.Rdi] += 8n)
      memory.write(Number(registers[Register.Rdi]), registers[Register.Rax]);
  },
  'repne scasb': scan(1),
  'repne scasq': scan(8),
  movups: (machine, [to, from]) => {
    if (to.kind === 'memory') machine.memory.write(Number(machine.addressOf(to)), machine.vectors);
    else machine.vectors = machine.memory.read(Number(machine.addressOf(from)));
  },
  xgetbv: ({ registers, areUpperHalvesInUse }) => {
    registers[Register.Rax] = areUpperHalvesInUse ? 7n : 3n;
    registers[Register.Rdx] = 0n;
  },
  push: (machine, [from]) => machine.push(machine.get(from)),
  pop: (machine, [to]) => machine.set(to, machine.pop()),
  pushfq: (machine) => machine.push(BigInt(machine.flags)),
  popfq: (machine) => void (machine.flags = Number(machine.pop() & BigInt(ALL_FLAGS))),
  jmp: jump,
  call: (machine, operands) => {
    const next = machine.rip;
    jump(machine, operands);
    machine.push(BigInt(next));
  },
  ret: (machine, [dropped]) => {
    machine.rip = Number(machine.pop());
    if (dropped) machine.rsp += Number(machine.get(dropped));
  },
  syscall: (machine) => {
    machine.registers[Register.Rcx] = BigInt(machine.rip);
    machine.registers[Register.R11] = BigInt(machine.flags);
    machine.onSyscall();
  },
  cpuid: ({ registers, hasXsave }) => {
    const leaf = registers[Register.Rax];
    if (leaf !== 1n && (leaf !== 13n || !hasXsave)) throw new UnknownInstruction('unsupported cpuid leaf');
    registers[Register.Rbx] = registers[Register.Rdx] = 0n;
    registers[Register.Rax] = leaf === 13n ? XGETBV_IN_USE : 0n;
    registers[Register.Rcx] = leaf === 1n && hasXsave ? OSXSAVE : 0n;
  },
  xsave: saveVectors(XSAVE),
  xrstor: restoreVectors(XSAVE),
  fxsave: saveVectors(FXSAVE),
  fxrstor: restoreVectors(FXSAVE),
};

const isLess = (flags: number) => !(flags & Flag.SIGN) !== !(flags & Flag.OVERFLOW);

export const CONDITIONS: [name: string, opposite: string, holds: (flags: number) => boolean][] = [
  ['o', 'no', (flags) => (flags & Flag.OVERFLOW) !== 0],
  ['b', 'ae', (flags) => (flags & Flag.CARRY) !== 0],
  ['e', 'ne', (flags) => (flags & Flag.ZERO) !== 0],
  ['be', 'a', (flags) => (flags & (Flag.CARRY | Flag.ZERO)) !== 0],
  ['s', 'ns', (flags) => (flags & Flag.SIGN) !== 0],
  ['p', 'np', (flags) => (flags & Flag.PARITY) !== 0],
  ['l', 'ge', isLess],
  ['le', 'g', (flags) => isLess(flags) || (flags & Flag.ZERO) !== 0],
];

function conditional(name: string, holds: (flags: number) => boolean): [string, Execute][] {
  return [
    [`j${name}`, (machine, operands) => void (holds(machine.flags) && jump(machine, operands))],
    [`set${name}`, (machine, [to]) => machine.set(to, BigInt(holds(machine.flags)))],
    [
      `cmov${name}`,
      (machine, [to, from]) => {
        const value = machine.get(from); // read, and able to fault, whatever the condition
        machine.set(to, holds(machine.flags) ? value : machine.get(to));
      },
    ],
  ];
}

export const INSTRUCTIONS = new Map<string, Execute>([
  ...Object.entries(PLAIN),
  ...CONDITIONS.flatMap(([name, opposite, holds]) => [
    ...conditional(name, holds),
    ...conditional(opposite, (flags) => !holds(flags)),
  ]),
]);
