// Works out which classes each address point serves, from the real offsets of the owner's bases. Virtual bases are
// placed by the vtable group at hand, as they lie differently in each complete object and in construction vtables.
import type { Memory } from '../elf/memory.js';
import { append, unique } from '../support/collections.js';
import { type InputError, malformed } from '../support/errors.js';
import { printable } from '../support/text.js';
import type { AddressPoint, CxxClass, PlacedPoint } from './model.js';

const STRUCTURE = 'type information (RTTI)';
const MOST_SUBOBJECTS = 1 << 16;
/** Compilers stop instantiating templates at a depth of about 1,000. Later passes recurse once for each level. */
const MOST_LEVELS = 1100;
/** How many subobjects all the vtables together may describe. */
const SUBOBJECT_BUDGET = { fixed: 1 << 21, perPoint: 64 } as const;
const LONGEST_QUOTED_NAME = 200;

interface Ancestry {
  readonly levels: number;
  /** Virtual bases count as one each. */
  readonly subobjects: number;
}

/** Refuses a hierarchy in which a class is its own ancestor, or has too many for later passes to walk. */
export function checkAcyclic(classes: readonly CxxClass[]): void {
  const finished = new Map<CxxClass, Ancestry>();
  const path = new Set<CxxClass>();
  for (const root of classes) {
    const stack: [type: CxxClass, nextBase: number][] = finished.has(root) ? [] : [[root, 0]];
    for (let top = stack.at(-1); top; top = stack.at(-1)) {
      path.add(top[0]);
      const base = top[0].bases?.at(top[1]++)?.type;
      if (!base) {
        path.delete(top[0]);
        finished.set(top[0], measureAncestry(stack.pop()![0], finished));
      } else if (path.has(base)) throw impossible(base, 'derives from itself');
      else if (!finished.has(base)) stack.push([base, 0]);
    }
  }
}

function measureAncestry(type: CxxClass, known: ReadonlyMap<CxxClass, Ancestry>): Ancestry {
  let [levels, subobjects] = [0, 1];
  for (const base of type.bases ?? []) {
    const inherited = known.get(base.type)!;
    levels = Math.max(levels, inherited.levels + 1);
    subobjects += base.isVirtual ? 1 : inherited.subobjects;
  }
  if (levels > MOST_LEVELS) throw impossible(type, `has more than ${MOST_LEVELS} levels of bases`);
  if (subobjects > MOST_SUBOBJECTS) throw impossible(type, `has more than ${MOST_SUBOBJECTS} bases`);
  return { levels, subobjects };
}

function impossible({ mangledName }: CxxClass, problem: string): InputError {
  return malformed(STRUCTURE, `${printable(mangledName.slice(0, LONGEST_QUOTED_NAME))} ${problem}`);
}

export function placePoints(memory: Memory, points: readonly AddressPoint[]): PlacedPoint[] {
  let budget = SUBOBJECT_BUDGET.fixed + SUBOBJECT_BUDGET.perPoint * points.length;
  const groups = unique(points.map((point) => point.group));
  const areSplit = groups.some(isStranded);
  return groups
    .map((group) => (areSplit && group[0].owner && mayHaveVirtualBases(group[0].owner) ? withoutOwner(group) : group))
    .flatMap((group) => {
      const layout = layOut(memory, group);
      if ((budget -= layout.subobjects) < 0) throw malformed(STRUCTURE, 'its classes have too many subobjects');
      return placeGroup(group, layout);
    })
    .sort((a, b) => a.address - b.address);
}

/** Clang's CFI and whole-program devirtualisation take groups apart, and shuffle their vtables. */
function isStranded([{ owner, offset, slots }]: readonly AddressPoint[]): boolean {
  return owner !== undefined && offset > 0 && slots.length > 0;
}

/** Only its own group places a vtable's virtual bases. Without that it may serve any class, like one without RTTI. */
function withoutOwner(group: readonly AddressPoint[]): AddressPoint[] {
  return group.map((point) => ({ ...point, owner: undefined }));
}

export function mayHaveVirtualBases(type: CxxClass): boolean {
  const seen = new Set([type]);
  for (const { bases } of seen) {
    if (!bases || bases.some((base) => base.isVirtual)) return true;
    for (const base of bases) seen.add(base.type);
  }
  return false;
}

function placeGroup(points: readonly AddressPoint[], { classesAt, unexplored, isLost }: Layout): PlacedPoint[] {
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
  subobjects: number;
}

function layOut(memory: Memory, points: readonly AddressPoint[]): Layout {
  const layout: Layout = { classesAt: new Map(), unexplored: new Set(), isLost: false, subobjects: 0 };
  const { owner } = points[0];
  const pending: [type: CxxClass, offset: number][] = owner ? [[owner, 0]] : [];
  for (const [type, offset] of pending) {
    if (layout.classesAt.get(offset)?.includes(type)) continue;
    if (pending.length > MOST_SUBOBJECTS) throw impossible(owner!, `has more than ${MOST_SUBOBJECTS} bases`);
    layout.subobjects++;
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
  if (point?.isRelative) return memory.int32At(point.address + entry);
  const word = point && memory.wordAt(point.address + entry);
  return word?.kind === 'number' || word?.kind === 'address' ? word.value : undefined;
}
