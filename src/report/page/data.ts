// What the page is given. Every text in it is already printable.
import type { Strength } from '../../calls/model.js';
import type { Standing } from '../inspection.js';
import type { ClassReport, Summary, UnexaminedCode } from '../model.js';

/** A file that version 0.1 has hardened says only that a call is `checked`. */
export type Outcome = Strength | 'unchecked' | 'checked';

/** A `Text` is an index into `texts`, as many calls share a function, a file or a reason. */
type Text = number;

export type PackedSite = readonly [
  address: string,
  outcome: Text,
  evidence: Text,
  functionName: Text,
  source: Text,
  reason: Text,
  classIds: readonly number[],
  /** For a read, its kind. */
  slot: number | string | null,
  allowed: number | null,
  targets: number | null,
  relaxations: Text,
];

export interface PageClass extends Omit<ClassReport, 'vtables' | 'mangledName'> {
  readonly vtables: readonly (readonly [address: string, offset: number, slots: number])[];
}

export interface PageData {
  readonly title: string;
  readonly kind: string;
  readonly toolVersion: string;
  readonly build: string | undefined;
  readonly standing: Standing | undefined;
  readonly summary: Summary;
  readonly limits: readonly string[];
  readonly warnings: readonly string[];
  readonly unexamined: readonly UnexaminedCode[];
  readonly classes: readonly PageClass[];
  readonly texts: readonly string[];
  readonly sites: readonly PackedSite[];
  readonly reads: readonly PackedSite[];
}
