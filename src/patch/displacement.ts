// Which instructions can run from a trampoline, and how they must be re-encoded to do the same there.
import { ByteWriter } from '../support/byte-writer.js';
import { getOrCreate } from '../support/collections.js';
import { fitsInt8 } from '../support/numbers.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import type { Body } from '../x86/body.js';
import { type Form, Op } from '../x86/decode/forms.js';
import { has, isGeneral, name64, Register } from '../x86/registers.js';
import { isPlantedNop } from '../x86/reserved-bytes.js';
import { NEAR_BRANCH_SIZE } from './windows.js';

/** An instruction as a trampoline runs it. */
export type Displaced =
  | { readonly kind: 'bytes'; readonly bytes: Uint8Array }
  /** The 32-bit field at `field` must become the distance to `target`. */
  | { readonly kind: 'relative'; readonly bytes: Uint8Array; readonly field: number; readonly target: number }
  | { readonly kind: 'text'; readonly text: string };

const RETURN_ADDRESS_SIZE = 8;
const LABEL_ALIGNMENT = 8;
const EVEX_PREFIX = 0x62;
const MODRM = { MODE: 0xc0, DISPLACEMENT_8: 0x40, DISPLACEMENT_32: 0x80, OPERATION: 0x38, JUMP: 4 << 3 } as const;

/** A large module displaces the same few thousand instructions over and over, and each array takes 200 bytes. */
const encodings = new Map<string, Uint8Array>();

export function canDisplace(fn: AnalysedFunction, index: number): boolean {
  const { body } = fn;
  const form = body.forms[index];
  const isPlainJump = form.op === Op.Jump || (form.op === Op.ConditionalJump && /^j(?![er]?cxz)/.test(form.mnemonic));
  return (
    (form.isMovable || isPlainJump || form.op === Op.Call) &&
    !body.code.reserved.overlap(body.addresses[index], body.endOf(index)) &&
    !looksReserved(fn, index)
  );
}

/** Whether an instruction looks as if it were left for a tracer to replace, though no list in the file says so. */
function looksReserved({ body, graph }: AnalysedFunction, index: number): boolean {
  const { forms, code } = body;
  const isPlanted = (at: number): boolean =>
    at < body.length && isPlantedNop(code.module.file.bytes, body.offsetOf(at), forms[at]);
  const { op, length } = forms[index];
  // An XRay sled jumps over its no-op.
  if (op === Op.Jump) return body.targetOf(index) !== undefined && isPlanted(index + 1);
  if (op !== Op.Nop) return false;
  const opensFunction = index === body.entry + Number(forms[body.entry]?.op === Op.BranchTarget);
  // An SDT probe is one byte, for a breakpoint.
  if (length === 1 || opensFunction || isPlanted(index)) return true;
  // One with room for a call must be seen to align a label.
  const next = forms[index + 1]?.op === Op.Nop ? index + 2 : index + 1;
  return length >= NEAR_BRANCH_SIZE && !(graph.isLabel[next] && body.addresses[next] % LABEL_ALIGNMENT === 0);
}

/** Whether an instruction can also run with a return address pushed, that is, with rsp a word lower. */
export function canRunBelowReturnAddress(body: Body, index: number): boolean {
  const form = body.forms[index];
  if (form.op !== Op.Call && has(form.mayWrite, Register.Rsp)) return false;
  if (form.op > Op.Call) return false;
  if (isStackPointerCopy(form)) return form.first !== Register.Rbp;
  if (form.first === Register.Rsp || form.second === Register.Rsp) return false;
  // EVEX scales a short displacement by the operand's size.
  return form.memory?.base !== Register.Rsp || (body.bytesOf(index)[0] !== EVEX_PREFIX && form.modrmOffset > 0);
}

/** Whether a fault in an instruction may become a C++ exception that its own function catches. */
export function mayFaultIntoHandler({ body, graph }: AnalysedFunction, index: number): boolean {
  const range = graph.guardedRangeAt(index);
  if (!range?.landingPad || !mayFault(body.forms[index])) return false;
  // Only with -fnon-call-exceptions does GCC open a range anywhere but at a call.
  return body.forms[body.indexCovering(range.start)]?.op !== Op.Call;
}

function mayFault({ op, memory, mnemonic }: Form): boolean {
  return op !== Op.Lea && ((memory !== undefined && memory.base !== Register.Rsp) || mnemonic.includes('div'));
}

function isStackPointerCopy(form: Form): boolean {
  return form.op === Op.Move && form.width === 8 && form.second === Register.Rsp && isGeneral(form.first);
}

/** An indirect call comes back as the jump to the same target. */
export function displace(body: Body, index: number, isBelowReturnAddress: boolean): Displaced {
  const form = body.forms[index];
  if (isBelowReturnAddress && isStackPointerCopy(form)) {
    return { kind: 'text', text: `lea ${name64(form.first)}, [rsp + ${RETURN_ADDRESS_SIZE}]` };
  }
  const isStackRelative = isBelowReturnAddress && form.memory?.base === Register.Rsp;
  const bytes = isStackRelative
    ? withDisplacement(body, index, body.displacement(index) + RETURN_ADDRESS_SIZE)
    : new Uint8Array(body.bytesOf(index));
  if (form.op === Op.Call) bytes[form.modrmOffset] = (bytes[form.modrmOffset] & ~MODRM.OPERATION) | MODRM.JUMP;
  if (form.memory?.base !== Register.Rip)
    return { kind: 'bytes', bytes: getOrCreate(encodings, String.fromCharCode(...bytes), () => bytes) };
  bytes.fill(0, form.keyLength, form.keyLength + form.displacementSize);
  return { kind: 'relative', bytes, field: form.keyLength, target: body.endOf(index) + body.displacement(index) };
}

function withDisplacement(body: Body, index: number, displacement: number): Uint8Array {
  const { keyLength, displacementSize, modrmOffset } = body.forms[index];
  const original = body.bytesOf(index);
  const writer = new ByteWriter().bytes(original.subarray(0, keyLength));
  if (fitsInt8(displacement)) writer.u8(displacement & 0xff);
  else writer.i32(displacement);
  const bytes = Uint8Array.from(writer.bytes(original.subarray(keyLength + displacementSize)).toBuffer());
  bytes[modrmOffset] =
    (bytes[modrmOffset] & ~MODRM.MODE) | (fitsInt8(displacement) ? MODRM.DISPLACEMENT_8 : MODRM.DISPLACEMENT_32);
  return bytes;
}
