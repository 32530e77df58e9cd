// Navigates debug types by byte offset. Wherever the bytes could mean two things the answer is "unknown".
import { WORD } from '../../elf/constants.js';
import { sizeOf } from '../../dwarf/debug-info.js';
import type { ClassType, DebugType } from '../../dwarf/types.js';
import { unique } from '../../support/collections.js';
import { greatestCommonDivisor } from '../../support/numbers.js';

/** An address, as an offset into an object of some type. */
export interface Place {
  readonly type: DebugType;
  readonly offset: number;
  /** True if the object is certainly one element of an array, so that any offset leads to some element. */
  readonly isElement: boolean;
  /** True if the object is a variable, which unlike what a pointer leads to has nothing of its kind beside it. */
  readonly isVariable: boolean;
  /** If an unknown index has been added, what it is a multiple of: 1 if nothing shows. Otherwise 0. */
  readonly stride: number;
}

/** The standard containers and iterators whose pointers lead into arrays. */
const CONTIGUOUS =
  /^(std::(__\w+::)?(_Vector_base|vector|__vector_base|_Deque_iterator|__deque_iterator|__wrap_iter|span|initializer_list)|__gnu_cxx::__normal_iterator)</;

/** The iterators of libstdc++ that point to a node's links, and the size of those. The element follows them. */
const NODE_ITERATORS: readonly [name: RegExp, links: number][] = [
  [/^std::_Rb_tree_(const_)?iterator</, 4 * WORD],
  [/^std::_List_(const_)?iterator</, 2 * WORD],
];

export function placeOf(type: DebugType, offset = 0): Place {
  return { type, offset, isElement: false, isVariable: false, stride: 0 };
}

export function inVariable(type: DebugType, offset = 0): Place {
  return { ...placeOf(type, offset), isVariable: true };
}

/** Whether more objects of its type may lie beside the one at a place. A pointer has no subclass to follow it. */
export function mayBeInArray({ type, isElement, isVariable }: Place): boolean {
  return isElement || (type.kind === 'pointer' && !isVariable);
}

export function moved(place: Place, by: number, stride = 0): Place {
  const isSeen = place.stride > 1 && stride > 1;
  const common = isSeen ? greatestCommonDivisor(place.stride, stride) : Math.max(place.stride, stride);
  return { ...place, offset: place.offset + by, stride: common };
}

/** The objects that enclose a place, outermost first, each with the place's offset within it. */
function enclosing(place: Place): [type: DebugType, offset: number][] | undefined {
  let { type, offset } = place;
  const size = sizeOf(type);
  // Beyond a class's end lies either the next element or the rest of a subclass.
  if (size && mayBeInArray(place)) offset = ((offset % size) + size) % size;
  else if (offset < 0 || (size !== undefined && offset >= size)) return undefined;
  const path: [DebugType, number][] = [];
  for (let inner: [DebugType, number] | undefined = [type, offset]; inner; inner = partAt(type, offset)) {
    [type, offset] = inner;
    path.push(inner);
  }
  if (place.stride === 0) return path;
  const entered = path.flatMap(([outer]) => (outer.kind === 'array' ? outer.element : []));
  return mayMeanOtherArray(place, entered) || mayChooseField(place, entered) ? undefined : path;
}

/** A choice between two fields may become an index, whose step is then that of no array. */
function mayChooseField({ type, stride }: Place, entered: readonly DebugType[]): boolean {
  return stride > 1 && [type, ...entered].every((element) => stride % (sizeOf(element) ?? 1) !== 0);
}

/** A constant moves freely between an index and a displacement, so `items[i - 1]` may seem to lie in what precedes `items`. */
function mayMeanOtherArray(place: Place, entered: readonly DebugType[]): boolean {
  const arrays = arraysIn(place.type);
  if (entered.length === 0 && !place.isElement) return place.isVariable || arrays.length > 0;
  return arrays.some((element) => isRival(element, entered));
}

/** The same where the other array is in another variable, which follows the one that a place seems to lie in. */
export function mayMeanNeighbour(place: Place, neighbour: DebugType): boolean {
  return arraysIn(neighbour).some((element) => isRival(element, arraysIn(place.type)));
}

function isRival(element: DebugType, entered: readonly DebugType[]): boolean {
  return (sizeOf(element) ?? WORD) >= WORD && !entered.includes(element);
}

