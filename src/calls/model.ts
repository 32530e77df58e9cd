import type { CxxClass } from '../classes/model.js';
import type { Routine } from '../x86/code-index.js';
import type { Register } from '../x86/registers.js';
import type { Evidence } from './knowledge.js';

/** From weakest to strongest. */
export const STRENGTHS = ['table', 'vtable', 'class'] as const;
export type Strength = (typeof STRENGTHS)[number];

/** The unusual vtables that a recorded run can make one call admit, from the narrowest to the widest. */
export const PROFILE_RELAXATIONS = ['copied', 'hooked', 'generated'] as const;
export type ProfileRelaxation = (typeof PROFILE_RELAXATIONS)[number];

/** What a vptr must be. */
export interface Demand {
  readonly strength: Strength;
  /** At `class` strength, the vptr must serve one of these; otherwise empty. */
  readonly classes: readonly CxxClass[];
  readonly slot: number;
  readonly relaxations?: readonly ProfileRelaxation[];
}

/** Where a check belongs: just before the instruction at `address`, when `register` holds the vptr. */
export interface Checkpoint {
  readonly address: number;
  readonly register: Register;
  readonly demand: Demand;
}

export interface VirtualCall {
  /** The indirect call or jump. */
  readonly address: number;
  readonly routine: Routine;
  readonly evidence: Evidence;
  /** Several where the compiler has merged calls; none for a call through a relative vtable. */
  readonly checkpoints: readonly Checkpoint[];
  /** True if, on some path, a checkpoint's register may hold data instead of a vptr. */
  readonly mayCheckData?: boolean;
}

/** The demand that admits all that any of several do. */
export function weakestOf(demands: readonly Demand[]): Demand {
  const strength = STRENGTHS.find((each) => demands.some((demand) => demand.strength === each)) ?? 'table';
  return {
    strength,
    classes: strength === 'class' ? [...new Set(demands.flatMap((demand) => demand.classes))] : [],
    slot: demands.length > 0 ? Math.min(...demands.map((demand) => demand.slot)) : 0,
  };
}
