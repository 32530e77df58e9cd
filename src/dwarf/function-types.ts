// The types of the functions that a unit's code can call through a pointer. GCC describes every class that a unit uses
// or casts to, with the types of its members, unless the class has a vtable in another unit. Clang leaves out more.
import { WORD } from '../elf/constants.js';
import { getOrCreate } from '../support/collections.js';
import { AT, TAG } from './format/constants.js';
import type { Entry } from './format/entry.js';
import type { Unit } from './format/unit.js';
import { bareType, isClassTag, isPointerTag, qualifiedNameOf } from './scopes.js';

const GCC_WITH_FLAGS = /^GNU C\+\+.* -g/;
const SAVES_ROOM = / -(femit-struct-debug|fdebug-types-section)/;
/** What GCC gives a vptr for its type. */
const VTABLE_ENTRY = '__vtbl_ptr_type';
/** What can keep a function's address, or lead to where one is kept. A parameter alone, as `qsort` has, makes no table. */
const HOLDERS: readonly number[] = [TAG.member, TAG.variable, TAG.array_type, TAG.pointer_type, TAG.reference_type];
const NO_FUNCTION = -1;

/** Whether a unit describes each complete class that has no vtable. */
export function describesPlainClasses(unit: Unit): boolean {
  const producer = unit.root.string(AT.producer) ?? '';
  return GCC_WITH_FLAGS.test(producer) && !SAVES_ROOM.test(producer);
}

export class FunctionTypes {
  private readonly surveys = new Map<Unit, { readonly mostRegisters: number; readonly imports: readonly Unit[] }>();

  /** The most general registers that an entry of a C function table can take in a unit. Negative if there is none. */
  mostRegistersIn(unit: Unit): number {
    if (!describesPlainClasses(unit)) return Infinity;
    const units = new Set([unit]);
    let most = NO_FUNCTION;
    for (const each of units) {
      const { mostRegisters, imports } = getOrCreate(this.surveys, each, () => survey(each));
      most = Math.max(most, mostRegisters);
      for (const imported of imports) units.add(imported);
    }
    return most;
  }
}

function survey(unit: Unit): { mostRegisters: number; imports: Unit[] } {
  const entries = unit.select(({ tag }) => tag === TAG.imported_unit || HOLDERS.includes(tag));
  const imports = entries.flatMap((entry) => entry.reference(AT.import)?.unit ?? []);
  const functions = entries
    .flatMap((holder) => targetOf(holder) ?? [])
    .filter((type) => type.tag === TAG.subroutine_type && mayStandInTable(type));
  return { mostRegisters: functions.reduce((most, type) => Math.max(most, registersOf(type)), NO_FUNCTION), imports };
}

/** What an entry points to, if its type is a pointer. */
function targetOf(entry: Entry): Entry | undefined {
  const pointer = bareType(entry.reference(AT.type));
  const isPointer = pointer && isPointerTag(pointer.tag) && pointer.name !== VTABLE_ENTRY;
  return isPointer ? bareType(pointer.reference(AT.type)) : undefined;
}

/** A method does not, nor do the parts of a `std::function`. */
function mayStandInTable(type: Entry): boolean {
  const first = type.children().at(0);
  const target = first && targetOf(first);
  return !first?.flag(AT.artificial) && (!target || qualifiedNameOf(target) !== 'std::_Any_data');
}

/** A class may take two, and one that is returned may need room. */
function registersOf(type: Entry): number {
  const isLarge = (entry: Entry): boolean => {
    const bare = bareType(entry.reference(AT.type));
    return (
      !!bare && !isPointerTag(bare.tag) && (isClassTag(bare.tag) || (bare.constant(AT.byte_size) ?? Infinity) > WORD)
    );
  };
  const countOf = (parameter: Entry): number =>
    parameter.tag === TAG.formal_parameter ? 1 + Number(isLarge(parameter)) : Infinity;
  return type.children().reduce((sum, parameter) => sum + countOf(parameter), Number(isLarge(type)));
}
