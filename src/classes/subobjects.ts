// Works out which classes each address point serves, from the real offsets of the owner's bases. Virtual bases are
// placed by the vtable group at hand, as they lie differently in each complete object and in construction vtables.
import type { Memory } from '../elf/memory.js';
import { append, unique } from '../support/collections.js';
import { malformed } from '../support/errors.js';
import { printable } from '../support/text.js';
import type { AddressPoint, CxxClass, PlacedPoint } from './model.js';

const STRUCTURE = 'type information (RTTI)';
const MOST_SUBOBJECTS = 1 << 16;

/** Refuses a hierarchy in which a class is its own ancestor. */
export function checkAcyclic(classes: readonly CxxClass[]): void {
  const finished = new Set<CxxClass>();
  const path = new Set<CxxClass>();
  for (const root of classes) {
    const stack: [type: CxxClass, nextBase: number][] = finished.has(root) ? [] : [[root, 0]];
    for (let top = stack.at(-1); top; top = stack.at(-1)) {
      path.add(top[0]);
      const base = top[0].bases?.at(top[1]++)?.type;
      if (!base) {
        path.delete(top[0]);
        finished.add(stack.pop()![0]);
      } else if (path.has(base)) throw malformed(STRUCTURE, `${printable(base.mangledName)} derives from itself`);
      else if (!finished.has(base)) stack.push([base, 0]);
    }
  }
}

export function placePoints(memory: Memory, points: readonly AddressPoint[]): PlacedPoint[] {
  return unique(points.map((point) => point.group))
    .flatMap((group) => placeGroup(memory, group))
    .sort((a, b) => a.address - b.address);
}

function placeGroup(memory: Memory, points: readonly AddressPoint[]): PlacedPoint[] {
  const { classesAt, unexplored, isLost } = layOut(memory, points);
  const group: PlacedPoint[] = [];
  for (const point of points) {
    const classes = unique(classesAt.get(point.offset) ?? []);
    // An unexplored base may have bases at its own offset; those further on are not known at all.
    const isOpen = point.owner !== undefined && (isLost || classes.length === 0 || unexplored.has(point.offset));
    group.push({ ...point, group, classes, isOpen: isOpen || (unexplored.size > 0 && points.length > 1) });
  }
  return group;
}

interface Layout {
  readonly classesAt: Map<number, CxxClass[]>;
  /** The offsets of the bases whose own bases are unknown. */
  readonly unexplored: Set<number>;
  /** True if some virtual base could not be placed. */
  isLost: boolean;
}

function layOut(memory: Memory, points: readonly AddressPoint[]): Layout {
  const layout: Layout = { classesAt: new Map(), unexplored: new Set(), isLost: false };
  const { owner } = points[0];
  const pending: [type: CxxClass, offset: number][] = owner ? [[owner, 0]] : [];
  for (const [type, offset] of pending) {
    if (layout.classesAt.get(offset)?.includes(type)) continue;
    if (pending.length > MOST_SUBOBJECTS) {
      throw malformed(STRUCTURE, `${printable(owner!.mangledName)} has more than ${MOST_SUBOBJECTS} bases`);
    }
    append(layout.classesAt, offset, type);
    if (!type.bases) layout.unexplored.add(offset);
    for (const base of type.bases ?? []) {
      const distance = base.isVirtual ? virtualBaseDistance(memory, points, offset, base.offset) : base.offset;
      if (distance === undefined) layout.isLost = true;
      else pending.push([base.type, offset + distance]);
    }
  }
  return layout;
}

function virtualBaseDistance(
  memory: Memory,
  points: readonly AddressPoint[],
  subobject: number,
  entry: number,
): number | undefined {
  const point = points.find(({ offset }) => offset === subobject);
  const word = point && memory.wordAt(point.address + entry);
  return word?.kind === 'number' || word?.kind === 'address' ? word.value : undefined;
}
