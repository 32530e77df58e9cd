// What is asked of a trial, and what comes back. Fields may be added in later releases.
import type { CallCounts } from '../report/summary.js';
import type { TreeFindings } from '../report/tree/model.js';
import type { HardenTreeOptions } from '../tree/model.js';

/** A file or a folder. */
export interface TrialTarget {
  readonly path: string;
  /** Where its report goes: a file for a file, and a folder for a folder. */
  readonly report?: string;
}

export const TRIAL_STEPS = ['preparing', 'recording', 'hardening', 'confirming'] as const;
export type TrialStep = (typeof TRIAL_STEPS)[number];

export interface TrialOptions extends Omit<
  HardenTreeOptions,
  'record' | 'closeTables' | 'isProfileOptional' | 'report' | 'dryRun'
> {
  /** For targets that are files. */
  readonly debugFile?: string;
  readonly onStep?: (step: TrialStep) => void;
  /** Gets the command's stderr, without the records. By default that goes to this process's. */
  readonly onStderr?: (bytes: Buffer) => void;
}

export interface TrialResult {
  /** One for each target. That of a file has just the one. */
  readonly trees: readonly TreeFindings[];
  /** The calls of the files that were tried, as they would be checked with no trial, and as they are now. */
  readonly before: CallCounts;
  readonly after: CallCounts;
  /** The files that were hardened with their tables left open, as no recorded run loaded them. */
  readonly neverLoaded: readonly string[];
  /** With `closeTables`, this `profile` option gives the same files again. */
  readonly profile: readonly string[];
}
