// Finds the branches that have the shape of a virtual call: the target is read from a table, the table's address from
// the first word of an object, and the object is passed as `this`. C function tables have that shape too.
import { WORD } from '../elf/constants.js';
import type { Word } from '../elf/memory.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { Op } from '../x86/decode/forms.js';
import { isGeneral, Register } from '../x86/registers.js';
import { mayPreserveNone } from '../x86/flow/conventions.js';
import { haveSameOrigin, isNull, type Value } from '../x86/flow/values.js';
import type { SlotOffset } from './model.js';

/** One use of a vptr to find a slot. A call has several where the compiler has merged calls. */
export interface SlotUse {
  /** Just before this instruction, `register` holds the vptr that is about to be used. */
  readonly at: number;
  readonly register: Register;
  /** The lowest slot that it may read. */
  readonly slot: number;
  /** The instruction that reads the slot. */
  readonly slotLoad: number;
  /** The loads that fetched the vptr. */
  readonly vptrs: readonly Value[];
  /** Whatever else may stand in for them, such as a vtable that the compiler knew. */
  readonly otherVptrs: readonly Value[];
  readonly throughMemberPointer: boolean;
  /** The first words of those member pointers. */
  readonly memberPointers?: readonly Value[];
  /** Set if a register holds that word at `at`. */
  readonly slotOffset?: SlotOffset;
}

export interface CallShape {
  readonly branch: number;
  /** rsi where rdi points to room for the result; r12 or r13 under `preserve_none`. */
  readonly thisRegister: Register;
  readonly uses: readonly SlotUse[];
}

export const THIS_REGISTERS = [Register.Rdi, Register.Rsi];
const ANY_THIS_REGISTERS = [...THIS_REGISTERS, Register.R12, Register.R13];
const HIGHEST_SLOT = 0xfffe;
/** A pointer to a virtual member holds the slot's offset plus one. */
const MEMBER_POINTER_BIAS = -1;

export function findCallShapes(fn: AnalysedFunction): readonly CallShape[] {
  return fn.derived(searchBranches);
}

function searchBranches(fn: AnalysedFunction): CallShape[] {
  const shapes: CallShape[] = [];
  for (const branch of fn.indirectBranches) {
    const operand = fn.body.indirectOperand(branch)!;
    const entries = fn.flow.ofOperand(branch, operand).filter(({ kind, offset }) => kind === 'load' && offset === 0);
    if (entries.length === 0) continue;
    for (const thisRegister of ANY_THIS_REGISTERS) {
      if (thisRegister >= Register.R12 && !mayPreserveNone(fn.graph, branch)) break;
      const isVptr = (value: Value): boolean =>
        value.kind === 'load' && fn.flow.overlap(fn.flow.sourceOf(value), fn.flow.inRegister(branch, thisRegister));
      const uses = entries.flatMap((entry) => slotUses(fn, entry.at, isVptr));
      if (uses.length === 0) continue;
      shapes.push({ branch, thisRegister, uses });
      break;
    }
  }
  return shapes;
}

/** The values that a use's object may be, each with the instruction that loads its vptr. */
export function objectsBehind(
  { flow }: AnalysedFunction,
  { vptrs }: SlotUse,
): (readonly [object: Value, load: number])[] {
  return vptrs.flatMap((vptr) =>
    flow
      .sourceOf(vptr)
      .filter((object) => !isNull(object) && !object.isStale)
      .map((object) => [object, vptr.at] as const),
  );
}

/**
 * The object, if it has one origin and nothing else can stand in for it. Not even null may: that is how a variable
 * starts that holds the previous round's object, which has the same origin as this round's.
 */
export function soleObjectOf({ flow }: AnalysedFunction, { vptrs, otherVptrs }: SlotUse): Value | undefined {
  const [object, ...others] = vptrs.flatMap((vptr) => flow.sourceOf(vptr)).filter(({ isStale }) => !isStale);
  const isSame = (other: Value): boolean => haveSameOrigin(other, object) && other.offset === object.offset;
  return otherVptrs.length === 0 && object?.stride === 0 && others.every(isSame) ? object : undefined;
}

type VptrTest = (value: Value) => boolean;

