// What the solver is told of a function. It is plain data that names no instruction by its index, so the function's
// analysis can be dropped, and the summary can come from another thread.
import type { VirtualCall } from '../calls/model.js';
import type { Register } from '../x86/registers.js';
import type { Knowledge } from './knowledge.js';

export enum Trust {
  Sure,
  /** Identical code folding may have merged another function into this one. A caller that passes something else shows that. */
  UnlessRefuted,
  /** It holds only if every incoming object bears it out. */
  IfConfirmed,
}

/** What an object is declared as, by DWARF, a name or a vtable. */
export interface Declaration {
  readonly knowledge: Knowledge;
  readonly trust: Trust;
  /** True if it is a pointer variable's, which may have been made for the next object in the same storage. */
  readonly isOfVariable?: boolean;
}

/** A call that is given a pointer in `register`. The object lies `offset` bytes from that pointer. */
export interface Handover {
  /** Undefined for a virtual call, which has a slot instead. */
  readonly callee: number | undefined;
  readonly slot: number;
  readonly register: Register;
  readonly offset: number;
}

/** The vptr that an instruction stores, or a call that may store one. */
export type Construction = Knowledge | Handover;

/** Where an object comes from. `isUndisturbed` says that nothing between there and its use can reach its storage. */
export type Source =
  | { readonly kind: 'known'; readonly knowledge: Knowledge | undefined }
  /** The result of a `new` expression, or a local. Its constructions come in the order in which they run. */
  | {
      readonly kind: 'built';
      readonly address: number;
      readonly constructions: readonly Construction[];
      readonly isOwnAllocation: boolean;
      readonly isUndisturbed: boolean;
    }
  | {
      readonly kind: 'parameter';
      readonly entry: number;
      readonly register: Register;
      /** What the callers other than the direct ones pass: nothing, or one thing that may be unknown. */
      readonly indirect: readonly (Knowledge | undefined)[];
      /** True if all that is passed is of one kind, so that one polymorphic object speaks for the rest. */
      readonly hasOneType: boolean;
      readonly isUndisturbed: boolean;
    }
  | { readonly kind: 'global'; readonly address: number; readonly variable: number; readonly isUndisturbed: false }
  | {
      readonly kind: 'result';
      readonly address: number;
      readonly callee: number;
      /** True if another module may supply its own definition of the callee. */
      readonly isInterposable: boolean;
      readonly isUndisturbed: boolean;
    };

/** How a function may reuse an object's storage. */
export interface Reuse {
  readonly constructions: readonly Construction[];
  /** The same for the objects that this one is a virtual base of. */
  readonly ofWholes: readonly Construction[];
  /** Whether something other than a known vptr is stored in the first word, and whether that may be a C table. */
  readonly isOverwritten: boolean;
  readonly mayBecomeHandle: boolean;
}

/** One of the values that an instruction's object may be. */
export interface ObjectFacts {
  readonly declarations: readonly Declaration[];
  readonly source: Source;
  readonly reuse: Reuse | undefined;
  /** True if a tag beside the object is tested on the way to the use, as a variant's is. */
  readonly mayBeVariant: boolean;
}

/** A call that runs on the same object, on every path to a use. */
export interface DominatingCall {
  readonly use: UseFacts;
  readonly address: number;
  readonly reuse: Reuse | undefined;
}

/** One use of a vptr. */
export interface UseFacts {
  readonly slot: number;
  readonly objects: readonly ObjectFacts[];
  /** What the code around the use shows, whichever object it is. */
  readonly idiom: Knowledge | undefined;
  /** The functions that speculative devirtualisation compares the slot with, by address or, if imported, by name. */
  readonly speculativeTargets: readonly (number | string)[];
  /** True if something shows a C function table. */
  readonly showsTable: boolean;
  dominator: DominatingCall | undefined;
}

/** A call or read with provisional checks, and a use for each of its checkpoints. A `dynamic_cast` needs none. */
export interface Site {
  readonly call: VirtualCall;
  readonly uses: readonly UseFacts[];
}

/** The values of a pointer that is passed or returned. Undefined if one of them is unknown, and none says anything. */
export type PointerFacts = readonly ObjectFacts[] | undefined;

/** What a function does to the storage that a parameter points to, `offset` bytes in. */
export interface ParameterEffect {
  readonly offset: number;
  readonly construction: Construction;
}

/** All that the solver sees of a module's functions. Instructions and functions are named by their addresses. */
export interface Summaries {
  /** What a direct call passes in a register. */
  argumentAt(call: number, register: Register): PointerFacts;
  resultsOf(entry: number): PointerFacts;
  /** What an instruction stores in a global whose address does not escape. */
  storedAt(store: number): PointerFacts;
  effectsOf(entry: number, register: Register): readonly ParameterEffect[];
  /** Whether an instruction takes a virtual function's address only to compare a slot with it, or to call it. */
  isComparison(taker: number): boolean;
}

export function declared(knowledge: Knowledge | undefined, trust: Trust): Declaration[] {
  return knowledge ? [{ knowledge, trust }] : [];
}

export function isHandover(construction: Construction): construction is Handover {
  return 'register' in construction;
}
