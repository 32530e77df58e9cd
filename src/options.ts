/** When the init routine runs: first of all, just ahead of the module's constructors, or never, leaving the file as it is. */
export const VERIFY_MODES = ['preinit', 'std', 'none'] as const;
export const FAILURE_MODES = ['abort', 'report', 'trap', 'log'] as const;

/** The options that shape the hardened file. */
export interface Policy {
  readonly verify: (typeof VERIFY_MODES)[number];
  readonly onFailure: (typeof FAILURE_MODES)[number];
  /** Refuse function tables that are built at run time, even at `table` sites. */
  readonly strict: boolean;
  /** Trace each registration and check. */
  readonly debug: boolean;
  /** Make a trial file, which stops nothing and records what each call sees. Absent unless it is set. */
  readonly record?: boolean;
  /** Copy no function's name into the file. Absent unless it is set. */
  readonly omitNames?: boolean;
}

export const DEFAULT_POLICY: Policy = { verify: 'preinit', onFailure: 'abort', strict: false, debug: false };

/** A call, as far as is needed to decide whether to exempt it. */
export interface CallDescription {
  readonly address: number;
  /** Every symbol of the function around it, as in the file. */
  readonly symbols: readonly string[];
  /** The classes that it would be checked against. */
  readonly classes: readonly { readonly name: string; readonly mangledName: string }[];
  readonly sourceFile: string | undefined;
}

export interface Progress {
  readonly phase: string;
  /** From 0 to 1, within the phase. */
  readonly fraction: number;
}

export interface AnalysisOptions {
  /** The input's own path, beside which a separate debug file is sought. */
  readonly path?: string;
  readonly debugFile?: string;
  /** Fetch missing DWARF from the servers in `DEBUGINFOD_URLS`. */
  readonly debuginfod?: boolean;
  /** Go on without the DWARF that is past a limit, with a warning, instead of refusing the file. */
  readonly allowPartialDwarf?: boolean;
  /** Says why a call is to be left unchecked, or returns undefined. */
  readonly exempt?: (call: CallDescription) => string | undefined;
  /** Internal. Also seek the signs that keep a call from being closed. */
  readonly mayCloseTables?: boolean;
  /** How many threads may analyse a large file. The result does not depend on it. */
  readonly threads?: number;
  readonly onProgress?: (progress: Progress) => void;
  /** Internal. A private folder in which a trial's first step leaves its analysis for the second. */
  readonly analysisCache?: string;
}

export interface ProfileOptions {
  /** The files and folders that hold the records of trial runs. */
  readonly profile?: readonly string[];
  /** Harden a file without them if none is of its build, instead of refusing it. */
  readonly isProfileOptional?: boolean;
  /** Refuse tables on the heap at the calls that would get `table`, unless the code or the records show a need. */
  readonly closeTables?: boolean;
}

/** Percentages that each file must meet. */
export interface Thresholds {
  /** The least share of its calls that is checked. */
  readonly minCoverage?: number;
  /** The least share of its checked calls at `class`, and the greatest at `table`. */
  readonly minClass?: number;
  readonly maxTable?: number;
}

export type InspectOptions = AnalysisOptions & ProfileOptions;

export type HardenOptions = Partial<Policy> & InspectOptions & Thresholds;

export function onlyLogs({ onFailure }: Policy): boolean {
  return onFailure === 'log';
}

export function policyOf(options: Partial<Policy>): Policy {
  return {
    verify: options.verify ?? DEFAULT_POLICY.verify,
    onFailure: options.record ? 'log' : (options.onFailure ?? DEFAULT_POLICY.onFailure),
    strict: options.strict ?? DEFAULT_POLICY.strict,
    debug: options.debug ?? DEFAULT_POLICY.debug,
    ...(options.record && { record: true }),
    ...(options.omitNames && { omitNames: true }),
  };
}
