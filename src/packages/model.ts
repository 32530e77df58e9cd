// What an adapter makes of a package: the files that it installs, and a way to pack it again with some of them changed.
import type { TreeFindings } from '../report/tree/model.js';
import { InputError } from '../support/errors.js';
import type { HardenTreeOptions } from '../tree/model.js';
import type { Extent, Piece } from './pieces.js';

export interface HardenPackageOptions extends HardenTreeOptions {
  /** Write to this path, and leave the input alone. For a layout folder it must not exist yet. */
  readonly output?: string;
}

export interface PackageFindings extends TreeFindings {
  /** False if a file has a `problem`, after a dry run, and if a package had nothing to change in place. */
  readonly isWritten: boolean;
}

export interface PackedFile {
  /** The contents, if it is an ELF file. No other file is ever unpacked under its name. */
  readonly elf?: Extent;
  readonly isArchive: boolean;
}

/** The hardened contents of each file that has changed. */
export type Changes = ReadonlyMap<PackedFile, Extent>;

/** A whole file; or, for a layout folder, the files to write into it, in a safe order. */
export type Contents = readonly Piece[] | Map<string, Piece>;

export interface Package {
  /** By their paths, which have no `..` and lead through no symlink. Hard links share one `PackedFile`. */
  readonly files: ReadonlyMap<string, PackedFile>;
  readonly warnings?: readonly string[];
  repack(changes: Changes): Promise<{ readonly contents: Contents; readonly warnings: readonly string[] }>;
}

/** A sound archive that is no package. */
export class NotAPackage extends InputError {}
