// Most passes over a function care for a few of its instructions. A byte for each lets them skip the rest without
// fetching its form, which is what such a pass otherwise waits for.
import { WORD } from '../../elf/constants.js';
import { type Form, MEMORY, Op } from './forms.js';
import { isGeneral, Register, setOf } from '../registers.js';

/** What an instruction does, as bits. */
export enum Role {
  /** A call, a jump, a return or a trap. */
  Branches = 1,
  /** It may write rsp or rbp. */
  MovesFrame = 2,
  /** It may work out an address in the frame. */
  TakesFrame = 4,
  /** It moves or adds a word that a register other than rsp leads to. */
  ReadsWord = 8,
  /** It writes memory, as a push does too. */
  Stores = 16,
}

const FRAME_REGISTERS = setOf(Register.Rsp, Register.Rbp);

export function rolesOf(form: Form): Role {
  const { op, second, memory, mayWrite, writesMemory } = form;
  const isInFrame = memory?.base === Register.Rsp || memory?.base === Register.Rbp;
  const readsPointer = second === Register.Rsp || second === Register.Rbp || memory?.index === Register.Rbp;
  const takesFrame = readsPointer || (isInFrame && (op === Op.Lea || memory.index !== Register.None));
  return (
    (op >= Op.Call ? Role.Branches : 0) |
    (mayWrite & FRAME_REGISTERS ? Role.MovesFrame : 0) |
    (takesFrame ? Role.TakesFrame : 0) |
    (readsWord(form) ? Role.ReadsWord : 0) |
    (writesMemory || op === Op.Push ? Role.Stores : 0)
  );
}

function readsWord({ op, second, memory, width }: Form): boolean {
  if (second !== MEMORY || width !== WORD || (op !== Op.Move && op !== Op.Add) || !memory) return false;
  return memory.base !== Register.Rsp && isGeneral(memory.base) && memory.index === Register.None;
}
