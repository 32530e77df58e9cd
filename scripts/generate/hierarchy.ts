// Random class hierarchies. All classes take their methods from one short list, in order, so that unrelated classes
// often have the same method in the same slot, and code that calls them is identical.
import type { Random } from './random.js';
import { type Expression, type Filler, FILLERS, NUMBER, RESULT_TYPES, type ResultType } from './values.js';

export interface Method {
  readonly name: string;
  readonly result: ResultType;
  readonly parameters: readonly Filler[];
  readonly isConst: boolean;
}

export interface Base {
  readonly type: Class;
  readonly isVirtual: boolean;
}

export interface Class {
  readonly id: number;
  readonly namespace: string | undefined;
  /** With its namespace. */
  readonly name: string;
  readonly bases: readonly Base[];
  /** Those that it introduces or overrides. */
  readonly declared: readonly Method[];
  /** Those that can be called on it, in the order of `Hierarchy.methods`. */
  readonly methods: readonly Method[];
  /** An interface has no base, and all of its methods are pure. */
  readonly isInterface: boolean;
  readonly hasVirtualDestructor: boolean;
  /** Whether it overrides `self()` to return its own type. */
  readonly isCovariant: boolean;
}

export interface Hierarchy {
  readonly classes: readonly Class[];
  /** Every class has the first. */
  readonly methods: readonly Method[];
  /** If so, every class has a virtual destructor in its first two slots. */
  readonly destructorsComeFirst: boolean;
}

export function randomHierarchy(random: Random): Hierarchy {
  const methods = random.several(4, 6, (index): Method => ({
    name: `f${index}`,
    result: index === 0 && random.chance(0.7) ? NUMBER : random.pick(RESULT_TYPES),
    parameters: random.several(0, index === 0 ? 0 : 2, () => random.pick(FILLERS)),
    isConst: random.chance(0.3),
  }));
  const hierarchy = { classes: [] as Class[], methods, destructorsComeFirst: random.chance(0.5) };
  const { classes } = hierarchy;
  const virtualShare = random.pick([0, 0.2, 0.5, 0.9]);
  const count = random.between(5, 10);
  const add = (bases: Base[]): void => {
    const type = randomClass(random, hierarchy, bases);
    if (isWellFormed(type)) classes.push(type);
  };
  while (classes.length < count) {
    const baseCount = classes.length < 2 ? 0 : random.pick([0, 1, 1, 1, 2, 2, 3]);
    const bases = new Set(random.several(baseCount, baseCount, () => random.pick(classes)));
    add([...bases].map((type) => ({ type, isVirtual: random.chance(virtualShare) })));
  }
  for (const type of classes.filter((each) => concreteDescendants(hierarchy, each).length === 0))
    add([{ type, isVirtual: random.chance(virtualShare) }]);
  return hierarchy;
}

function randomClass(random: Random, hierarchy: Hierarchy, bases: Base[]): Class {
  const id = hierarchy.classes.length;
  const isRoot = bases.length === 0;
  const suppliersOf = (method: Method): Base[] => bases.filter(({ type }) => type.methods.includes(method));
  const introduced = hierarchy.methods
    .filter((method, index) => suppliersOf(method).length === 0 && (index === 0 || random.chance(0.85)))
    .slice(0, random.between(Number(isRoot), 2));
  // Overriding whatever comes from several bases keeps each name, and each final overrider, unique.
  const declared = hierarchy.methods.filter((method) => {
    const suppliers = suppliersOf(method);
    if (suppliers.length === 0) return introduced.includes(method);
    return suppliers.length > 1 || suppliers[0].type.isInterface || random.chance(0.5);
  });
  const namespace = random.pick([undefined, undefined, 'app', 'app::detail']);
  return {
    id,
    namespace,
    name: namespace ? `${namespace}::C${id}` : `C${id}`,
    bases,
    declared,
    methods: hierarchy.methods.filter((method) => declared.includes(method) || suppliersOf(method).length > 0),
    isInterface: isRoot && random.chance(0.3),
    hasVirtualDestructor:
      hierarchy.destructorsComeFirst || bases.some(({ type }) => type.hasVirtualDestructor) || random.chance(0.5),
    isCovariant: bases.some(({ type }) => type.isCovariant) || random.chance(0.2),
  };
}

/** A base may occur several times, unless it must be reached by a plain conversion. */
function isWellFormed(type: Class): boolean {
  const converted = [...type.bases.map((base) => base.type), ...ancestorsOf(type).filter((each) => each.isCovariant)];
  return converted.every((base) => isUnambiguous(type, base));
}

/** The class itself included. */
export function ancestorsOf(type: Class): Class[] {
  return [...new Set([type, ...type.bases.flatMap((base) => ancestorsOf(base.type))])];
}

export function concreteDescendants({ classes }: Hierarchy, base: Class): Class[] {
  return classes.filter((type) => !type.isInterface && ancestorsOf(type).includes(base));
}

export function pathsBetween(derived: Class, base: Class): Base[][] {
  if (derived === base) return [[]];
  return derived.bases.flatMap((step) => pathsBetween(step.type, base).map((rest) => [step, ...rest]));
}

export function isUnambiguous(derived: Class, base: Class): boolean {
  // A subobject is named by its path from the last virtual base on.
  const subobjects = pathsBetween(derived, base).map((path) =>
    path.reduce((name, { type, isVirtual }) => (isVirtual ? `virtual ${type.id}` : `${name} ${type.id}`), ''),
  );
  return new Set(subobjects).size === 1;
}

/** Converts a pointer along some path, so that a repeated base is no obstacle. */
export function upcast(random: Random, pointer: string, derived: Class, base: Class): string {
  const path = random.pick(pathsBetween(derived, base));
  return path.reduce((code, { type }) => `static_cast<${type.name} *>(${code})`, pointer);
}

export function virtualCall(pointer: string, { name, parameters, result }: Method): Expression {
  return { code: `(${pointer})->${name}(${parameters.map(({ argument }) => argument).join(', ')})`, type: result };
}
