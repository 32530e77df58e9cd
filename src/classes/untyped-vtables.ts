// Without RTTI and symbols, a vtable is two null words and some functions, and so may a C function table be.
import type { Word } from '../elf/memory.js';
import { Body } from '../x86/body.js';
import type { CodeIndex } from '../x86/code-index.js';
import { Op } from '../x86/decode/forms.js';

const LONGEST_DESTRUCTOR = 4096;

/** Whether a table shows something that only a compiler puts into one. */
export function looksCompilerMade(code: CodeIndex, address: number, offset: number, slots: readonly Word[]): boolean {
  if (offset > 0 && slots.length > 0) return isThunk(code, slots[0]) || isThunk(code, slots.at(-1)!);
  return slots.some(
    (slot, index) =>
      namesOf(code, slot).some((name) => name === '__cxa_pure_virtual' || /^_ZN.*D[012]Ev$/.test(name)) ||
      (index > 0 && slots[index - 1].kind === 'address' && isDeletingDestructor(code, slot, address)),
  );
}

function namesOf(code: CodeIndex, slot: Word): string[] {
  if (slot.kind === 'import') return [slot.symbol.name];
  if (slot.kind !== 'address') return [];
  return [code.calleeAt(slot.value).name ?? ''];
}

function bodyOf(code: CodeIndex, slot: Word): Body | undefined {
  const routine = slot.kind === 'address' ? code.routineAt(slot.value) : undefined;
  const isShort = routine?.parts.every(({ start, end }) => end - start <= LONGEST_DESTRUCTOR);
  return routine && isShort ? new Body(code, routine) : undefined;
}

/** A secondary vtable's functions start by moving `this` back. */
function isThunk(code: CodeIndex, slot: Word): boolean {
  const first = bodyOf(code, slot)?.forms.find(({ op }) => op !== Op.BranchTarget);
  return first?.op === Op.Add || first?.op === Op.Subtract;
}

/**
 * It follows the plain destructor, and ends with `operator delete`. A C-style `destroy` function may do the same, so
 * it must also restore this very vptr, or do nothing else, as when the plain destructor is empty.
 */
function isDeletingDestructor(code: CodeIndex, slot: Word, addressPoint: number): boolean {
  const body = bodyOf(code, slot);
  if (!body) return false;
  const callees = body.forms.flatMap((form, index) => (form.op >= Op.Call ? (body.calleeOf(index) ?? []) : []));
  if (!callees.some(({ name }) => name?.startsWith('_ZdlPv'))) return false;
  const restorers = [addressPoint, addressPoint - 16].flatMap((at) => code.references.addressTaken.get(at));
  if (restorers.some((at) => body.indexAt(at) >= 0)) return true;
  const plain = plainDestructorBefore(code, slot, addressPoint);
  return plain !== undefined && (callees.some(({ address }) => address === plain) || isEmpty(code, plain));
}

function plainDestructorBefore(code: CodeIndex, deleting: Word, addressPoint: number): number | undefined {
  const listings = deleting.kind === 'address' ? code.pointers.get(deleting.value) : [];
  const listing = listings.find((location) => location > addressPoint);
  return listing === undefined ? undefined : code.module.memory.addressAt(listing - 8);
}

function isEmpty(code: CodeIndex, entry: number): boolean {
  const first = bodyOf(code, { kind: 'address', value: entry })?.forms.find(({ op }) => op !== Op.BranchTarget);
  return first?.op === Op.Return;
}
