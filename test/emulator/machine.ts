// An x86-64 processor, as far as the injected code and the tests' call sites need one.
import { PAGE, PF, WORD } from '../../src/elf/constants.js';
import { LONGEST_INSTRUCTION } from '../../src/x86/decode/capstone.js';
import { ARGUMENT_REGISTERS, Register } from '../../src/x86/registers.js';
import { decode, type Instruction, type Operand, UnknownInstruction } from './decode.js';
import { INSTRUCTIONS } from './instructions.js';
import { Memory } from './memory.js';

/** Where a function that the host has called returns to. Nothing is mapped there. */
export const HOST_RETURN = 0xf00;
const MOST_STEPS = 20_000_000;

export class Machine {
  readonly memory = new Memory();
  readonly registers = new BigUint64Array(16);
  rip = 0;
  /** The arithmetic flags, at their places in rflags. */
  flags = 0;
  /** Stands for all the vector registers, which the run time only saves and restores. */
  vectors = 0n;
  hasXsave = true;
  areUpperHalvesInUse = false;
  /** Functions that the host runs in place of the code at an address. */
  readonly stubs = new Map<number, () => void>();
  onSyscall: () => void = () => {
    throw new Error('a system call, but no kernel');
  };
  private readonly decoded = new Map<number, Instruction>();

  get rsp(): number {
    return Number(this.registers[Register.Rsp]);
  }

  set rsp(value: number) {
    this.registers[Register.Rsp] = BigInt(value);
  }

  /** Runs until `isDone`, which is asked after each instruction. */
  run(isDone: (last: Instruction | undefined, address: number) => boolean): void {
    for (let steps = 0; steps < MOST_STEPS; steps++) {
      const address = this.rip;
      if (isDone(this.step(), address)) return;
    }
    throw new Error('the code does not end');
  }

  /** Enters a function, as a call would. */
  enter(address: number, ...values: (number | bigint)[]): void {
    values.forEach((value, position) => (this.registers[ARGUMENT_REGISTERS[position]] = BigInt(value)));
    this.push(BigInt(HOST_RETURN));
    this.rip = address;
  }

  call(address: number, ...values: (number | bigint)[]): bigint {
    this.enter(address, ...values);
    this.run(() => this.rip === HOST_RETURN);
    return this.registers[Register.Rax];
  }

  push(value: bigint): void {
    this.memory.write(this.rsp - WORD, value);
    this.rsp -= WORD;
  }

  pop(): bigint {
    const value = this.memory.read(this.rsp);
    this.rsp += WORD;
    return value;
  }

  addressOf(operand: Operand): bigint {
    if (operand.kind !== 'memory') throw new UnknownInstruction('a memory operand is needed');
    const { base, index, scale, displacement } = operand;
    const start = base === Register.Rip ? BigInt(this.rip) : base === Register.None ? 0n : this.registers[base];
    return BigInt.asUintN(64, start + displacement + (index === Register.None ? 0n : this.registers[index] * scale));
  }

  get(operand: Operand): bigint {
    if (operand.kind === 'immediate') return operand.value;
    if (operand.kind === 'memory') return this.memory.read(Number(this.addressOf(operand)), operand.size);
    const value = this.registers[operand.register];
    return operand.size === 8 ? value : BigInt.asUintN(operand.size * 8, value);
  }

  set(operand: Operand, value: bigint): void {
    if (operand.kind !== 'register') return this.memory.write(Number(this.addressOf(operand)), value, operand.size);
    const bits = operand.size * 8;
    const kept = operand.size < 4 ? (this.registers[operand.register] >> BigInt(bits)) << BigInt(bits) : 0n;
    this.registers[operand.register] = kept | BigInt.asUintN(bits, value);
  }

  private step(): Instruction | undefined {
    const stub = this.stubs.get(this.rip);
    if (stub) {
      stub();
      this.rip = Number(this.pop());
      return undefined;
    }
    const instruction = this.fetch();
    const execute = INSTRUCTIONS.get(instruction.mnemonic);
    if (!execute) throw new UnknownInstruction(`unsupported instruction ${instruction.text}`);
    this.rip += instruction.length;
    execute(this, instruction.operands);
    return instruction;
  }

  /** Code is taken not to change once it has run. */
  private fetch(): Instruction {
    const { rip, memory } = this;
    const known = this.decoded.get(rip);
    if (known && memory.flagsAt(rip) & PF.X) return known;
    const size = memory.flagsAt(rip + LONGEST_INSTRUCTION) & PF.X ? LONGEST_INSTRUCTION : PAGE - (rip % PAGE);
    const instruction = decode(memory.readBytes(rip, size, 'execute'), rip);
    this.decoded.set(rip, instruction);
    return instruction;
  }
}
