// Weaker signs of a C table than those of plain-tables.ts. They leave a call its check, but keep it from being closed.
// Most tables on the heap are no tables at all, but structures with data and a function pointer or two.
import type { CallShape } from '../../calls/shapes.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { Op } from '../../x86/decode/forms.js';
import { originOf, type Value } from '../../x86/flow/values.js';
import { isGeneral, Register } from '../../x86/registers.js';
import { WORD } from '../../elf/constants.js';
import { testedForNull } from './plain-tables.js';

const SIGNS = {
  data: 'its function also reads or writes data through the table',
  optional: 'its function tests an entry of the table for null',
  noObject: 'the object is not its first argument',
} as const;

/** By branch, the sign that a call's table is a plain structure. */
export function findSignsOfRecords(fn: AnalysedFunction, shapes: readonly CallShape[]): Map<number, string> {
  const tablesOf = ({ uses }: CallShape): string[] =>
    placesOf(
      fn,
      uses.flatMap(({ vptrs }) => vptrs),
    );
  const misuses = findMisuses(fn, new Set(shapes.flatMap(tablesOf)));
  const signs = new Map<number, string>();
  for (const shape of shapes) {
    const sign = passesNoObject(fn, shape)
      ? SIGNS.noObject
      : tablesOf(shape)
          .map((each) => misuses.get(each))
          .find(Boolean);
    if (sign) signs.set(shape.branch, sign);
  }
  return signs;
}

/** Names the words that some pointers were loaded from, so that two loads of one word count as one table. */
function placesOf({ flow }: AnalysedFunction, pointers: readonly Value[]): string[] {
  const loads = pointers.filter(({ kind }) => kind === 'load');
  return loads.flatMap((load) => flow.sourceOf(load).map((place) => `${originOf(place)} ${place.offset}`));
}

/** By table, a use that no compiler makes of a vtable. */
function findMisuses(fn: AnalysedFunction, tables: ReadonlySet<string>): Map<string, string> {
  const { body, flow } = fn;
  const entries = fn.indirectBranches.flatMap((branch) => flow.ofOperand(branch, body.indirectOperand(branch)!));
  const slotLoads = new Set(entries.flatMap(({ kind, at }) => (kind === 'load' ? at : [])));
  const misuses = new Map<string, string>();
  const note = (access: number, sign: string): void => {
    const { memory } = body.forms[access];
    const bases =
      memory && isGeneral(memory.base) && Number.isNaN(fn.frame.baseOf(access))
        ? flow.inRegister(access, memory.base)
        : [];
    // The header of a vtable lies below its address point.
    const pointers = bases.filter(({ offset }) => offset + body.displacement(access) >= 0);
    for (const place of placesOf(fn, pointers)) if (tables.has(place)) misuses.set(place, sign);
  };
  body.forms.forEach(({ op, memory, width, writesMemory }, index) => {
    for (const { kind, at } of testedForNull(fn, index) ?? []) if (kind === 'load') note(at, SIGNS.optional);
    if (!memory || op === Op.Lea || op === Op.Nop || slotLoads.has(index)) return;
    // Speculative devirtualisation compares a slot.
    if (writesMemory || width !== WORD || op !== Op.Compare) note(index, SIGNS.data);
  });
  return misuses;
}

/** `this` comes second only behind the address of the result, which is never one that was loaded. */
function passesNoObject({ flow }: AnalysedFunction, { branch, thisRegister }: CallShape): boolean {
  if (thisRegister !== Register.Rsi) return false;
  return flow.inRegister(branch, Register.Rdi).every(({ kind }) => kind === 'load' || kind === 'constant');
}
