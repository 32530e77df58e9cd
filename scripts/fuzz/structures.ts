// Finds the structures of a sound ELF file, so that mutations land on their fields and not on padding.
import { DT, PT, SHT } from '../../src/elf/constants.js';
import { DynamicTable } from '../../src/elf/dynamic.js';
import { ElfFile } from '../../src/elf/file.js';

export interface Structure {
  name: string;
  offset: number;
  size: number;
  /** The widths of an entry's fields. A stream of bytes has none. */
  fields?: number[];
}

const HEADER = [4, 1, 1, 1, 1, 8, 2, 2, 4, 8, 8, 8, 4, 2, 2, 2, 2, 2, 2];
const SEGMENT = [4, 4, 8, 8, 8, 8, 8, 8];
const SECTION = [4, 4, 8, 8, 8, 8, 4, 4, 8, 8];
const SYMBOL = [4, 1, 1, 2, 8, 8];
const RELOCATION = [8, 4, 4, 8];

const FIELDS_BY_SECTION: [RegExp, number[]][] = [
  [/^\.(symtab|dynsym)$/, SYMBOL],
  [/^\.rela/, RELOCATION],
  [/^\.dynamic$/, [8, 8]],
  [/^\.(data|got|relr|init_array|preinit_array|fini_array|rodata)/, [8]],
  [/^\.(hash|gnu\.hash|eh_frame_hdr|note|group|vtv\.tables)/, [4]],
  [/^\.gnu\.version(_[rd])?$/, [2]],
];

/** Where a file without section headers keeps its tables. Only their beginnings are mutated. */
const TABLES_BY_TAG: [keyof typeof DT, number, number[]][] = [
  ['SYMTAB', 10 * 24, SYMBOL],
  ['RELA', 40 * 24, RELOCATION],
  ['GNU_HASH', 64, [4]],
  ['VERSYM', 32, [2]],
  ['VERNEED', 128, [2, 2, 4, 4, 4]],
];

/** Grouped by kind, so that an object file's many code sections do not crowd out the rest. */
export function findStructures(bytes: Buffer): Structure[][] {
  const file = new ElfFile(bytes);
  const { segmentTableOffset, sectionTableOffset } = file.headers;
  const structures: Structure[] = [
    { name: 'ELF header', offset: 0, size: 64, fields: HEADER },
    { name: 'program headers', offset: segmentTableOffset, size: file.segments.length * 56, fields: SEGMENT },
    { name: 'section headers', offset: sectionTableOffset, size: file.sections.length * 64, fields: SECTION },
    ...(file.sections.length > 0 ? fromSections(file) : fromSegments(file)),
  ];
  const kinds = new Map<string, Structure[]>();
  for (const structure of structures.filter(({ size }) => size >= 8)) {
    const kind = structure.name.replace(/\._Z.*/, '');
    kinds.set(kind, [...(kinds.get(kind) ?? []), structure]);
  }
  // These steer everything else, and have the most fields.
  const weightOf = (kind: string) =>
    /headers|^\.(dynamic|text|data\.rel\.ro|rela\.dyn|eh_frame|debug_info)$/.test(kind) ? 4 : 1;
  return [...kinds].flatMap(([kind, members]) => Array.from({ length: weightOf(kind) }, () => members));
}

function fromSections({ sections }: ElfFile): Structure[] {
  return sections
    .filter(({ type }) => type !== SHT.NOBITS)
    .map(({ name, offset, size }) => ({
      name,
      offset,
      size,
      fields: FIELDS_BY_SECTION.find(([pattern]) => pattern.test(name))?.[1],
    }));
}

function fromSegments(file: ElfFile): Structure[] {
  const dynamic = new DynamicTable(file);
  return [
    ...file.segments.map(({ type, offset, fileSize }, index) => ({
      name: type === PT.DYNAMIC ? '.dynamic' : `segment ${index}`,
      offset,
      size: fileSize,
      fields: type === PT.DYNAMIC ? [8, 8] : type === PT.GNU_RELRO ? [8] : undefined,
    })),
    ...TABLES_BY_TAG.flatMap(([name, size, fields]) => {
      const address = dynamic.get(DT[name]);
      return address === undefined ? [] : { name, offset: file.offsetOf(address)!, size, fields };
    }),
  ];
}
