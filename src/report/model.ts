// The report. Fields may be added in later releases; none is removed or changes its meaning within a `version`.
import type { Evidence, Step } from '../calls/model.js';
import type { ReadKind, SiteRelaxation, Strength } from '../calls/model.js';
import type { Policy } from '../options.js';
import type { RelaxationKind } from '../runtime/known-runtimes.js';
import type { Relaxation } from '../runtime/manifest.js';

export const REPORT_VERSION = 1;

/** Addresses are hex strings, as `objdump` shows them for the input. */
export interface Report {
  readonly version: typeof REPORT_VERSION;
  /** The version of vtv-rewrite. */
  readonly toolVersion: string;
  readonly kind: 'executable' | 'static executable' | 'library' | 'object';
  /** Names the original's code, as violation lines do. Absent for an object file, and from version 0.1. */
  readonly build?: string;
  readonly policy: Policy;
  readonly summary: Summary;
  readonly classes: readonly ClassReport[];
  readonly vtables: readonly VtableReport[];
  readonly sites: readonly SiteReport[];
  /** The uses of a vptr other than calls. Absent if there are none. */
  readonly reads?: readonly ReadReport[];
  /** Code that could not be searched for calls. */
  readonly unexamined: readonly UnexaminedCode[];
  readonly warnings: readonly string[];
  /** The known run times whose unusual vtables some checks admit. Absent if there are none. */
  readonly relaxations?: readonly RelaxationReport[];
}

export interface RelaxationReport {
  readonly runtime: string;
  readonly kind: RelaxationKind;
  readonly reason: string;
  /** How many of the checked calls admit them. */
  readonly sites: number;
}

export interface Summary {
  readonly classes: number;
  readonly vtables: number;
  /** Calls checked, by strength. */
  readonly checked: Readonly<Record<Strength, number>>;
  readonly skipped: number;
  /** Those of the skipped calls that the user has exempted. Version 0.1 has neither this nor the next two. */
  readonly exempt?: number;
  /** Those of the checked calls that have a relaxation, their own or a known run time's. */
  readonly relaxed?: number;
  /** How many have each. A call may have several. */
  readonly relaxedBy?: Readonly<Partial<Record<Relaxation, number>>>;
  /** If some code could not be searched, the unchecked calls that it stands for: at least one for each stretch. */
  readonly unexamined?: number;
  /** Calls that only have the shape of a virtual call, and are shown to use a C function table. They are not sites. */
  readonly notVirtual: number;
  /** Absent if no call is checked, and for a file that version 0.1 has hardened. */
  readonly targets?: TargetSummary;
}

/** How many of this module's functions a checked call can reach. */
export interface TargetSummary {
  readonly median: number;
  /** Nine calls in ten reach no more. */
  readonly p90: number;
  /** The same for a call without a check: all its functions. */
  readonly unchecked: number;
}

export interface ClassReport {
  /** Its position in `classes`. Names need not be unique. */
  readonly id: number;
  readonly name: string;
  readonly mangledName: string;
  readonly mapVariable: string;
  /** True if its typeinfo is another module's. */
  readonly imported: boolean;
  /** Set if it is no class, but a family of vtables without RTTI. */
  readonly family?: true;
  readonly bases: readonly BaseReport[];
  /** The address points of its own vtables, secondary and construction ones included. */
  readonly vtables: readonly string[];
  /** How many of this module's address points an object of this class may hold. */
  readonly setSize: number;
  /** How many sites are checked against it. */
  readonly sites: number;
}

export interface BaseReport {
  /** Null for a base that has no vptr. */
  readonly id: number | null;
  readonly name: string;
  readonly virtual: boolean;
  /** Null for a virtual base. */
  readonly offset: number | null;
}

/** One address point. */
export interface VtableReport {
  readonly address: string;
  /** The class that its RTTI names; null without RTTI. */
  readonly class: string | null;
  /** The offset of the subobject that it serves. */
  readonly offset: number;
  readonly slots: number;
  /** The ids of the classes whose sets it is in. */
  readonly serves: readonly number[];
}

export interface SiteReport {
  /** The indirect call or jump. */
  readonly address: string;
  /** Null if the site is left unchecked. */
  readonly check: Strength | null;
  readonly reason?: string;
  /** Why `closeTables` has left it at `table`. */
  readonly keptOpen?: string;
  /** The declared class. Where merged code serves several, they are joined by " | ". */
  readonly class: string | null;
  readonly classIds: readonly number[];
  /** How many of this module's address points pass. */
  readonly allowed: number;
  /** How many of this module's functions it can still reach. */
  readonly targets: number;
  readonly slot: number;
  readonly evidence: Evidence;
  /** If the inference decided the check, the way of one object that gets there, from where its class shows. */
  readonly chain?: readonly { readonly fact: Step['fact']; readonly address: string }[];
  /** The unusual tables that it admits: `constant` ones by its evidence, others because a recorded run met them. Absent if there are none. */
  readonly relaxations?: readonly SiteRelaxation[];
  readonly function: string | null;
  readonly source?: { readonly file: string; readonly line: number };
}

/** Its address is that of the call to `__dynamic_cast`, or of the instruction that reads the vtable's header. */
export interface ReadReport extends Omit<SiteReport, 'slot' | 'targets'> {
  readonly kind: ReadKind;
}

export interface UnexaminedCode {
  readonly address: string;
  readonly size: number;
  readonly function: string | null;
  readonly reason: string;
}
