// Turns the run time's sources into what Keystone reads. assembly/conventions.s describes the language.
import { Base, Typeinfo } from '../classes/abi.js';
import { DT, PF, PT, R_X86_64, STT } from '../elf/constants.js';
import { getOrCreate } from '../support/collections.js';
import * as layout from './layout.js';
import * as platform from './platform.js';

/** The fourteen registers that an entry point pushes after rbp. */
const SAVED_REGISTERS_SIZE = 14 * 8;

const Local = Object.fromEntries(
  layout.Frame.fields.map(([name]) => [name, layout.Frame[name] - layout.Frame.size - SAVED_REGISTERS_SIZE]),
);

const CONSTANTS: Record<string, unknown> = { ...layout, ...platform, Base, Typeinfo, DT, PF, PT, R_X86_64, STT, Local };

const JUMPS: Readonly<Record<string, string>> = {
  '==': 'je',
  '!=': 'jne',
  '<': 'jb',
  '<=': 'jbe',
  '>': 'ja',
  '>=': 'jae',
};

export function preprocess(source: string): string[] {
  const texts = new Map<string, number>();
  const nameText = (text: string): string => `[rip+text_${getOrCreate(texts, text, () => texts.size)}]`;
  const lines = source
    .split('\n')
    .map((line) => line.replace(/#.*/, '').trim())
    .filter((line) => line !== '')
    .map((line) => (line.startsWith('.ascii') ? line : withConstants(line.replace(/".*"/, nameText))))
    .flatMap(expandLine);
  return [...scopeLabels(lines), ...[...texts].flatMap(([text, number]) => [`text_${number}:`, `.asciz ${text}`])];
}

function withConstants(line: string): string {
  return line.replace(/\b([A-Z]\w*)\.(\w+)/g, (reference, group: string, member: string) => {
    const value = (CONSTANTS[group] as Record<string, unknown> | undefined)?.[member];
    if (typeof value !== 'number') throw new Error(`the run time's assembly names an unknown constant, ${reference}`);
    return String(value);
  });
}

/** The instructions that a line stands for. */
export function expandLine(line: string): string[] {
  const [, mnemonic, rest = ''] = /^(\S+) ?(.*)$/.exec(line)!;
  const operands = rest.split(', ');
  const each = (name: string, all: readonly string[]): string[] => all.map((operand) => `${name} ${operand}`);
  if (mnemonic === 'push' || mnemonic === 'pop') return each(mnemonic, operands);
  if (mnemonic === 'keep')
    return [...each('push', operands), 'call .body', ...each('pop', operands.toReversed()), 'ret', '.body:'];
  if (mnemonic !== 'if' && mnemonic !== 'unless') return [line];
  const [, left, relation, right] = /^(.*?) (&|[=!]=|[<>]=?) (.*)$/.exec(operands[0])!;
  if (relation === '&') return [`test ${left}, ${right}`, `${mnemonic === 'if' ? 'jne' : 'je'} ${operands[1]}`];
  const isNullTest = right === '0' && !left.includes('[');
  return [isNullTest ? `test ${left}, ${left}` : `cmp ${left}, ${right}`, `${JUMPS[relation]} ${operands[1]}`];
}

/** Makes each label that starts with a dot unique to its routine. */
function scopeLabels(lines: readonly string[]): string[] {
  let routine = '';
  return lines.map((line) => {
    routine = /^([a-z]\w*):$/.exec(line)?.[1] ?? routine;
    return line.replace(/^\.(\w+:)$/, `L${routine}_$1`).replace(/ \.(\w+)(?=,|$)/g, ` L${routine}_$1`);
  });
}
