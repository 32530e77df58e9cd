/** General registers in encoding order, then the vector registers that can carry a pointer. */
// prettier-ignore
export enum Register {
  None = -1,
  Rax, Rcx, Rdx, Rbx, Rsp, Rbp, Rsi, Rdi, R8, R9, R10, R11, R12, R13, R14, R15,
  Xmm0,
  Rip = 32,
  /** Segment, mask, x87 and the upper sixteen vector registers. */
  Other,
}

/** A bit for each register up to xmm15. */
export type RegisterSet = number;

export function setOf(...registers: Register[]): RegisterSet {
  let set = 0;
  for (const register of registers) if (register >= 0 && register < Register.Rip) set |= 1 << register;
  return set;
}

export function membersOf(set: RegisterSet): Register[] {
  const members: Register[] = [];
  for (let rest = set; rest !== 0; rest &= rest - 1) members.push(31 - Math.clz32(rest & -rest));
  return members;
}

export function has(set: RegisterSet, register: Register): boolean {
  return (set & (1 << register)) !== 0;
}

export function isGeneral(register: Register): boolean {
  return register >= Register.Rax && register <= Register.R15;
}

export function isVector(register: Register): boolean {
  return register >= Register.Xmm0 && register < Register.Rip;
}

export const ARGUMENT_REGISTERS = [Register.Rdi, Register.Rsi, Register.Rdx, Register.Rcx, Register.R8, Register.R9];
export const GENERAL: RegisterSet = 0xffff;
export const CALLEE_SAVED: RegisterSet = setOf(Register.Rbx, Register.Rsp, Register.Rbp) | 0xf000;

const LEGACY_NAMES = ['ax', 'cx', 'dx', 'bx', 'sp', 'bp', 'si', 'di'];

export function name64(register: Register): string {
  return register < Register.R8 ? `r${LEGACY_NAMES[register]}` : `r${register}`;
}

export function name32(register: Register): string {
  return register < Register.R8 ? `e${LEGACY_NAMES[register]}` : `r${register}d`;
}

export function name16(register: Register): string {
  return register < Register.R8 ? LEGACY_NAMES[register] : `r${register}w`;
}

/** The register that a name of any width belongs to. */
export function registerNamed(name: string): Register {
  if (name === 'rip') return Register.Rip;
  const [, vector, numbered] = /^(?:[xyz]mm(\d+)|r(\d+)[bwd]?)$/.exec(name) ?? [];
  if (vector) return Number(vector) < 16 ? Register.Xmm0 + Number(vector) : Register.Other;
  if (numbered) return Number(numbered);
  const legacy = LEGACY_NAMES.findIndex((stem) =>
    [`r${stem}`, `e${stem}`, stem, ...(stem[1] === 'x' ? [`${stem[0]}l`, `${stem[0]}h`] : [`${stem}l`])].includes(name),
  );
  return legacy < 0 ? Register.Other : legacy;
}
