// A window is a run of whole instructions that a patch replaces with one branch. Its trampoline does their work, with
// checks in between.
import type { Checkpoint } from '../calls/model.js';
import type { Range } from '../support/collections.js';
import { type RegisterSet, setOf } from '../x86/registers.js';

/** How control reaches the trampoline, and how it comes back. */
export type Tactic =
  /** The window ends with the virtual call. A direct call ends on the same byte, and the trampoline jumps on. */
  | 'call-through'
  /** The window is called, and returns to its end. */
  | 'detour'
  /** The window is left by a jump, and the trampoline jumps back or makes the tail call. */
  | 'jump'
  /** The same for a window of two to four bytes, by way of a longer jump in nearby padding, or in a window made for it. */
  | 'island';

export interface PlacedCheck {
  readonly checkpoint: Checkpoint;
  /** The instruction that it precedes. One past the window's last puts it at the end. */
  readonly before: number;
  /** If set, it runs only when the window's last instruction, a conditional jump, is taken to `before`. */
  readonly isOnTakenEdge: boolean;
}

export interface Window extends Range {
  readonly tactic: Tactic;
  /** The instructions displaced. `end` may lie beyond them, in padding, or before their end, to leave room for an island. */
  readonly first: number;
  readonly last: number;
  /** The address of the longer jump. */
  readonly island: number | undefined;
  readonly checks: readonly PlacedCheck[];
}

export const NEAR_BRANCH_SIZE = 5;
export const SHORT_JUMP_SIZE = 2;

/** The registers that a check reads. */
export function inputsOf({ register, slotOffset }: Checkpoint): RegisterSet {
  return setOf(register, slotOffset?.register ?? register);
}

/** Whether a return address is on the stack while the trampoline runs. */
export function isCalled(tactic: Tactic): boolean {
  return tactic === 'call-through' || tactic === 'detour';
}
