// What the forward pass notes of a function's instructions.
import type { Term } from './terms.js';

export enum Origin {
  /** The word at `left`. */
  Load,
  /** `left`, plus `right` times `scale`. */
  Sum,
  /** `left` less `right`. */
  Difference,
  Either,
  /** An address in another module, which the word at the address `left` holds. */
  Import,
  /** What a call leaves in rax or rdx. */
  Result,
}

export interface Definition {
  readonly origin: Origin;
  readonly at: number;
  readonly left: Term;
  readonly right: Term;
  readonly scale: number;
}

export interface Call {
  readonly at: number;
  readonly arguments: readonly Term[];
  /** Undefined for a direct call. */
  readonly target: Term | undefined;
  /** The value in rax. That in rdx is the next. */
  readonly result: number;
}

export interface Store {
  readonly at: number;
  readonly address: Term;
  readonly value: Term;
}
