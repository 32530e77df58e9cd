// Capstone lacks the newer extensions, and gets the length of `ud0` and `ud1` wrong. But all of these follow the same
// few encodings, which give an instruction's length and its memory operand without saying what it does.
import { LONGEST_INSTRUCTION, type RawInstruction, type RawOperand } from './capstone.js';
import { Register } from '../registers.js';

/** The mnemonic of an instruction of which only the encoding is known. */
export const UNKNOWN_MNEMONIC = '(unknown)';

interface Opcode {
  /** 1 for those that follow 0F, 2 for 0F 38, 3 for 0F 3A. */
  readonly map: number;
  readonly offset: number;
  /** REX.X and REX.B, which extend the index and the base. */
  readonly extension: number;
  readonly isVector: boolean;
}

const ESCAPE = 0x0f;
const [VEX2, VEX3, EVEX] = [0xc5, 0xc4, 0x62];
/** Map 4 is left out: APX puts the integer instructions there, with immediates of several sizes. */
const [VEX_MAPS, EVEX_MAPS] = [new Set([1, 2, 3, 5]), new Set([1, 2, 3, 5, 6])];
const LEGACY_MAPS = new Map([
  [0x38, 2],
  [0x3a, 3],
]);
const PLAIN_PREFIXES = new Set([0x26, 0x2e, 0x36, 0x3e, 0x66, 0xf2, 0xf3]);
/** `fs:`, `gs:` and 32-bit addressing. */
const ADDRESS_PREFIXES = new Set([0x64, 0x65, 0x67]);
const TRAPS = new Map([
  [0xff, 'ud0'],
  [0xb9, 'ud1'],
]);
/** The opcodes of map 1 whose ModRM byte selects the instruction, and which still gain new ones. */
const OPEN_GROUPS = new Set([0x01, 0x0d, 0x18, 0x1c, 0x1e, 0xae, 0xc7]);
const MAP_1_WITH_IMMEDIATE = new Set([0x70, 0x71, 0x72, 0x73, 0xc2, 0xc4, 0xc5, 0xc6]);

/** What the encoding alone says of the first instruction of `code`; undefined if it follows none of them. */
export function decodeByEncoding(code: Uint8Array): RawInstruction | undefined {
  let start = 0;
  while (PLAIN_PREFIXES.has(code[start]) || ADDRESS_PREFIXES.has(code[start])) start++;
  const opcode = findOpcode(code, start);
  if (!opcode) return undefined;
  const { map, offset, isVector } = opcode;
  const isLegacyMap1 = map === 1 && !isVector;
  const trap = isLegacyMap1 ? TRAPS.get(code[offset]) : undefined;
  if (isLegacyMap1 && !trap && !OPEN_GROUPS.has(code[offset])) return undefined;
  const modrmOffset = offset + 1;
  const { hasSib, displacementSize } = measureModrm(code, modrmOffset);
  const immediateSize = Number(map === 3 || (map === 1 && MAP_1_WITH_IMMEDIATE.has(code[offset])));
  const length = modrmOffset + 1 + Number(hasSib) + displacementSize + immediateSize;
  if (length > Math.min(code.length, LONGEST_INSTRUCTION)) return undefined;
  const isSpecialAddress = code.subarray(0, start).some((prefix) => ADDRESS_PREFIXES.has(prefix));
  const hasMemory = !trap && code[modrmOffset] >> 6 !== 3;
  return {
    mnemonic: trap ?? UNKNOWN_MNEMONIC,
    operandText: '',
    length,
    operands: hasMemory ? [{ ...memoryOperand(code, opcode), isSpecialAddress }] : [],
    registersRead: [],
    registersWritten: [],
    modrmOffset,
    immediateOffset: immediateSize && length - immediateSize,
  };
}

/** What follows a ModRM byte. */
export function measureModrm(
  code: Uint8Array,
  offset: number,
): { hasSib: boolean; hasBase: boolean; displacementSize: number } {
  const [mode, base] = [code[offset] >> 6, code[offset] & 7];
  const hasSib = mode !== 3 && base === 4;
  const hasBase = mode !== 0 || (hasSib ? code[offset + 1] & 7 : base) !== 5;
  return { hasSib, hasBase, displacementSize: mode === 1 ? 1 : mode === 2 || !hasBase ? 4 : 0 };
}

function findOpcode(code: Uint8Array, start: number): Opcode | undefined {
  const payload = code[start + 1];
  const vector = { extension: (~payload >> 5) & 3, isVector: true };
  switch (code[start]) {
    case VEX2:
      return { ...vector, map: 1, offset: start + 2, extension: 0 };
    case VEX3:
      return VEX_MAPS.has(payload & 31) ? { ...vector, map: payload & 31, offset: start + 3 } : undefined;
    case EVEX:
      return EVEX_MAPS.has(payload & 15) ? { ...vector, map: payload & 15, offset: start + 4 } : undefined;
  }
  const hasRex = code[start] >> 4 === 4;
  const escape = start + Number(hasRex);
  if (code[escape] !== ESCAPE) return undefined;
  const map = LEGACY_MAPS.get(code[escape + 1]) ?? 1;
  return { map, offset: escape + (map === 1 ? 1 : 2), extension: hasRex ? code[start] & 3 : 0, isVector: false };
}

const WIDEST_ACCESS = 64;

function memoryOperand(code: Uint8Array, { offset, extension }: Opcode): Omit<RawOperand, 'isSpecialAddress'> {
  const { hasSib, hasBase } = measureModrm(code, offset + 1);
  const sib = code[offset + 2];
  const base = ((hasSib ? sib : code[offset + 1]) & 7) | ((extension & 1) << 3);
  const index = hasSib ? ((sib >> 3) & 7) | ((extension & 2) << 2) : Register.Rsp;
  return {
    kind: 'memory',
    size: WIDEST_ACCESS,
    register: hasBase ? base : hasSib ? Register.None : Register.Rip,
    index: index === Register.Rsp ? Register.None : index,
    scale: hasSib ? 1 << (sib >> 6) : 1,
  };
}
