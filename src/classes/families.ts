// Without RTTI, most vtables show nothing that a C function table could not. But a class inherits methods, in the slots
// that they had, so a table that shares some with a certain vtable belongs to its family and is a vtable too.
import type { CodeIndex } from '../x86/code-index.js';
import type { Word } from '../elf/memory.js';
import { append } from '../support/collections.js';
import type { AddressPoint } from './model.js';

/** Small functions are often equal, and a compiler or a linker then keeps one. It takes several of those, or a larger one. */
const LARGEST_TRIVIAL = 48;
const FEWEST_TRIVIAL = 5;

type Unsettled = { -readonly [Field in keyof AddressPoint]: AddressPoint[Field] };

/** Marks the relatives of certain vtables as certain. */
export function confirmRelatives(code: CodeIndex, points: readonly Unsettled[]): void {
  const doubtful = new Map<number, { point: Unsettled; slot: number }[]>();
  for (const point of points) {
    if (point.isCertain || point.owner) continue;
    methodsOf(point).forEach((entry, slot) => entry !== undefined && append(doubtful, entry, { point, slot }));
  }
  const certain = doubtful.size === 0 ? [] : points.filter(({ isCertain }) => isCertain);
  for (const known of certain) {
    const methods = methodsOf(known);
    methods.forEach((entry, slot) => {
      const sharers = entry === undefined ? undefined : doubtful.get(entry);
      if (!sharers) return;
      // Each function is followed once, which keeps the work linear.
      doubtful.delete(entry!);
      for (const { point, slot: other } of sharers) {
        if (point.isCertain || other !== slot || !inherits(code, point, methods)) continue;
        point.isCertain = true;
        certain.push(point);
      }
    });
  }
}

function methodsOf({ slots, certainSlotCount }: AddressPoint): (number | undefined)[] {
  return slots.slice(0, certainSlotCount).map((word: Word) => (word.kind === 'address' ? word.value : undefined));
}

function inherits(code: CodeIndex, point: AddressPoint, methods: readonly (number | undefined)[]): boolean {
  const shared = new Set(methodsOf(point).filter((entry, slot) => entry === methods[slot]));
  const sizes = [...shared].flatMap((entry) => {
    const part = entry === undefined || code.calleeAt(entry).isLinked ? undefined : code.partAt(entry);
    return part ? part.end - part.start : [];
  });
  return sizes.length >= FEWEST_TRIVIAL || sizes.some((size) => size > LARGEST_TRIVIAL);
}
