// What is asked of a tree, and what comes back.
import type { FileOptions } from '../operations/harden-file.js';
import type { ProfileOptions, Thresholds } from '../options.js';
import type { FileFindings } from '../report/tree/model.js';
import type { GateOptions } from '../rollout/gate.js';

export interface TreeProgress {
  readonly done: number;
  readonly total: number;
  /** From 0 to 1, by the sizes of the files. */
  readonly fraction: number;
}

export interface TreeOptions extends Pick<FileOptions, 'debuginfod' | 'allowPartialDwarf'>, Thresholds {
  /** The paths of ignore lists. */
  readonly ignore?: readonly string[];
  /** The most cores to use. The result does not depend on it. */
  readonly threads?: number;
  readonly onProgress?: (progress: TreeProgress) => void;
  /** Called as soon as a file is finished. */
  readonly onFile?: (file: FileFindings) => void;
  /** Gets the warnings about restored originals at once, as they must be seen even if the run then fails. */
  readonly onWarning?: (message: string) => void;
  /** Stops the run, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
}

export interface HardenTreeOptions
  extends TreeOptions, Omit<FileOptions, 'debugFile' | 'exempt' | 'onProgress' | 'warn'> {
  /** The folder in which the reports mirror the tree. */
  readonly report?: string;
  /** Change nothing in the tree. */
  readonly dryRun?: boolean;
}

export type CheckTreeOptions = TreeOptions & GateOptions;

export interface InspectTreeOptions
  extends Omit<TreeOptions, keyof Thresholds>, Pick<ProfileOptions, 'profile' | 'closeTables'> {
  /** A folder that gets a page for each file with virtual calls. */
  readonly pages?: string;
}

/** What any of the actions may be given. */
export type AnyTreeOptions = HardenTreeOptions & CheckTreeOptions & InspectTreeOptions;

/** An x86-64 program or library. */
export interface Program {
  /** Its hard links in the tree, from the root. */
  readonly names: readonly string[];
  /** The files in the tree that may hold its DWARF, the likeliest first. */
  readonly debugFiles: readonly string[];
  /** The bytes that are loaded, and the bytes of DWARF once unpacked: these decide its time and memory. */
  readonly loadedSize: number;
  readonly dwarfSize: number;
}

export type Action = 'harden' | 'check' | 'inspect';

/** Makes a run one step of a trial. */
export interface TrialScope {
  /** The trial's own folder, which it has locked. */
  readonly folder: string;
  /** Set if the trial is of one file, not of a tree. */
  readonly file?: { readonly debugFile: string | undefined };
}

/** What a worker is sent. */
export interface Task {
  readonly action: Action;
  readonly root: string;
  readonly program: Program;
  readonly options: Omit<AnyTreeOptions, 'onProgress' | 'onFile' | 'onWarning' | 'signal'>;
  readonly trial?: TrialScope;
}

export interface Answer {
  readonly findings: FileFindings;
  /** The origins of the ignore rules that have matched nothing in this worker; undefined if the file was not analysed. */
  readonly unmatchedRules?: readonly string[];
}
