// Finds the instructions that have the shape of a read of a vtable's header: of the typeinfo, the offset to top or the
// offset of a virtual base. The shape alone shows nothing, as strings and arrays keep their lengths in the same place.
import { WORD } from '../../elf/constants.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import type { CodeIndex, Routine } from '../../x86/code-index.js';
import { displacementAt, formAt, immediateAt } from '../../x86/decode/decoder.js';
import { type Form, IMMEDIATE, isAdjustment, MEMORY, Op } from '../../x86/decode/forms.js';
import { has, isGeneral, Register, setOf } from '../../x86/registers.js';
import { Role } from '../../x86/decode/roles.js';
import { shifted, type Value } from '../../x86/flow/values.js';
import { Typeinfo } from '../../classes/abi.js';
import { NO_SLOT, type ReadKind } from '../model.js';
import { type SlotUse, splitVptrs } from '../shapes.js';

export interface HeaderRead {
  readonly kind: Exclude<ReadKind, 'dynamic-cast'>;
  /** Its `slotLoad` is the read. */
  readonly use: SlotUse;
}

const LONGEST_HEADER = 1024 * WORD;
/** How many instructions after it is read the word is used. */
const FURTHEST_USE = 32;
const TYPEINFO_METHOD = /^_ZN?K?St(9type_info|10type_index)/;

const isHeaderOffset = (offset: number): boolean => offset < 0 && offset >= -LONGEST_HEADER && offset % WORD === 0;

/** A quick look in address order, to spare most functions their control-flow graph. */
export function mayReadHeader({ module }: CodeIndex, { parts, readsBelowPointer }: Routine): boolean {
  if (!readsBelowPointer) return false;
  const { bytes } = module.file;
  let loaded = 0;
  for (const part of parts) {
    const end = part.offset + part.end - part.start;
    for (let at = part.offset, form; at < end && (form = formAt(bytes, at, end)); at += form.length) {
      const { op, first, second, memory, width } = form;
      if (width === WORD && loaded !== 0) {
        if (memory && isGeneral(memory.base) && has(loaded, memory.base) && memory.index === Register.None) {
          if (!form.writesMemory && isHeaderOffset(displacementAt(bytes, at, form))) return true;
        } else if (
          isAdjustment(form) &&
          has(loaded, first) &&
          isHeaderOffset(signOf(form) * immediateAt(bytes, at, form))
        ) {
          return true;
        }
      }
      const isLoad = second === MEMORY ? memory!.base !== Register.Rip : isGeneral(second) && has(loaded, second);
      loaded &= ~form.overwrites;
      if (op === Op.Move && width === WORD && isGeneral(first) && isLoad) loaded |= setOf(first);
    }
  }
  return false;
}

export function findHeaderReads(fn: AnalysedFunction): HeaderRead[] {
  const reads: HeaderRead[] = [];
  for (const index of fn.body.indexesWith(Role.ReadsWord)) {
    const place = headerPlace(fn, index);
    if (!place) continue;
    const { at, register, offset } = place;
    const isVptr = (value: Value): boolean => value.kind === 'load' && value.offset === 0 && value.stride === 0;
    const vptrs = splitVptrs(fn.flow.inRegister(at, register), isVptr);
    const use = { at, register, slot: NO_SLOT, slotLoad: index, throughMemberPointer: false, ...vptrs };
    if (use.vptrs.length === 0 || !(offset === -WORD ? isUsedAsTypeinfo(fn, index) : isAddedToObject(fn, use)))
      continue;
    reads.push({ kind: offset === -WORD ? 'typeid' : offset === -2 * WORD ? 'offset-to-top' : 'base-offset', use });
  }
  return reads;
}

const signOf = ({ op }: Form): number => (op === Op.Subtract ? -1 : 1);

/** If a read is of a word below a pointer: where a register holds that pointer itself, and how far below. */
function headerPlace(
  fn: AnalysedFunction,
  read: number,
): { at: number; register: Register; offset: number } | undefined {
  const { body } = fn;
  const memory = body.forms[read].memory!;
  let at = read;
  let register = memory.base;
  let offset = body.displacement(read);
  const before = offset === 0 && read > 0 ? body.forms[read - 1] : undefined;
  // Unoptimised code works the address out first.
  if (before?.first === register && before.width === WORD && !fn.graph.isLabel[read]) {
    at = read - 1;
    if (isAdjustment(before)) offset = signOf(before) * body.immediate(at);
    else if (before.op === Op.Lea && isGeneral(before.memory!.base) && before.memory!.index === Register.None)
      [register, offset] = [before.memory!.base, body.displacement(at)];
  }
  const isInHeader = isHeaderOffset(offset) && !memory.isSpecial && Number.isNaN(fn.frame.slotOf(read));
  return isInHeader ? { at, register, offset } : undefined;
}

function someLater({ body }: AnalysedFunction, read: number, isUse: (index: number, form: Form) => boolean): boolean {
  return body.forms.slice(read, read + FURTHEST_USE).some((form, distance) => isUse(read + distance, form));
}

function holdsRead({ flow }: AnalysedFunction, index: number, operand: Register, read: number): boolean {
  if (index === read) return operand === MEMORY;
  const values = isGeneral(operand) || operand === MEMORY ? flow.ofOperand(index, operand) : [];
  return values.some(({ kind, at }) => kind === 'load' && at === read);
}

function isAddedToObject(fn: AnalysedFunction, { slotLoad, vptrs }: SlotUse): boolean {
  const { flow } = fn;
  const objects = vptrs.flatMap((vptr) => flow.sourceOf(vptr));
  // The offset of the object within something larger may be added later.
  const isObject = (value: Value): boolean =>
    objects.some((object) => flow.areAlike(shifted(value, object.offset - value.offset), object));
  return someLater(fn, slotLoad, (index, { op, first, second, memory }) => {
    const isIndexed = memory && isGeneral(memory.index) && memory.scale === 1;
    const terms = isIndexed
      ? [memory.base, memory.index]
      : op === Op.Add && second !== IMMEDIATE
        ? [first, second]
        : [];
    return terms.some(
      (term, position) =>
        holdsRead(fn, index, term, slotLoad) &&
        terms[1 - position] !== Register.None &&
        flow.ofOperand(index, terms[1 - position]).some(isObject),
    );
  });
}

/** Its name is read, it is compared with another, or one of its methods is called. */
function isUsedAsTypeinfo(fn: AnalysedFunction, read: number): boolean {
  const { body, flow } = fn;
  return someLater(fn, read, (index, { op, first, second, memory, width }) => {
    if (op === Op.Call || op === Op.Jump) {
      const isPassed = (register: Register): boolean => holdsRead(fn, index, register, read);
      return TYPEINFO_METHOD.test(body.calleeOf(index)?.name ?? '') && [Register.Rdi, Register.Rsi].some(isPassed);
    }
    if (width !== WORD || index === read) return false;
    if (memory && memory.index === Register.None && body.displacement(index) === Typeinfo.name)
      return op !== Op.Lea && holdsRead(fn, index, memory.base, read);
    const isAddress = (operand: Register): boolean =>
      flow
        .ofOperand(index, operand)
        .some(({ kind, offset }) => kind === 'import' || (kind === 'constant' && body.code.pointers.has(offset)));
    const isCompared = (one: Register, other: Register): boolean => holdsRead(fn, index, one, read) && isAddress(other);
    return op === Op.Compare && (isCompared(first, second) || isCompared(second, first));
  });
}
