// Reads Capstone's results straight from its WebAssembly memory: the package's own API gives text only.
import { Capstone, Const, loadCapstone } from 'capstone-wasm';
import { Register, registerNamed } from './registers.js';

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
  readonly operandText: string;
  readonly length: number;
  readonly operands: readonly RawOperand[];
  readonly registersRead: readonly Register[];
  readonly registersWritten: readonly Register[];
  /** 0 where the instruction has no such part. */
  readonly modrmOffset: number;
  readonly immediateOffset: number;
}

interface EmscriptenModule {
  HEAPU8: Uint8Array;
  _malloc(size: number): number;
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

// The object given to the loader becomes the Emscripten module.
const wasm = {} as EmscriptenModule;
await loadCapstone(wasm);

const engine = new Capstone(Const.CS_ARCH_X86, Const.CS_MODE_64);
engine.setOption(Const.CS_OPT_DETAIL, Const.CS_OPT_ON);
const { handle } = engine;
const heap = Buffer.from(wasm.HEAPU8.buffer);
const [input, result, readList, writtenList, counts] = [16, 4, REGISTER_LIST_SIZE, REGISTER_LIST_SIZE, 2].map((size) =>
  wasm._malloc(size),
);

const registers: Register[] = [Register.None];
const registerWithId = (id: number): Register => (registers[id] ??= registerNamed(engine.getRegName(id) ?? ''));
const textAt = (address: number): string => heap.toString('latin1', address, heap.indexOf(0, address));

/** The first instruction of `code`, or undefined if Capstone does not know it. */
export function disassembleOne(code: Uint8Array, address = 0): RawInstruction | undefined {
  const bytes = code.subarray(0, LONGEST_INSTRUCTION);
  heap.set(bytes, input);
  if (wasm._cs_disasm(handle, input, bytes.length, BigInt(address), 1, result) === 0) return undefined;
  const instruction = heap.readUInt32LE(result);
  const detail = heap.readUInt32LE(instruction + INSTRUCTION.detail);
  wasm._cs_regs_access(handle, instruction, readList, counts, writtenList, counts + 1);
  const raw: RawInstruction = {
    mnemonic: textAt(instruction + INSTRUCTION.mnemonic),
    operandText: textAt(instruction + INSTRUCTION.operandText),
    length: heap.readUInt16LE(instruction + INSTRUCTION.size),
    operands: readOperands(detail),
    registersRead: readRegisters(readList, heap[counts]),
    registersWritten: readRegisters(writtenList, heap[counts + 1]),
    modrmOffset: heap[detail + DETAIL.modrmOffset],
    immediateOffset: heap[detail + DETAIL.immediateOffset],
  };
  wasm._cs_free(instruction, 1);
  return raw;
}

function readRegisters(list: number, count: number): Register[] {
  const found: Register[] = [];
  for (let index = 0; index < count; index++) found.push(registerWithId(heap.readUInt16LE(list + 2 * index)));
  return found;
}

function readOperands(detail: number): RawOperand[] {
  const operands: RawOperand[] = [];
  for (let position = 0; position < heap[detail + DETAIL.operandCount]; position++) {
    const operand = detail + DETAIL.operands + position * OPERAND.stride;
    const field = (offset: number): number => heap.readUInt32LE(operand + offset);
    const kind = OPERAND_KINDS[field(OPERAND.type)];
    if (!kind) continue;
    const isMemory = kind === 'memory';
    const segment = isMemory && field(OPERAND.segment) !== 0 ? engine.getRegName(field(OPERAND.segment)) : '';
    const index = isMemory ? registerWithId(field(OPERAND.index)) : Register.None;
    operands.push({
      kind,
      size: heap[operand + OPERAND.size],
      register:
        kind === 'immediate' ? Register.None : registerWithId(field(isMemory ? OPERAND.base : OPERAND.register)),
      // Capstone spells the absent index of a SIB byte as the pseudo-register riz.
      index: index === Register.Other ? Register.None : index,
      scale: isMemory ? field(OPERAND.scale) : 1,
      isSpecialAddress: isMemory && (segment === 'fs' || segment === 'gs' || heap[detail + DETAIL.addressSize] !== 8),
    });
  }
  return operands;
}
