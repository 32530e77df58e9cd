import type { ElfFile } from '../../elf/file.js';
import { AbbreviationTables } from './abbreviations.js';
import type { Diagnostics } from '../diagnostics.js';
import { DwarfLimits } from '../limits.js';
import type { PageCache } from '../files/pages.js';
import { FileSections, type DebugSections } from '../files/sections.js';

/** What the offsets in a unit refer to: the sections of its file or, in a package, its share of them. */
export interface Source<Sections extends DebugSections = DebugSections> {
  readonly sections: Sections;
  readonly abbreviations: AbbreviationTables;
  readonly limits: DwarfLimits;
}

export function sourceOf<Sections extends DebugSections>(sections: Sections, limits: DwarfLimits): Source<Sections> {
  return { sections, limits, abbreviations: new AbbreviationTables(sections, limits.abbreviations) };
}

/** The sections of split DWARF have the suffix `.dwo`. */
export function sourceOfFile(
  file: ElfFile,
  diagnostics: Diagnostics,
  pages: PageCache,
  suffix = '',
): Source<FileSections> {
  return sourceOf(new FileSections(file, diagnostics, pages, suffix), new DwarfLimits(file.source.size));
}
