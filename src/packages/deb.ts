// A Debian package, as deb(5) describes it. dpkg-deb unpacks its two archives, whatever their compression.
import { malformed } from '../support/errors.js';
import { type ArMember, readAr, writeAr } from './ar.js';
import { FileSystem } from './file-system.js';
import { type Filter, gzip, program, xz, zstd } from './filters.js';
import type { Changes, Package, PackedFile } from './model.js';
import { type Extent, hashOf, type Piece, readDocument } from './pieces.js';
import { fromBytes, type Tar, unpackTar, withContents } from './tar.js';
import type { WorkFolder } from './work-folder.js';

/** By the ending of a part's name. The others, bzip2 and lzma, dpkg no longer writes: they become xz. */
const COMPRESSORS = new Map<string, Filter>([
  ['', (input) => input],
  ['.gz', gzip],
  ['.xz', xz],
  ['.zst', zstd],
]);
/** As debsigs and dpkg-sig name theirs. */
const SIGNATURE = '_gpg';
const KIBIBYTE = 1024;

export async function openDeb(deb: Extent, work: WorkFolder): Promise<Package> {
  const parts = await readAr(deb);
  const unpack = (flag: string): Promise<Tar> => unpackTar(program('dpkg-deb', flag, '-')(work.read([deb])), work);
  const control = await unpack('--ctrl-tarfile');
  const data = await unpack('--fsys-tarfile');
  const installed = new FileSystem(work.names).unpack(data, 'archive');

  const replace = async (
    part: ArMember,
    stem: string,
    tar: Tar,
    changes: ReadonlyMap<PackedFile, Piece>,
  ): Promise<ArMember> => {
    const ending = COMPRESSORS.has(part.name.slice(stem.length)) ? part.name.slice(stem.length) : '.xz';
    const contents = await work.keep(COMPRESSORS.get(ending)!(work.read(await withContents(tar, changes))));
    return { ...part, name: stem + ending, contents };
  };
  return {
    files: installed.files(),
    async repack(changes) {
      const lists = await updateLists(new FileSystem(work.names).unpack(control, 'archive'), installed, changes);
      const kept: ArMember[] = [];
      const warnings: string[] = [];
      for (const part of parts) {
        if (part.name.startsWith('control.tar')) kept.push(await replace(part, 'control.tar', control, lists));
        else if (part.name.startsWith('data.tar')) kept.push(await replace(part, 'data.tar', data, changes));
        else if (!part.name.startsWith(SIGNATURE)) kept.push(part);
        else warnings.push(`hardening voids the signature ${part.name}, so it was removed; sign the package again`);
      }
      return { contents: writeAr(kept), warnings };
    },
  };
}

/** The new contents of the control files that describe the data. */
async function updateLists(control: FileSystem, data: FileSystem, changes: Changes): Promise<Map<PackedFile, Piece>> {
  const lists = new Map<PackedFile, Piece>();
  if (!control.at('control')) throw malformed('Debian package', 'it has no control file');
  for (const [name, update] of Object.entries({ control: withInstalledSize, md5sums: withChecksums })) {
    const member = control.at(name);
    if (!member) continue;
    const text = (await readDocument(name, member.contents)).toString('latin1');
    lists.set(member, Buffer.from(await update(text, data, changes), 'latin1'));
  }
  return lists;
}

/** Counts as dpkg-gencontrol does. What the packager added on top, for files made at installation, stays on top. */
function withInstalledSize(control: string, data: FileSystem, changes: Changes): string {
  const members = [...new Set(data.list().values())];
  const total = (replaced?: Changes): number =>
    members.reduce((sum, member) => {
      const { size } = replaced?.get(member) ?? member.contents;
      return sum + (member.type === 'file' ? Math.ceil(size / KIBIBYTE) : 1);
    }, 0);
  return control.replace(
    /^(Installed-Size:[ \t]*)(\d+)/im,
    (_, field: string, stated: string) => `${field}${total(changes) + Math.max(0, Number(stated) - total())}`,
  );
}

async function withChecksums(md5sums: string, data: FileSystem, changes: Changes): Promise<string> {
  const sums = new Map<PackedFile | undefined, string>();
  for (const [file, contents] of changes) sums.set(file, (await hashOf('md5', [contents])).toString('hex'));
  // A list that was made with `md5sum *` also has the symlinks.
  return md5sums.replace(
    /^[\da-f]{32}(?= [ *]?([^\n]+))/gim,
    (sum, name: string) => sums.get(data.at(fromBytes(name), true)) ?? sum,
  );
}