function partAt(type: DebugType, offset: number): [DebugType, number] | undefined {
  if (type.kind === 'array') {
    const size = sizeOf(type.element);
    return size ? [type.element, offset % size] : undefined;
  }
  if (type.kind !== 'class') return undefined;
  // A base's tail padding may hold the derived class's fields, and an empty part shares its address with others.
  const candidates = [...type.fields, ...type.bases].filter((part) => {
    const size = sizeOf(part.type) ?? (part.type.kind === 'array' ? Infinity : WORD);
    return part.offset !== undefined && offset >= part.offset && offset < part.offset + size && !isEmpty(part.type);
  });
  if (type.isUnion && candidates.length > 1) return undefined;
  const part = candidates.reduce<(typeof candidates)[number] | undefined>(
    (last, each) => (!last || each.offset! > last.offset! ? each : last),
    undefined,
  );
  return part && [part.type, offset - part.offset!];
}

function isEmpty(type: DebugType): boolean {
  if (type.kind !== 'class' || !type.isDefined || type.isPolymorphic) return false;
  return [...type.fields, ...type.bases].every((part) => isEmpty(part.type)) && (type.size ?? 0) < WORD;
}

const arrayElements = new WeakMap<DebugType, readonly DebugType[]>();

/** The element types of the arrays that lie anywhere within a type. */
function arraysIn(type: DebugType): readonly DebugType[] {
  if (type.kind === 'array') return [type.element, ...arraysIn(type.element)];
  if (type.kind !== 'class') return [];
  if (!arrayElements.has(type))
    arrayElements.set(type, unique([...type.fields, ...type.bases].flatMap((part) => arraysIn(part.type))));
  return arrayElements.get(type)!;
}

/** Where the pointer stored at a place points. */
export function dereference(place: Place): Place | undefined {
  const path = enclosing(place);
  const [type, offset] = path?.at(-1) ?? [];
  if (type?.kind !== 'pointer' || offset !== 0 || type.target.kind === 'unknown' || type.target.kind === 'scalar') {
    return undefined;
  }
  const isElement = path!.some(([outer]) => outer.kind === 'class' && CONTIGUOUS.test(outer.name));
  return { ...placeOf(type.target), isElement };
}

/** The same for a loop's cursor, which is not at its container's end while it is read through. */
export function dereferenceCursor(place: Place): Place | undefined {
  const { type } = place;
  if (type.kind !== 'class') return dereference(place);
  const links = NODE_ITERATORS.find(([name]) => name.test(type.name))?.[1];
  const element = links && type.templateArguments.at(0);
  if (!element) return dereference(place);
  const mayBeAlignedFurtherOn = (sizeOf(element) ?? 0) % (2 * links) === 0;
  return mayBeAlignedFurtherOn ? dereference(place) : inVariable(element, -links);
}

/** Whether the word at a place may point to anything: it is a `void *`, a number, or a member of a union. */
export function holdsUntyped(place: Place): boolean {
  const [type] = enclosing(place)?.at(-1) ?? [];
  if (type?.kind === 'pointer') return type.target.kind === 'unknown' || type.target.kind === 'scalar';
  // A buffer of bytes is not meant: it holds objects in place, as the standard containers' nodes do.
  return (type?.kind === 'scalar' && type.size === WORD) || isInUnion(place);
}

export function isRawStorage(place: Place): boolean {
  return enclosing(place)?.at(-1)?.[0].kind === 'scalar';
}

/** Whether several members of a union share a place. */
export function isInUnion(place: Place): boolean {
  const [type] = enclosing(place)?.at(-1) ?? [];
  return type?.kind === 'class' && type.isUnion;
}

/** What lies at a place: a polymorphic object, as the outermost class that starts there, or a plain pointer. */
export function objectAt(place: Place, isDynamic: (type: ClassType) => boolean): ClassType | 'pointer' | undefined {
  const path = enclosing(place) ?? [];
  for (const [type, offset] of path) if (offset === 0 && type.kind === 'class' && isDynamic(type)) return type;
  const [type, offset] = path.at(-1) ?? [];
  const isInClass = path.some(([outer]) => outer.kind === 'class');
  return isInClass && type?.kind === 'pointer' && offset === 0 && type.target.kind !== 'unknown'
    ? 'pointer'
    : undefined;
}

/** What a virtual function returns, looked up along the primary bases. */
export function returnTypeOfSlot(type: ClassType, slot: number): DebugType | undefined {
  // Along the chain a covariant override only narrows the type, so the first declaration is true of every call.
  const inherited = type.bases.filter(({ offset }) => offset === 0).map((base) => returnTypeOfSlot(base.type, slot));
  return inherited.find((found) => found) ?? type.virtualMethods.find((method) => method.slot === slot)?.returnType;
}

/** The virtual base whose offset a class's vtable keeps at `displacement` from the address point. */
export function virtualBaseAt(type: ClassType, displacement: number): ClassType | undefined {
  for (const base of type.bases) {
    const found =
      base.vbaseOffsetSlot === displacement ? base.type : base.offset === 0 && virtualBaseAt(base.type, displacement);
    if (found) return found;
  }
  return undefined;
}
