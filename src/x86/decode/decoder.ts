// Millions of instructions share a few thousand forms. Capstone is asked once for each form; from then on the form
// is found by walking its leading bytes through a trie, which is some fifty times quicker.
import { pastLimit } from '../../support/allowance.js';
import { int32At, int64At } from '../../support/numbers.js';
import { disassembleOne, LONGEST_INSTRUCTION } from './capstone.js';
import { decodeByEncoding } from './encodings.js';
import { describeForm, type Form, isAdjustment, MEMORY, Op } from './forms.js';
import { isGeneral, Register } from '../registers.js';
import { type Role, rolesOf } from './roles.js';

/**
 * A form's number, with its length and its `Note` in the low bits. A pass over much code waits mostly for memory, and
 * with these it need not fetch the form to step over an instruction.
 */
export type FormHandle = number & { readonly brand: 'FormHandle' };

export const NO_FORM = 0 as FormHandle;

/** Why a pass over all the code may have to look at a form. */
export enum Note {
  /** It is a branch, a return or padding, may hold an address, or is a step of a switch, a frame's set-up or a read at -O0. */
  Remarkable = 0x10,
  /** It does something unusual to rsp. */
  MayMaskStack = 0x20,
  /** It reads or addresses a word at a displacement from a pointer. The displacement ends the instruction. */
  Displaced = 0x40,
}

const LENGTH_MASK = 0x0f;
const NUMBER_SHIFT = 7;
const MOST_FORMS = 2 ** (31 - NUMBER_SHIFT);
const FAN_OUT = 256;
const forms: Form[] = [];
const roles: Role[] = [];

/** An entry is 0 if unexplored, the start of a child node if positive, or else a negated handle. */
let trie = new Int32Array(FAN_OUT * 1024);
let trieSize = FAN_OUT;

/** For the instruction at `offset`; `NO_FORM` if there is no valid one that ends by `end`. */
export function handleAt(bytes: Uint8Array, offset: number, end: number): FormHandle {
  const nodes = trie;
  let entry = nodes[bytes[offset]];
  for (let at = offset + 1; entry > 0 && at < end; at++) entry = nodes[entry + bytes[at]];
  const handle = entry < 0 ? (-entry as FormHandle) : learn(bytes, offset, end);
  return offset + lengthOf(handle) <= end ? handle : NO_FORM;
}

export function lengthOf(handle: FormHandle): number {
  return handle & LENGTH_MASK;
}

export function formOf(handle: FormHandle): Form {
  return forms[handle >> NUMBER_SHIFT];
}

export function rolesAt(handle: FormHandle): Role {
  return roles[handle >> NUMBER_SHIFT];
}

/** The form of the instruction at `offset`, or undefined if there is no valid one that ends by `end`. */
export function formAt(bytes: Uint8Array, offset: number, end: number): Form | undefined {
  const handle = handleAt(bytes, offset, end);
  return handle === NO_FORM ? undefined : formOf(handle);
}

function learn(code: Uint8Array, offset: number, end: number): FormHandle {
  const bytes = code.subarray(offset, Math.min(end, offset + LONGEST_INSTRUCTION));
  const known = disassembleOne(bytes);
  const raw = !known || /^ud[01]$/.test(known.mnemonic) ? decodeByEncoding(bytes) : known;
  if (!raw) return NO_FORM;
  if (forms.length === MOST_FORMS) throw pastLimit('kinds of instruction', MOST_FORMS);
  const form = describeForm(raw, bytes);
  roles.push(rolesOf(form));
  const handle = ((forms.push(form) - 1) << NUMBER_SHIFT) | notesOf(form) | form.length;
  let node = 0;
  for (let depth = 0; depth < form.keyLength - 1; depth++) {
    if (trie[node + bytes[depth]] === 0) {
      const child = addNode();
      trie[node + bytes[depth]] = child;
    }
    node = trie[node + bytes[depth]];
  }
  trie[node + bytes[form.keyLength - 1]] = -handle;
  return handle as FormHandle;
}

function notesOf(form: Form): number {
  const { op, first, second, memory, width, mayHoldAddress, displacementSize } = form;
  const isStep =
    (op === Op.MoveSigned && memory?.scale === 4) ||
    (first === Register.Rbp && second === Register.Rsp) ||
    (isAdjustment(form) && first !== Register.Rsp);
  const isRemarkable = op >= Op.Call || op === Op.Nop || mayHoldAddress || isStep;
  const readsWord = (op === Op.Move || op === Op.Add || op === Op.Lea) && second === MEMORY && width === 8;
  const isFromPointer =
    !!memory && isGeneral(memory.base) && memory.base !== Register.Rsp && memory.index === Register.None;
  return (
    (isRemarkable ? Note.Remarkable : 0) |
    (first === Register.Rsp && op === Op.Other ? Note.MayMaskStack : 0) |
    (readsWord && isFromPointer && displacementSize > 0 ? Note.Displaced : 0)
  );
}

function addNode(): number {
  if (trieSize === trie.length) {
    const larger = new Int32Array(trie.length * 2);
    larger.set(trie);
    trie = larger;
  }
  return (trieSize += FAN_OUT) - FAN_OUT;
}

function signedAt(bytes: Uint8Array, at: number, size: number): number {
  switch (size) {
    case 1:
      return (bytes[at] << 24) >> 24;
    case 2:
      return ((bytes[at] | (bytes[at + 1] << 8)) << 16) >> 16;
    case 4:
      return int32At(bytes, at);
    case 8:
      return int64At(bytes, at);
    default:
      return 0;
  }
}

export function displacementAt(bytes: Uint8Array, offset: number, form: Form): number {
  return signedAt(bytes, offset + form.keyLength, form.displacementSize);
}

/** For a direct branch, the distance from the next instruction to the target. */
export function immediateAt(bytes: Uint8Array, offset: number, form: Form): number {
  return signedAt(bytes, offset + form.keyLength + form.displacementSize, form.immediateSize);
}
