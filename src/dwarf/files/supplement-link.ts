// How a debug file names the file into which dwz moved what several had in common: by GNU's `.gnu_debugaltlink` and a
// build id, or by DWARF 5's `.debug_sup` and a checksum. Debuggers look that checksum up as if it were a build id.
import type { ElfFile } from '../../elf/file.js';
import { findGnuNote, NT_GNU_BUILD_ID } from '../../elf/notes.js';
import { ByteReader } from '../../support/byte-reader.js';
import { malformed } from '../../support/errors.js';
import { Diagnostics } from '../diagnostics.js';
import { PageCache } from './pages.js';
import { FileSections } from './sections.js';

export interface SupplementLink {
  readonly name: string;
  readonly id: string;
}

const DEBUG_SUP_VERSION = 5;

export function supplementLinkOf(elf: ElfFile): SupplementLink | undefined {
  const section = elf.section('.gnu_debugaltlink');
  if (section) {
    const reader = new ByteReader(elf.contentsOf(section), section.name);
    return { name: reader.cString(), id: reader.bytes.toString('hex', reader.position) };
  }
  const standard = readDebugSup(elf);
  return standard?.isSupplement ? undefined : standard;
}

/** What a link to this file must give. Undefined if it has nothing by which it could be shown to belong. */
export function supplementIdOf(elf: ElfFile): string | undefined {
  const standard = readDebugSup(elf);
  return (standard?.isSupplement ? standard.id : findGnuNote(elf, NT_GNU_BUILD_ID)?.toString('hex')) || undefined;
}

function readDebugSup(elf: ElfFile): (SupplementLink & { isSupplement: boolean }) | undefined {
  const section = new FileSections(elf, Diagnostics.silent(), new PageCache()).named('sup');
  const reader = new ByteReader(section.read(0, section.size), section.name);
  if (reader.atEnd) return undefined;
  const version = reader.u16();
  if (version !== DEBUG_SUP_VERSION) throw malformed('.debug_sup', `version ${version} is unknown`);
  return { isSupplement: reader.u8() !== 0, name: reader.cString(), id: reader.take(reader.uleb()).toString('hex') };
}
