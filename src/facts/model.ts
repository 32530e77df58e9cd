// The language in which the sources tell the inference about objects: what they speak of, and what they can say.
import type { CallShape, SlotUse } from '../calls/shapes.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import type { Value } from '../x86/flow/values.js';
import type { Register } from '../x86/registers.js';
import type { Knowledge } from './knowledge.js';

/** The object that one instruction calls, reads the vptr of, passes on, returns or stores. */
export interface Use {
  readonly kind: 'use';
  readonly fn: AnalysedFunction;
  readonly at: number;
  /** Where the object may come from, each with the instruction that first needs it. */
  readonly objects: readonly (readonly [object: Value, at: number])[];
  /** Set if it has one origin, and nothing else can stand in for it. */
  readonly sole?: Value;
  /** If it is handed on, how far the object lies from the pointer that is. */
  readonly offset: number;
  /** Set if its vptr is used. */
  readonly vptr?: SlotUse;
  /** Set if that is for an ordinary call. */
  readonly shape?: CallShape;
}

/** The same object, in the light of the calls that its function has made on it before. */
export interface LaterUse {
  readonly kind: 'later-use';
  readonly use: Use;
}

/** One of a use's objects. */
export interface Origin {
  readonly kind: 'origin';
  readonly use: Use;
  readonly object: Value;
  readonly at: number;
}

/**
 * Where the objects of several functions meet: all that the direct callers pass in a register, all that a function
 * returns, all that it leaves at `field` in the record that a register points to, or all that is stored in a global. The objects lie `offset` bytes from those pointers.
 */
export interface Junction {
  readonly kind: 'parameter' | 'result' | 'field' | 'global';
  readonly address: number;
  readonly offset: number;
  readonly register?: Register;
  readonly field?: number;
}

export type Subject = Use | LaterUse | Origin | Junction;

export enum Trust {
  Sure,
  /** The function may stand for a folded twin. A caller that passes something else gives that away. */
  UnlessRefuted,
  /** It holds only if all that arrives bears it out. */
  IfConfirmed,
}

export interface Statement {
  readonly knowledge: Knowledge;
  readonly trust: Trust;
}

/** What is known of another subject holds here too, but for what it loses on the way. */
export interface Flow {
  readonly from: Subject;
  readonly carry?: (knowledge: Knowledge) => Knowledge | undefined;
}

/** What may take an object's place. `undefined` stands for a C handle. */
export type Successors = readonly (Knowledge | undefined)[];

/** All that the sources say of one subject. What is costly and seldom needed comes as a function. */
export class Facts {
  /** What the object is declared as, whatever arrives. */
  readonly statements: Statement[] = [];
  /** Each thing that can arrive, and each subject that it can come from. These count only if all are known. */
  readonly arrivals: (Knowledge | undefined)[] = [];
  readonly flows: Flow[] = [];
  /** What the way that it is used shows, whatever arrives; and the other uses that may show more. */
  readonly signs: Knowledge[] = [];
  readonly witnesses: Flow[] = [];
  /** What callers out of sight pass, if something says so. */
  fromOutside: Knowledge | undefined;
  /** Whether all that arrives is of one kind, so that any one polymorphic object speaks for the rest. */
  hasOneType: (() => boolean) | undefined;
  /** What else its place may hold by the time of the use. Undefined if it stays as it is. */
  successors: (() => Successors | undefined) | undefined;
  /** Whether any function may have put something else in the place of what was built there. */
  mayBeVariant: (() => boolean) | undefined;
  /** What the pointers through all of the module's memory bring here. */
  inMemory: (() => Knowledge | undefined) | undefined;
  /** True if something shows a C function table. */
  isPlain = false;

  /** Whether some source has said where the object comes from. */
  get isExplained(): boolean {
    return this.arrivals.length + this.flows.length > 0;
  }

  /** Whether what arrives can no longer matter. */
  get isSettled(): boolean {
    const { statements } = this;
    return (
      statements.every(({ trust }) => trust === Trust.Sure) && statements.some(({ knowledge }) => knowledge.claims)
    );
  }

  state(knowledge: Knowledge | undefined, trust = Trust.Sure): void {
    if (knowledge) this.statements.push({ knowledge, trust });
  }

  show(knowledge: Knowledge | undefined): void {
    if (knowledge) this.signs.push(knowledge);
  }
}

/** One source of knowledge. It adds what it has to say of a subject, and looks no further than the next. */
export interface Source {
  ofUse?(use: Use, facts: Facts): void;
  ofLaterUse?(use: Use, facts: Facts): void;
  ofOrigin?(origin: Origin, facts: Facts): void;
  ofJunction?(junction: Junction, facts: Facts): void;
}
