// What is known of a tree after it has been hardened, checked or inspected. Fields may be added in later releases.
import type { Policy } from '../../options.js';
import type { TargetSummary } from '../model.js';
import type { CallCounts } from '../summary.js';

export type FileStatus =
  /** By this run. */
  | 'hardened'
  /** Hardened before, and unchanged since. */
  | 'intact'
  | 'damaged'
  /** It has virtual calls, and no checks. */
  | 'not-hardened'
  /** Ignore rules name all its virtual calls. */
  | 'exempt'
  | 'no-calls'
  | 'failed';

/** A call that admits tables on the heap, although `closeTables` was given. */
export interface OpenCall {
  readonly address: string;
  readonly function: string | null;
  readonly reason?: string;
}

export interface FileFindings {
  readonly path: string;
  /** Its other hard links in the tree. */
  readonly otherNames: readonly string[];
  readonly status: FileStatus;
  /** Set if the file makes the run fail. */
  readonly problem?: string;
  /** For a file that is not hardened, the checks that its calls would get. */
  readonly calls?: CallCounts;
  readonly policy?: Policy;
  /** The first few, for a file that was hardened with `closeTables`. `calls.table` counts them all. */
  readonly openCalls?: readonly OpenCall[];
  /** What would strengthen it. Only an inspection gives this and the next two. */
  readonly advice?: readonly string[];
  readonly targets?: TargetSummary;
  /** The name of its page in the folder `pages`. */
  readonly page?: string;
  readonly warnings: readonly string[];
}

export interface TreeFindings {
  readonly toolVersion: string;
  readonly root: string;
  /** Each x86-64 program and library, and whatever could not be read, in the order of their paths. */
  readonly files: readonly FileFindings[];
  /** Set by `checkTree` if no file fails, but none is protected either. */
  readonly problem?: string;
  /** How many regular files were passed over. */
  readonly otherFiles: number;
  /** The archives and OCI layouts that were not looked into, and so may hide programs. */
  readonly archives?: readonly string[];
  readonly warnings: readonly string[];
}
