// Which vtables the code puts into one object in turn: those of a class and its bases in a constructor or destructor, and
// those of whatever a method builds in its own object's place.
import { WORD } from '../../elf/constants.js';
import { append, getOrCreate } from '../../support/collections.js';
import type { Partition } from '../../support/partition.js';
import { AnalysedFunction } from '../../x86/analysed-function.js';
import type { CodeIndex, Routine } from '../../x86/code-index.js';
import { MEMORY, Op } from '../../x86/decode/forms.js';
import type { Value } from '../../x86/flow/values.js';
import { Register } from '../../x86/registers.js';
import { VTABLE_HEADER_SIZE } from '../abi.js';
import type { PlacedPoint } from '../model.js';

/** A longer function that builds objects is no constructor, and is not worth following. */
const LONGEST_BUILDER = 2048;
const FIRST_ARGUMENT = 'first argument';

/** `positions` gives the number of each vtable that is to be grouped. */
export function joinBySharedStorage(
  partition: Partition,
  code: CodeIndex,
  positions: ReadonlyMap<PlacedPoint, number>,
): void {
  const byAddress = new Map([...positions].map(([{ address }, position]) => [address, position]));
  const listings = new Map<number, number[]>();
  const pending = new Set<Routine | undefined>();
  for (const [{ address, slots, certainSlotCount }, position] of positions) {
    for (const word of slots.slice(0, certainSlotCount))
      if (word.kind === 'address') append(listings, word.value, position);
    for (const lead of [0, VTABLE_HEADER_SIZE])
      for (const taker of code.references.addressTaken.get(address - lead)) pending.add(code.routineAt(taker));
  }
  /** By function, one of the vtables that it leaves in its first argument. */
  const built = new Map<number | undefined, number>();
  for (const routine of pending) {
    pending.delete(routine);
    if (!routine?.isDecodable || routine.parts.some(({ start, end }) => end - start > LONGEST_BUILDER)) continue;
    const { entry } = routine;
    const firstStored = new Map<string, number>();
    for (const [place, position] of storesIn(new AnalysedFunction(code, routine), byAddress, built))
      partition.join(
        position,
        getOrCreate(firstStored, place, () => position),
      );
    const own = firstStored.get(FIRST_ARGUMENT);
    if (own === undefined || built.has(entry)) continue;
    built.set(entry, own);
    for (const position of listings.get(entry) ?? []) partition.join(own, position);
    for (const call of code.callersOf(entry)) pending.add(code.routineAt(call));
  }
}

/** Each place that a function gives a vptr, by itself or through a callee, with that vtable's number. */
function storesIn(
  fn: AnalysedFunction,
  byAddress: ReadonlyMap<number, number>,
  built: ReadonlyMap<number | undefined, number>,
): [place: string, position: number][] {
  const { body, flow } = fn;
  const stores: [string, number][] = [];
  const note = (position: number | undefined, places: () => readonly Value[]): void => {
    // A frame's slots serve unrelated objects in turn.
    for (const place of position === undefined ? [] : places())
      if (place.kind !== 'frame' && place.kind !== 'constant') stores.push([nameOf(place), position!]);
  };
  for (const store of fn.wideStores) {
    const { op, first, second, memory } = body.forms[store];
    if (op !== Op.Move || first !== MEMORY || memory!.base === Register.Rsp || body.displacement(store) % WORD)
      continue;
    for (const { kind, offset } of flow.ofOperand(store, second))
      note(kind === 'constant' ? byAddress.get(offset) : undefined, () => flow.addressOf(store));
  }
  for (const call of fn.branches)
    note(built.get(body.calleeOf(call)?.address), () => flow.inRegister(call, Register.Rdi));
  return stores;
}

function nameOf({ kind, at, register, offset }: Value): string {
  const isFirst = kind === 'argument' && register === Register.Rdi && offset === 0;
  return isFirst ? FIRST_ARGUMENT : `${kind} ${at} ${register} ${offset}`;
}
