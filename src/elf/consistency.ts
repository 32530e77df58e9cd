// Each reader checks its own structure. These are the rules between structures, which every linker keeps and on which
// the analysis and the writer rely.
import type { Range } from '../support/collections.js';
import { malformed } from '../support/errors.js';
import { hex } from '../support/numbers.js';
import { DT, PAGE, PT, R_X86_64, RELOCATION_SIZE, SHF, SHT, WORD } from './constants.js';
import { readGnuHashTable } from './hash-tables.js';
import type { Module } from './module.js';

const SINGLE_TAGS = new Set<number>(Object.values(DT).filter((tag) => tag !== DT.NEEDED));
const EMPTY_INDEX_SIZE = 12;
const LARGEST_ALIGNMENT = 2 ** 32;

/** Each table's address tag, its size tag, and the size of an entry. */
const SIZED_TABLES = [
  [DT.STRTAB, DT.STRSZ, 1],
  [DT.RELA, DT.RELASZ, RELOCATION_SIZE],
  [DT.JMPREL, DT.PLTRELSZ, RELOCATION_SIZE],
  [DT.RELR, DT.RELRSZ, WORD],
  [DT.OWN_RELR, DT.OWN_RELRSZ, WORD],
] as const;

export function checkConsistent(module: Module): void {
  checkHeaders(module);
  checkDynamicTable(module);
  checkGnuHashTable(module);
  checkEntryPoints(module);
  checkRelocations(module);
  const { file, memory } = module;
  const last = file.loads.at(-1)!;
  const isInside = ({ start, end }: Range): boolean =>
    start >= file.loads[0].address && end <= last.address + last.memorySize;
  if (!memory.linkage.every(isInside) || !memory.copiedObjects.every(isInside)) {
    throw malformed('dynamic linking data', 'a table or a copied object lies outside the image');
  }
}

function checkHeaders({ file }: Module): void {
  const isAlignment = (value: number): boolean => value <= LARGEST_ALIGNMENT && (value & (value - 1)) === 0;
  for (const { type, address, offset, fileSize, alignment } of file.segments) {
    const isMapped = type === PT.DYNAMIC || type === PT.GNU_EH_FRAME;
    const isMisplaced =
      fileSize > 0 &&
      (type === PT.LOAD ? (address - offset) % PAGE !== 0 : isMapped && file.offsetOf(address, fileSize) === undefined);
    if (isMisplaced) throw malformed('program header table', `the segment at ${hex(address)} cannot be mapped`);
    if (!isAlignment(alignment)) throw malformed('program header table', 'a segment has an impossible alignment');
  }
  // The run time finds a static program's segments through its own ELF header.
  if (file.loads[0].offset >= PAGE) throw malformed('program header table', 'the headers are not loaded');
  if (file.sections.some(({ type, alignment }) => type !== SHT.NULL && !isAlignment(alignment))) {
    throw malformed('section header table', 'a section has an impossible alignment');
  }
  if (file.sections.some(({ name, flags }) => name === '.eh_frame' && !(flags & SHF.ALLOC))) {
    throw malformed('section header table', 'the unwind table is not loaded');
  }
  if (file.section('.eh_frame')?.size === 0 && (file.segment(PT.GNU_EH_FRAME)?.fileSize ?? 0) > EMPTY_INDEX_SIZE) {
    throw malformed('section header table', 'the unwind table is empty, but its index is not');
  }
}

function checkDynamicTable({ file, kind, dynamic, dynamicSymbols }: Module): void {
  const seen = new Set<number>();
  for (const { tag } of dynamic.entries) {
    if (seen.has(tag) && SINGLE_TAGS.has(tag)) throw malformed('dynamic table', `tag ${hex(tag)} comes twice`);
    seen.add(tag);
  }
  const isDynamic = kind !== 'static executable' || file.segment(PT.DYNAMIC) !== undefined;
  if (isDynamic && (dynamic.strings.length === 0 || dynamicSymbols.length === 0)) {
    throw malformed('dynamic table', 'the symbols or their names are missing');
  }
  for (const [addressTag, sizeTag, entrySize] of SIZED_TABLES) {
    const size = dynamic.get(sizeTag) ?? 0;
    if (size % entrySize !== 0 || (size > 0 && !seen.has(addressTag))) {
      throw malformed('dynamic table', `the table of tag ${hex(addressTag)} has no address, or a wrong size`);
    }
  }
}

function checkGnuHashTable({ file, dynamic, dynamicSymbols }: Module): void {
  const address = dynamic.get(DT.GNU_HASH);
  if (address === undefined) return;
  const { size, firstHashed, symbolCount } = readGnuHashTable(file, address);
  const section = file.sections.find((each) => each.address === address && each.size > 0);
  if (size > (section?.size ?? size) || (symbolCount > firstHashed && symbolCount > dynamicSymbols.length)) {
    throw malformed('GNU hash table', 'it is larger than its section, or than the symbol table');
  }
}

/** The init routine ends by jumping to one of these. A library's entry point is never used, and may be anything. */
function checkEntryPoints({ file, kind, dynamic }: Module): void {
  for (const address of [dynamic.get(DT.INIT), kind === 'library' ? undefined : file.headers.entry]) {
    if (address && !file.loadAt(address)) throw malformed('entry point', `${hex(address)} lies outside the image`);
  }
}

function checkRelocations({ file, relocations }: Module): void {
  const symbolicAt = relocations.indexSymbolic();
  relocations.forEach(({ address, type, symbolIndex }) => {
    // Linkers fill unused entries with zeroes.
    if (!file.loadAt(address) && (address !== 0 || type !== R_X86_64.NONE)) {
      throw malformed('relocation table', `${hex(address)} lies outside the image`);
    }
    // Old linkers count the PLT's relocations in both tables, so an exact repeat is no damage.
    const last = symbolIndex === 0 ? undefined : symbolicAt(address);
    if (last && (last.type !== type || last.symbolIndex !== symbolIndex)) {
      throw malformed('relocation table', `two entries disagree about ${hex(address)}`);
    }
  });
}