function slotUses(fn: AnalysedFunction, slotLoad: number, isVptr: VptrTest): SlotUse[] {
  const { memory, width } = fn.body.forms[slotLoad];
  if (!memory || memory.isSpecial || width !== WORD || !isGeneral(memory.base)) return [];
  const displacement = fn.body.displacement(slotLoad);
  if (memory.index !== Register.None) {
    return memory.scale === 1 ? indexedUses(fn, slotLoad, slotLoad, displacement, isVptr) : [];
  }
  const bases = fn.flow.inRegister(slotLoad, memory.base);
  const sums = bases
    .filter(({ kind }) => kind === 'sum')
    .flatMap((sum) => indexedUses(fn, sum.at, slotLoad, sum.offset + displacement, isVptr));
  const vptrs = bases.filter((base) => isVptr(base) && base.stride === 0 && isSlotOffset(base.offset + displacement));
  if (vptrs.length === 0) return sums;
  // A compiler may work out two slots' addresses before it knows which it needs, so only the lower is certain.
  const slot = Math.min(...vptrs.map(({ offset }) => offset + displacement)) / WORD;
  const isUnadjusted = bases.every((base) =>
    base.kind === 'constant' || base.kind === 'import' ? !mayBeLaterSlot(fn, base) : base.offset === 0,
  );
  const places = isUnadjusted
    ? [{ at: slotLoad, register: memory.base, ...splitVptrs(bases, isVptr) }]
    : vptrs.flatMap((vptr) => beforeAdjustment(fn, vptr, isVptr));
  return sums.concat(places.map((place) => ({ slot, slotLoad, throughMemberPointer: false, ...place })));
}

/** Where Clang merges two calls and knows one's vtable, it passes the address of that one's slot. */
function mayBeLaterSlot({ body }: AnalysedFunction, { symbol, offset }: Value): boolean {
  const { memory } = body.code.module;
  const place: Word = symbol ? { kind: 'import', symbol, addend: offset } : memory.pointerTo(offset);
  if (place.kind === 'import') return place.symbol.name.startsWith('_ZTV') && place.addend !== 2 * WORD;
  const before = memory.wordAt(offset - WORD);
  if (before.kind === 'import') return !before.symbol.name.startsWith('_ZTI');
  return before.kind === 'address' && memory.isCode(before.value);
}

function isSlotOffset(offset: number): boolean {
  return offset >= 0 && offset % WORD === 0 && offset / WORD <= HIGHEST_SLOT;
}

export function splitVptrs(values: readonly Value[], isVptr: VptrTest): Pick<SlotUse, 'vptrs' | 'otherVptrs'> {
  return { vptrs: values.filter(isVptr), otherVptrs: values.filter((value) => !isVptr(value) && !value.isStale) };
}

/** Where the vptr still stands alone in a register, if the slot's offset is added by an instruction of its own. */
function beforeAdjustment(
  { body, graph, flow }: AnalysedFunction,
  vptr: Value,
  isVptr: VptrTest,
): Pick<SlotUse, 'at' | 'register' | 'vptrs' | 'otherVptrs'>[] {
  const isAdjusted = vptr.adjustedAt >= 0;
  const at = isAdjusted ? vptr.adjustedAt : vptr.at + 1;
  const form = body.forms[isAdjusted ? at : vptr.at];
  const register = form.op === Op.Lea ? form.memory!.base : form.first;
  if (!isGeneral(register) || (!isAdjusted && (graph.isLabel[at] || form.op !== Op.Move))) return [];
  return [{ at, register, ...splitVptrs(flow.inRegister(at, register), isVptr) }];
}

/** The slot's offset is a variable: a pointer to a member function, or one of several constants. */
function indexedUses(fn: AnalysedFunction, at: number, slotLoad: number, bias: number, isVptr: VptrTest): SlotUse[] {
  const { op, first, second, memory } = fn.body.forms[at];
  const operands = op === Op.Add ? [first, second] : [memory!.base, memory!.index];
  return operands.flatMap((register, position): SlotUse[] => {
    const values = isGeneral(register) ? fn.flow.inRegister(at, register) : [];
    const vptr = values.find(isVptr);
    if (!vptr || values.some(({ kind, offset }) => kind === 'load' && offset !== vptr.offset)) return [];
    const other = operands[1 - position];
    const distances = fn.flow.ofOperand(at, other);
    const offsets = distances.map(({ offset }) => offset + bias + vptr.offset);
    const areConstant = distances.every(({ kind, stride }) => kind === 'constant' && stride === 0);
    const throughMemberPointer = !areConstant && offsets.some((offset) => offset === MEMBER_POINTER_BIAS);
    if (!throughMemberPointer && !(areConstant && offsets.length > 0 && offsets.every(isSlotOffset))) return [];
    const use = throughMemberPointer
      ? { slot: 0, slotLoad, throughMemberPointer, memberPointers: distances }
      : { slot: Math.min(...offsets) / WORD, slotLoad, throughMemberPointer };
    const slotOffset = throughMemberPointer && isGeneral(other) ? { register: other, bias } : undefined;
    if (vptr.offset === 0) return [{ ...use, at, register, slotOffset, ...splitVptrs(values, isVptr) }];
    return beforeAdjustment(fn, vptr, isVptr).map((place) => ({ ...use, ...place }));
  });
}
