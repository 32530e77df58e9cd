import type { CxxClass } from '../classes/model.js';
import type { Register } from '../x86/registers.js';

/** What decided a site's check. */
export type Evidence =
  /** The object's type in the debug information. */
  | 'dwarf'
  /** A parameter's type, or the class of a method, in a mangled name. */
  | 'signature'
  /** The object is `this` in a function that a vtable lists. */
  | 'method'
  /** The object comes from a constructor. */
  | 'constructor'
  /** Every incoming object was just built, or has its class declared in another function. */
  | 'flow'
  /** The call is part of the release of a `std::shared_ptr`. */
  | 'shared-ptr'
  /** The call copies or destroys what a `std::function` of libc++ holds. */
  | 'std-function'
  /** The type that a `catch` names. */
  | 'catch'
  /** The slot is compared with a virtual function: speculative devirtualisation. */
  | 'guard'
  /** The call goes through a pointer to a member function. */
  | 'member-pointer'
  /** The same object takes another call that is known to be virtual. */
  | 'same-object'
  /** Recorded runs saw nothing but real vtables there. */
  | 'profile'
  /** Nothing says that the call needs a table that is built at run time, so `--close-tables` has closed it. */
  | 'closed'
  /** The class that a `dynamic_cast` converts from. */
  | 'cast'
  /** The slot holds a distance, as in Clang's relative vtables. */
  | 'relative'
  /** Some of the evidence speaks for a virtual call, and some for a C function table. */
  | 'conflicting'
  | 'shape'
  /** Only in the files and reports of release 0.1. */
  | 'callee'
  | 'no-tables';

/** One step on an object's path to a call. */
export interface Step {
  readonly fact: 'built' | 'declared' | 'passed' | 'returned' | 'loaded';
  /** The instruction; for a parameter, its function. */
  readonly address: number;
}

/** From weakest to strongest. */
export const STRENGTHS = ['table', 'vtable', 'class'] as const;
export type Strength = (typeof STRENGTHS)[number];

/** The unusual vtables that a recorded run can make one call admit, from the narrowest to the widest. */
export const PROFILE_RELAXATIONS = ['copied', 'hooked', 'generated'] as const;
export type ProfileRelaxation = (typeof PROFILE_RELAXATIONS)[number];

/**
 * What one call may admit besides: the C function tables that a file holds, the same with another callback in a writable
 * entry, other modules' vtables of any class, and those.
 */
export const SITE_RELAXATIONS = ['constant', 'closed', 'foreign', ...PROFILE_RELAXATIONS] as const;
export type SiteRelaxation = (typeof SITE_RELAXATIONS)[number];

/** What trusts a vptr without making a call through it. */
export const READ_KINDS = ['dynamic-cast', 'typeid', 'offset-to-top', 'base-offset'] as const;
export type ReadKind = (typeof READ_KINDS)[number];

/** The slot of a read, which a vtable without slots satisfies too. */
export const NO_SLOT = -1;

/** What a vptr must be. */
export interface Demand {
  readonly strength: Strength;
  /** At `class` strength, the vptr must serve one of these; otherwise empty. */
  readonly classes: readonly CxxClass[];
  readonly slot: number;
  /** If set, the classes may be those of any part of the whole object, as a member pointer can lead to another. */
  readonly isOfMemberPointer?: boolean;
  /** If set, it must be one of Clang's relative vtables. */
  readonly isRelative?: boolean;
  readonly relaxations?: readonly SiteRelaxation[];
}

/** Where a check belongs: just before the instruction at `address`, when `register` holds the vptr. */
export interface Checkpoint {
  readonly address: number;
  readonly register: Register;
  readonly demand: Demand;
  /** If set, the register holds the object instead, or null. */
  readonly holdsObject?: boolean;
  readonly slotOffset?: SlotOffset;
}

/** Where a member pointer says which slot is called: it lies `register + bias` bytes from the vptr. */
export interface SlotOffset {
  readonly register: Register;
  readonly bias: number;
}

/** A call through a vtable or, if `read` is set, another use of one. */
export interface VirtualCall {
  /** The indirect call or jump, or the instruction that reads. */
  readonly address: number;
  readonly read?: ReadKind;
  /** Of its function. */
  readonly entry: number;
  readonly evidence: Evidence;
  /** The path of one object that gets there, if that is what decided. */
  readonly chain?: readonly Step[];
  /** Several where the compiler has merged calls; none for a call through a relative table that may be no vtable. */
  readonly checkpoints: readonly Checkpoint[];
  /** True if, on some path, a checkpoint's register may hold data instead of a vptr. */
  readonly mayCheckData?: boolean;
  /** What suggests that its table is a plain structure. It is sought only if tables may be closed. */
  readonly signOfRecord?: string;
}

const classlessDemands = { table: [] as Demand[], vtable: [] as Demand[] };

/** Most calls of a large module make one of these few, so they share them. */
export function classlessDemand(strength: 'table' | 'vtable', slot: number): Demand {
  return (classlessDemands[strength][slot] ??= { strength, classes: [], slot });
}

/** Such a check admits only the families' members among this module's vtables, and every vtable of another module. */
export function isOfFamilies({ classes }: Pick<Demand, 'classes'>): boolean {
  return classes.at(0)?.family !== undefined;
}

/** The demand that admits all that any of several do. */
export function weakestOf(demands: readonly Demand[]): Demand {
  const weakest = STRENGTHS.find((each) => demands.some((demand) => demand.strength === each)) ?? 'table';
  // A family and a class each admit vtables that the other kind of check refuses.
  const isMixed = demands.some((demand) => isOfFamilies(demand) !== isOfFamilies(demands[0]));
  const strength = weakest === 'class' && isMixed ? 'vtable' : weakest;
  const relaxations = SITE_RELAXATIONS.filter((kind) => demands.some((demand) => demand.relaxations?.includes(kind)));
  return {
    strength,
    classes: strength === 'class' ? [...new Set(demands.flatMap((demand) => demand.classes))] : [],
    slot: demands.length > 0 ? Math.min(...demands.map((demand) => demand.slot)) : 0,
    ...(demands.some((demand) => demand.isOfMemberPointer) && { isOfMemberPointer: true }),
    ...(demands.some((demand) => demand.isRelative) && { isRelative: true }),
    ...(relaxations.length > 0 && { relaxations }),
  };
}
