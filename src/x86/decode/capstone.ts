// Reads Capstone's results straight from its WebAssembly memory: the package's own API gives text only.
import { prepareEngine } from '../emscripten.js';
import { Register, registerNamed } from '../registers.js';

export interface RawOperand {
  readonly kind: 'register' | 'immediate' | 'memory';
  /** In bytes. */
  readonly size: number;
  /** The register itself, or the base of a memory operand. */
  readonly register: Register;
  readonly index: Register;
  readonly scale: number;
  /** True for `fs:` and `gs:`, and for 32-bit addressing. */
  readonly isSpecialAddress: boolean;
}

export interface RawInstruction {
  /** With any prefix, as in `lock xadd`. */
  readonly mnemonic: string;
  /** Empty unless it was asked for. */
  readonly operandText: string;
  readonly length: number;
  readonly operands: readonly RawOperand[];
  readonly registersRead: readonly Register[];
  readonly registersWritten: readonly Register[];
  /** 0 where the instruction has no such part. */
  readonly modrmOffset: number;
  readonly immediateOffset: number;
}

interface CapstoneModule {
  HEAPU8: Uint8Array;
  _malloc(size: number): number;
  _cs_open(architecture: number, mode: number, handle: number): number;
  _cs_option(handle: number, option: number, value: number): number;
  _cs_reg_name(handle: number, id: number): number;
  _cs_disasm(handle: number, code: number, size: number, address: bigint, count: number, result: number): number;
  _cs_free(instructions: number, count: number): void;
  _cs_regs_access(handle: number, instruction: number, ...listsAndCounts: number[]): number;
}

export const LONGEST_INSTRUCTION = 15;

// Field offsets in Capstone 5's cs_insn, cs_detail and cs_x86_op, as laid out for wasm32.
const INSTRUCTION = { size: 16, mnemonic: 42, operandText: 74, detail: 236 };
const DETAIL = { addressSize: 97, operandCount: 152, operands: 160, modrmOffset: 544, immediateOffset: 547 };
const OPERAND = { stride: 48, type: 0, register: 8, segment: 8, base: 12, index: 16, scale: 20, size: 32 };
const OPERAND_KINDS = [undefined, 'register', 'immediate', 'memory'] as const;
const REGISTER_LIST_SIZE = 128;

const capstone = await prepareEngine<CapstoneModule>('Capstone');

class Disassembler {
  private readonly wasm = capstone.start();
  private readonly heap = Buffer.from(this.wasm.HEAPU8.buffer);
  private readonly input = this.wasm._malloc(LONGEST_INSTRUCTION);
  private readonly result = this.wasm._malloc(4);
  private readonly readList = this.wasm._malloc(REGISTER_LIST_SIZE);
  private readonly writtenList = this.wasm._malloc(REGISTER_LIST_SIZE);
  private readonly counts = this.wasm._malloc(2);
  private readonly registers: Register[] = [Register.None];
  private readonly handle: number;

  constructor() {
    const { constants } = capstone;
    this.wasm._cs_open(constants.CS_ARCH_X86, constants.CS_MODE_64, this.result);
    this.handle = this.heap.readUInt32LE(this.result);
    this.wasm._cs_option(this.handle, constants.CS_OPT_DETAIL, constants.CS_OPT_ON);
  }

  disassemble(bytes: Uint8Array, address: number, withText: boolean): RawInstruction | undefined {
    const { wasm, heap, handle, input, result, readList, writtenList, counts } = this;
    heap.set(bytes, input);
    if (wasm._cs_disasm(handle, input, bytes.length, BigInt(address), 1, result) === 0) return undefined;
    const instruction = heap.readUInt32LE(result);
    const detail = heap.readUInt32LE(instruction + INSTRUCTION.detail);
    wasm._cs_regs_access(handle, instruction, readList, counts, writtenList, counts + 1);
    const raw: RawInstruction = {
      mnemonic: this.textAt(instruction + INSTRUCTION.mnemonic),
      operandText: withText ? this.textAt(instruction + INSTRUCTION.operandText) : '',
      length: heap.readUInt16LE(instruction + INSTRUCTION.size),
      operands: this.readOperands(detail),
      registersRead: this.readRegisters(readList, heap[counts]),
      registersWritten: this.readRegisters(writtenList, heap[counts + 1]),
      modrmOffset: heap[detail + DETAIL.modrmOffset],
      immediateOffset: heap[detail + DETAIL.immediateOffset],
    };
    wasm._cs_free(instruction, 1);
    return raw;
  }

  private textAt(address: number): string {
    // For a few characters this is quicker than two calls into Node.
    let text = '';
    for (let at = address; this.heap[at] !== 0; at++) text += String.fromCharCode(this.heap[at]);
    return text;
  }

  private nameOf(id: number): string {
    const name = this.wasm._cs_reg_name(this.handle, id);
    return name === 0 ? '' : this.textAt(name);
  }

  private registerWithId(id: number): Register {
    return (this.registers[id] ??= registerNamed(this.nameOf(id)));
  }

  private readRegisters(list: number, count: number): Register[] {
    const found: Register[] = [];
    for (let index = 0; index < count; index++)
      found.push(this.registerWithId(this.heap.readUInt16LE(list + 2 * index)));
    return found;
  }

  private readOperands(detail: number): RawOperand[] {
    const { heap } = this;
    const operands: RawOperand[] = [];
    for (let position = 0; position < heap[detail + DETAIL.operandCount]; position++) {
      const operand = detail + DETAIL.operands + position * OPERAND.stride;
      const field = (offset: number): number => heap.readUInt32LE(operand + offset);
      const kind = OPERAND_KINDS[field(OPERAND.type)];
      if (!kind) continue;
      const isMemory = kind === 'memory';
      const segment = isMemory && field(OPERAND.segment) !== 0 ? this.nameOf(field(OPERAND.segment)) : '';
      const index = isMemory ? this.registerWithId(field(OPERAND.index)) : Register.None;
      operands.push({
        kind,
        size: heap[operand + OPERAND.size],
        register:
          kind === 'immediate' ? Register.None : this.registerWithId(field(isMemory ? OPERAND.base : OPERAND.register)),
        // Capstone spells the absent index of a SIB byte as the pseudo-register riz.
        index: index === Register.Other ? Register.None : index,
        scale: isMemory ? field(OPERAND.scale) : 1,
        isSpecialAddress: isMemory && (segment === 'fs' || segment === 'gs' || heap[detail + DETAIL.addressSize] !== 8),
      });
    }
    return operands;
  }
}

let disassembler: Disassembler | undefined;

/** The first instruction of `code`, or undefined if Capstone does not know it. */
export function disassembleOne(code: Uint8Array, address = 0, { withText = false } = {}): RawInstruction | undefined {
  return (disassembler ??= new Disassembler()).disassemble(code.subarray(0, LONGEST_INSTRUCTION), address, withText);
}
