// Without RTTI, most vtables show nothing that a C function table could not. But a class inherits methods, in the slots
// that they had, and has its vtables side by side. So the relatives of a certain vtable are vtables too.
import { WORD } from '../../elf/constants.js';
import { append } from '../../support/collections.js';
import type { CodeIndex } from '../../x86/code-index.js';
import { VTABLE_HEADER_SIZE } from '../abi.js';
import type { AddressPoint } from '../model.js';
import { CompilerMade, entriesOf } from './compiler-made.js';

/** Small functions are often equal, and a compiler or a linker then keeps one. It takes several of those, or a larger one. */
const LARGEST_TRIVIAL = 48;
const FEWEST_TRIVIAL = 5;

type Unsettled = { -readonly [Field in keyof AddressPoint]: AddressPoint[Field] };

/** Marks the tables without RTTI that are vtables as certain. */
export function confirmVtables(code: CodeIndex, points: readonly Unsettled[]): void {
  const doubtful = points.filter(({ isCertain, owner }) => !isCertain && !owner);
  if (doubtful.length === 0) return;
  const compilerMade = new CompilerMade(code, doubtful, points);
  const sharers = new Map<number, { point: Unsettled; slot: number }[]>();
  for (const point of doubtful) {
    point.isCertain = compilerMade.includes(point);
    if (!point.isCertain) entriesOf(point).forEach((entry, slot) => entry && append(sharers, entry, { point, slot }));
  }
  const certain = points.filter(({ isCertain }) => isCertain);
  const confirm = (point: Unsettled): void => void (point.isCertain ||= certain.push(point) > 0);
  for (const known of certain) {
    if (!known.owner) neighboursOf(known).forEach(confirm);
    const methods = entriesOf(known);
    methods.forEach((entry, slot) => {
      for (const { point, slot: other } of sharers.get(entry ?? NaN) ?? [])
        if (!point.isCertain && other === slot && inherits(code, point, methods)) confirm(point);
      // Each function is followed once, which keeps the work linear.
      sharers.delete(entry!);
    });
  }
}

/** In a group, each secondary vtable follows the one before at once, and serves a part that lies further on. */
function neighboursOf(point: AddressPoint): AddressPoint[] {
  const position = point.group.indexOf(point);
  const follows = (first: AddressPoint, second: AddressPoint): boolean =>
    second.offset > first.offset &&
    second.address - VTABLE_HEADER_SIZE === first.address + first.certainSlotCount * WORD;
  const [before, after] = [point.group[position - 1], point.group[position + 1]];
  return [...(before && follows(before, point) ? [before] : []), ...(after && follows(point, after) ? [after] : [])];
}

function inherits(code: CodeIndex, point: AddressPoint, methods: readonly (number | undefined)[]): boolean {
  const shared = new Set(entriesOf(point).flatMap((entry, slot) => (entry === methods[slot] ? (entry ?? []) : [])));
  const own = [...shared].filter((entry) => !code.calleeAt(entry).isLinked && code.partAt(entry));
  return own.length >= FEWEST_TRIVIAL || own.some((entry) => !isTrivial(code, entry));
}

/** Whether unrelated classes may well share a function. */
export function isTrivial(code: CodeIndex, entry: number): boolean {
  const part = code.partAt(entry);
  if (!part || part.end - part.start <= LARGEST_TRIVIAL) return true;
  const { isLinked, neverReturns } = code.calleeAt(entry);
  return isLinked || neverReturns;
}
