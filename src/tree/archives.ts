// Tells which files are archives, as a program in one would otherwise be missed in silence.
import { closeSync, constants, openSync, readSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { native } from '../files/paths.js';

/** A `layout` is an OCI image as a folder. Only its contents show whether a `tar` is an image. */
export type PackageKind = 'deb' | 'wheel' | 'tar' | 'layout';
export type ArchiveKind = PackageKind | 'other';

/** The file at the top of every OCI layout. */
export const LAYOUT_MARKER = 'oci-layout';
/** How much of a file's start `archiveKindOf` needs. */
export const HEAD_SIZE = 512;

const DEB_MAGIC = '!<arch>\ndebian-binary';
const TAR_MAGIC = { text: 'ustar', offset: 257 } as const;
/** zip, RPM, SquashFS, 7-Zip, RAR and cpio. A static library is not among them, as it holds nothing linked. */
const OTHER_MAGICS = ['PK\x03\x04', '\xed\xab\xee\xdb', 'hsqs', "7z\xbc\xaf'\x1c", 'Rar!\x1a\x07', '070701', '070707'];
/** Most compressed files are single documents, so the name has to tell. */
const COMPRESSED_ARCHIVE = /\.((tar|cpio)\.(gz|xz|zst|bz2|lz|lz4|lzma|Z)|tgz|txz|tzst|tbz2?|apk)$/;

export function isElf(head: Buffer): boolean {
  return head.toString('latin1', 0, 4) === '\x7fELF';
}

/** A file that is only named like a package counts as one, so that a damaged package fails. */
export function archiveKindOf(name: string, head: Buffer): ArchiveKind | undefined {
  if (isElf(head)) return undefined;
  const text = head.toString('latin1');
  if (text.startsWith(DEB_MAGIC) || name.endsWith('.deb')) return 'deb';
  if (name.endsWith('.whl')) return 'wheel';
  if (text.startsWith(TAR_MAGIC.text, TAR_MAGIC.offset)) return 'tar';
  return OTHER_MAGICS.some((magic) => text.startsWith(magic)) || COMPRESSED_ARCHIVE.test(name) ? 'other' : undefined;
}

/** For a regular file. */
export function archiveKindOfFile(path: string): ArchiveKind | undefined {
  const file = openSync(native(path), constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const head = Buffer.alloc(HEAD_SIZE);
    return archiveKindOf(basename(path), head.subarray(0, readSync(file, head)));
  } finally {
    closeSync(file);
  }
}

/** For any path. Whatever is wrong with it is reported when it is read. */
export function archiveKindAt(path: string): ArchiveKind | undefined {
  try {
    const stats = statSync(native(path));
    if (stats.isDirectory()) return statSync(native(join(path, LAYOUT_MARKER))).isFile() ? 'layout' : undefined;
    return stats.isFile() ? archiveKindOfFile(path) : undefined;
  } catch {
    return undefined;
  }
}

export function isPackage(path: string): boolean {
  return (archiveKindAt(path) ?? 'other') !== 'other';
}
