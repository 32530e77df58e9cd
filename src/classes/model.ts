import type { Word } from '../elf/memory.js';

export interface BaseLink {
  readonly type: CxxClass;
  readonly isVirtual: boolean;
  /** The base's offset; for a virtual base, where the vtable keeps that offset, relative to the address point. */
  readonly offset: number;
}

export interface CxxClass {
  /** As in its typeinfo: `N3app5ShapeE`. */
  readonly mangledName: string;
  /** True if it is private to one source file, so that classes of the same name are others. */
  readonly isLocal: boolean;
  /** Where this module keeps the name; undefined if the typeinfo is another module's. */
  nameAddress: number | undefined;
  /** Undefined if only another module knows. */
  bases: readonly BaseLink[] | undefined;
  /** Set if it stands for a group of vtables without RTTI. */
  readonly family?: Family;
}

export interface Family {
  readonly name: string;
  /** A call through this slot or a higher one can only ever meet its members, within this module. */
  readonly completeFrom: number;
}

/** What a vptr points to: the first slot of one vtable. */
export interface AddressPoint {
  readonly address: number;
  /** The class whose typeinfo the vtable names; undefined if it has none and nothing else says. */
  readonly owner: CxxClass | undefined;
  /** The offset of the subobject that it serves within the owner. */
  readonly offset: number;
  /** Never too few. A function table that follows the vtable may be counted in. */
  readonly slots: readonly Word[];
  /** The same, with the null words that follow, which may be slots that the compiler left empty. */
  readonly slotLimit: number;
  /** Never too many. */
  readonly certainSlotCount: number;
  /** False if it may be a C function table that happens to follow two null words. */
  readonly isCertain: boolean;
  /** Set if it is one of Clang's relative vtables. */
  readonly isRelative?: true;
  /** All the address points of the same vtable group, the primary first. */
  readonly group: readonly AddressPoint[];
}

/** An address point with the classes that it serves. */
export interface PlacedPoint extends AddressPoint {
  /** The classes with a subobject at its offset, derived before base. Without an owner, its family if it has one. */
  readonly classes: readonly CxxClass[];
  /** True if further classes may belong there, which only another module knows. */
  readonly isOpen: boolean;
}
