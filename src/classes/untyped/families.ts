// Groups the vtables that have no RTTI into families, which stand in for their classes.
//
// Inlining can erase every link between two siblings, so what the code shows never proves a family complete. Such a
// family serves only where the very vptrs that can arrive are known. Names do prove it: an overrider has the name and the
// slot of what it overrides.
import { WORD } from '../../elf/constants.js';
import { append, getOrCreate } from '../../support/collections.js';
import { demangleType } from '../../support/demangle.js';
import { hex } from '../../support/numbers.js';
import { Partition } from '../../support/partition.js';
import type { CodeIndex } from '../../x86/code-index.js';
import { VTABLE_HEADER_SIZE } from '../abi.js';
import type { CxxClass, PlacedPoint } from '../model.js';
import { MethodNames } from './method-names.js';
import { isTrivial } from './relatives.js';
import { joinBySharedStorage } from './shared-storage.js';

/** Puts each family among its members' classes, and returns the families. */
export function formFamilies(code: CodeIndex, points: readonly PlacedPoint[]): CxxClass[] {
  const isUntyped = ({ owner, address, slots, isRelative }: PlacedPoint): boolean =>
    !owner && !isRelative && slots.length > 0 && code.module.memory.mayHoldConstants(address);
  if (!points.some((point) => point.isCertain && isUntyped(point))) return [];
  const partition = new Partition(points.length);
  joinOverlapping(partition, points);
  const names = MethodNames.of(code, points);
  if (names) joinSharers(partition, points, (point) => names.keysOf(point));
  else {
    joinSharers(partition, points, (point) => (isUntyped(point) ? inheritableMethods(code, point) : []));
    const untyped = points.flatMap((point, position) => (isUntyped(point) ? [[point, position] as const] : []));
    joinBySharedStorage(partition, code, new Map(untyped));
  }
  const groups = new Map<number, PlacedPoint[]>();
  points.forEach((point, position) => append(groups, partition.leaderOf(position), point));
  return [...groups.values()].flatMap((group) => {
    const members = group.filter(isUntyped);
    if (members.length === 0) return [];
    const firstSlots = names && members.length === group.length ? members.map((each) => names.firstSlotOf(each)) : [];
    const completeFrom = firstSlots.reduce((one, other) => Math.max(one, other), firstSlots.at(0) ?? Infinity);
    const type = familyOf(code, members, completeFrom);
    for (const { classes } of members) (classes as CxxClass[]).push(type);
    return type;
  });
}

/** It is named for its shortest vtable, and of those the shortest name, which is most likely that of its root. */
function familyOf({ module }: CodeIndex, members: readonly PlacedPoint[], completeFrom: number): CxxClass {
  const symbolOf = ({ address }: PlacedPoint): string | undefined =>
    module.symbolsAt(address - VTABLE_HEADER_SIZE).find(({ name }) => name.startsWith('_ZTV'))?.name;
  const lengthOf = (point: PlacedPoint): number => symbolOf(point)?.length ?? Number.MAX_SAFE_INTEGER;
  const [root] = members.toSorted((a, b) => a.slots.length - b.slots.length || lengthOf(a) - lengthOf(b));
  const [{ address }, symbol] = [root, symbolOf(root)];
  const identifier = `family_${address.toString(16)}`;
  const name = symbol ? `family of ${demangleType(symbol.slice('_ZTV'.length))}` : `family at ${hex(address)}`;
  return {
    mangledName: `${identifier.length}${identifier}`,
    isLocal: true,
    nameAddress: undefined,
    bases: undefined,
    family: { name, completeFrom },
  };
}

/** Two null slots pass for a header, so it is not known which of these an object would point to. */
function joinOverlapping(partition: Partition, points: readonly PlacedPoint[]): void {
  let end = 0;
  points.forEach(({ address, slots, owner }, position) => {
    if (address < end && !owner) partition.join(position - 1, position);
    end = owner ? 0 : Math.max(end, address + slots.length * WORD);
  });
}

function joinSharers(
  partition: Partition,
  points: readonly PlacedPoint[],
  keysOf: (point: PlacedPoint) => readonly (string | number)[],
): void {
  const firstUsers = new Map<string | number, number>();
  points.forEach((point, position) => {
    for (const key of keysOf(point))
      partition.join(
        position,
        getOrCreate(firstUsers, key, () => position),
      );
  });
}

/** Each function with its slot, but for those that unrelated classes may share. */
function inheritableMethods(code: CodeIndex, { slots, certainSlotCount }: PlacedPoint): number[] {
  const keys: number[] = [];
  slots.slice(0, certainSlotCount).forEach((word, slot) => {
    if (word.kind === 'address' && !isTrivial(code, word.value)) keys.push(word.value * 2 ** 16 + slot);
  });
  return keys;
}
