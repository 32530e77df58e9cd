// What compilers put between a vptr and its call to stop speculation. None of it changes what a program computes.
import type { Module } from '../elf/module.js';
import { formAt } from './decode/decoder.js';
import { type Form, IMMEDIATE, Op } from './decode/forms.js';
import { retpolineRegister } from './idioms.js';
import { isGeneral, Register } from './registers.js';

const LFENCE = Buffer.of(0x0f, 0xae, 0xe8);
const PAUSE = 0x90;
const INDIRECT_JUMPS = [0xff, 0x41];

/** Every thunk has an `lfence`: after a retpoline's `pause`, or before the jump. */
export function mayHaveThunks({ file, memory }: Module): boolean {
  return memory.code.some(({ start, end }) => {
    const code = file.bytesAt(start, end - start, 'code');
    for (let at = code.indexOf(LFENCE); at >= 0; at = code.indexOf(LFENCE, at + 1)) {
      if (code[at - 1] === PAUSE || INDIRECT_JUMPS.includes(code[at + LFENCE.length])) return true;
    }
    return false;
  });
}

/** The register that a thunk at `address` jumps through: a retpoline, or the `lfence; jmp` that guards against LVI. */
export function thunkRegister(module: Module, address: number): Register | undefined {
  const { file } = module;
  let offset = file.offsetOf(address);
  if (offset === undefined) return undefined;
  const formHere = (): Form | undefined => formAt(file.bytes, offset!, file.bytes.length);
  if (formHere()?.op === Op.BranchTarget) offset += formHere()!.length;
  if (formHere()?.mnemonic !== 'lfence') return retpolineRegister(module, address);
  while (formHere()?.mnemonic === 'lfence') offset += LFENCE.length;
  const jump = formHere();
  return jump?.op === Op.Jump && isGeneral(jump.first) ? jump.first : undefined;
}

const isMasking = ({ op, mnemonic, width, first, second }: Form): boolean =>
  op === Op.Other && width === 8 && mnemonic === 'or' && isGeneral(first) && isGeneral(second);

/**
 * Speculative load hardening ORs pointers with a mask that is zero on every path that really runs, and hands the mask
 * on in the top of rsp, which no other code does. In such a function each `or` becomes a move of a register to itself.
 */
export function seeThroughMasks(forms: Form[]): void {
  if (!forms.some((form) => form.first === Register.Rsp && isMasking(form))) return;
  if (!forms.some(({ mnemonic, second }) => mnemonic === 'sar' && second === IMMEDIATE)) return;
  forms.forEach((form, index) => {
    if (!isMasking(form)) return;
    forms[index] =
      form.first === Register.Rsp ? { ...form, mayWrite: 0 } : { ...form, op: Op.Move, second: form.first };
  });
}
