import { disassembleOne } from '../../src/x86/decode/capstone.js';
import { Register } from '../../src/x86/registers.js';

export type Operand = { size: number } & (
  | { kind: 'register'; register: Register }
  | { kind: 'immediate'; value: bigint }
  | { kind: 'memory'; base: Register; index: Register; scale: bigint; displacement: bigint }
);

export interface Instruction {
  /** Without prefixes. */
  mnemonic: string;
  text: string;
  length: number;
  /** A direct branch's is its target. */
  operands: Operand[];
}

export class UnknownInstruction extends Error {}

export function decode(bytes: Buffer, address: number): Instruction {
  const raw = disassembleOne(bytes, address, { withText: true });
  if (!raw) throw new UnknownInstruction(`no instruction starts with ${bytes.toString('hex')}`);
  const mnemonic = raw.mnemonic.replace(/^(lock|notrack|bnd|addr32) /, '');
  const text = `${raw.mnemonic} ${raw.operandText}`;
  const texts = raw.operandText.split(', ');
  const operands = raw.operands.map(({ kind, size, register, index, scale, isSpecialAddress }, position): Operand => {
    if (kind === 'immediate') return { kind, size, value: numberIn(texts[position], /^(-?)(\w+)$/) };
    const isPlain = kind === 'memory' ? !isSpecialAddress : register < Register.Rip && !/^.h$/.test(texts[position]);
    if (!isPlain) throw new UnknownInstruction(`unsupported operand in ${text}`);
    if (kind === 'register') return { kind, size, register };
    const displacement = numberIn(texts[position], /(?:\[|([+-]) )(\d\w*)\]/);
    return { kind, size, base: register, index, scale: BigInt(scale), displacement };
  });
  return { mnemonic, text, length: raw.length, operands };
}

function numberIn(text: string, pattern: RegExp): bigint {
  const [, sign, digits = '0'] = pattern.exec(text) ?? [];
  return BigInt.asUintN(64, sign === '-' ? -BigInt(digits) : BigInt(digits));
}
