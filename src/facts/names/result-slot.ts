// A function that returns a large object gets the room for it in rdi, and its first real argument in rsi. Its name
// does not show that, but its code often does. There is no such room if the function fails to return the address, or
// depends on what lies there before anything can have written it. There is if the function has a method fill it, and
// itself returns the address.
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { Op } from '../../x86/decode/forms.js';
import { ARGUMENT_REGISTERS, isGeneral, Register } from '../../x86/registers.js';
import { isNull, type Value } from '../../x86/flow/values.js';
import { type CallShape, findCallShapes } from '../../calls/shapes.js';

export type ResultSlot = 'no' | 'perhaps' | 'yes';

const LONGEST_CHAIN = 3;
/** How many instructions after the read of a bit-field's bytes they are masked. */
const FURTHEST_MASK = 16;
const COUNTING = /^(x?add|sub|inc|dec|cmpxchg)$/;
const MASKING = /^(v?p?(andn?|x?or)(p[sd])?|bt[rsc]|bzhi|v?p?blend\w+|sh[lr]d?)$/;

const isFirstArgument = (value: Value): boolean => value.kind === 'argument' && value.register === Register.Rdi;

/** Whether rdi holds room for the result at a function's entry. */
export function hasResultSlot(fn: AnalysedFunction): ResultSlot {
  const { body, graph } = fn;
  // Thunks hide both returns and tail calls.
  const exits = body.code.hasRetpolines ? [] : fn.branches;
  const returns = exits.filter((index) => body.forms[index].op === Op.Return);
  const tailCalls = exits.filter(
    (index) =>
      body.forms[index].op === Op.Jump && graph.targetsOf(index).length === 0 && fn.frame.stackPointer[index] === 0,
  );
  const handsItBack =
    returns.every((index) => mayHoldIt(fn, index, Register.Rax)) &&
    tailCalls.every((index) => mayHoldIt(fn, index, Register.Rdi));
  if (!handsItBack || isReadBeforeWritten(fn)) return 'no';
  // A callback that takes a context first is called alike, but then nothing puts the context in rax.
  const returnsIt =
    returns.length > 0 && tailCalls.length === 0 && returns.every((index) => holdsIt(fn, index, Register.Rax));
  const passesItOn = ({ branch, thisRegister }: CallShape): boolean =>
    thisRegister === Register.Rsi && holdsIt(fn, branch, Register.Rdi);
  return returnsIt && findCallShapes(fn).some(passesItOn) ? 'yes' : 'perhaps';
}

function holdsIt({ flow }: AnalysedFunction, index: number, register: Register): boolean {
  return flow.inRegister(index, register).some((value) => isFirstArgument(value) && value.offset === 0);
}

/** The search may have given up, or callees may have handed the address back, one to the next. */
function mayHoldIt(fn: AnalysedFunction, index: number, register: Register, depth = LONGEST_CHAIN): boolean {
  const mayBeIt = ({ kind, at }: Value): boolean =>
    kind === 'result' ? depth === 0 || mayHoldIt(fn, at, Register.Rdi, depth - 1) : kind === 'unknown' && at === index;
  return holdsIt(fn, index, register) || fn.flow.inRegister(index, register).some(mayBeIt);
}

/** Room for a result holds nothing yet, so no path from the entry depends on what it holds. */
function isReadBeforeWritten(fn: AnalysedFunction): boolean {
  const { body, graph } = fn;
  const seen = new Set([body.entry]);
  for (const index of seen) {
    const touchesIt = accessesIt(fn, index);
    if (touchesIt && dependsOnIt(fn, index)) return true;
    if (touchesIt || mayLetItBeFilled(fn, index)) continue;
    if (graph.fallsThrough[index]) seen.add(index + 1);
    for (const target of graph.targetsOf(index)) seen.add(target);
  }
  return false;
}

function accessesIt({ body, flow }: AnalysedFunction, index: number): boolean {
  const { op, memory, mnemonic } = body.forms[index];
  return !!memory && op !== Op.Lea && !mnemonic.startsWith('prefetch') && flow.addressOf(index).some(isFirstArgument);
}

/** An address with other origins too may be that of the result only on paths that cannot be taken. */
function dependsOnIt(fn: AnalysedFunction, access: number): boolean {
  const { writesMemory, mnemonic } = fn.body.forms[access];
  if (!fn.flow.addressOf(access).every((value) => isFirstArgument(value) || isNull(value))) return false;
  return writesMemory ? COUNTING.test(mnemonic) : !mayUpdateBitField(fn, access);
}

/** To set a bit-field, a compiler reads the bytes around it, masks them and writes them back, set or not. */
function mayUpdateBitField(fn: AnalysedFunction, read: number): boolean {
  const { body, flow } = fn;
  const { op } = body.forms[read];
  if (op === Op.Compare || op === Op.Test || op >= Op.Call) return false;
  const isMasked = body.forms
    .slice(read, read + FURTHEST_MASK)
    .some(
      ({ mnemonic, mayRead }, distance) =>
        MASKING.test(mnemonic) && (distance === 0 || mayRead & body.forms[read].mayWrite),
    );
  const isWrittenBack = (index: number): boolean =>
    body.forms[index].writesMemory && flow.overlap(flow.addressOf(index), flow.addressOf(read));
  return isMasked && body.forms.some((_, index) => isWrittenBack(index));
}

/** Whether an instruction lets the address go elsewhere, or writes through a pointer that may be it. */
function mayLetItBeFilled({ body, flow }: AnalysedFunction, index: number): boolean {
  const { op, first, second, writesMemory } = body.forms[index];
  const leadsToIt = (value: Value): boolean => isFirstArgument(value) || value.kind === 'frame';
  if (op === Op.Call) return ARGUMENT_REGISTERS.some((register) => flow.inRegister(index, register).some(leadsToIt));
  if (op === Op.Push) return isGeneral(first) && flow.inRegister(index, first).some(isFirstArgument);
  if (!writesMemory) return false;
  const places = flow.addressOf(index);
  if (places.some(({ kind }) => kind !== 'frame' && kind !== 'argument')) return true;
  return places.some(({ kind }) => kind === 'argument') && flow.ofOperand(index, second).some(isFirstArgument);
}
