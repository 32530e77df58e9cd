// The output's sections: the old ones, moved where need be, the new ones, and a symbol table with the new symbols.
import { asSource, type ByteSource } from '../../support/byte-source.js';
import { ByteWriter } from '../../support/byte-writer.js';
import { contains } from '../../support/collections.js';
import { InputError } from '../../support/errors.js';
import { PF, SHF, SHN, SHT, STB, SYMBOL_SIZE, WORD } from '../constants.js';
import type { Section } from '../headers.js';
import { MINI_DEBUG_INFO } from '../mini-debug-info.js';
import type { Module } from '../module.js';
import { isDefined, isFunction } from '../symbols.js';
import type { Move, NewSymbol, Output } from './output.js';

export interface OutputSection extends Section {
  /** Set for a section that is not loaded and has yet to be given a place in the file. */
  readonly contents?: ByteSource;
}

export interface SectionTable {
  readonly sections: OutputSection[];
  readonly namesIndex: number;
  /** From a section's index in the input to its index here. */
  readonly renumber: (index: number) => number;
}

const SHF_INFO_LINK = 0x40;
const STV_HIDDEN = 2;
const SYMBOL_FIELD = { section: 6, value: 8 } as const;
/** A stripped file gets a symbol table only if that is cheap: below this size, or this share of the file. */
const CHEAP_SYMBOLS = { bytes: 64 * 1024, share: 0.005 } as const;

const BLANK: Section = {
  name: '',
  nameOffset: 0,
  type: SHT.NULL,
  flags: 0,
  address: 0,
  offset: 0,
  size: 0,
  link: 0,
  info: 0,
  alignment: 1,
  entrySize: 0,
};

export function moveCovering(output: Output, address: number): Move | undefined {
  return output.moves.find(({ from, oldSize }) => contains({ start: from, end: from + oldSize }, address));
}

export function buildSectionTable(module: Module, output: Output): SectionTable {
  const { file } = module;
  const old = file.sections.map((section) => carryOver(module, output, section));
  const symbolsIndex = file.sections.findIndex(({ type }) => type === SHT.DYNSYM);
  const added = output.sections.map(({ block, ...section }) => ({
    ...BLANK,
    ...section,
    address: block.address,
    offset: block.offset,
    size: block.size,
    link: section.type === SHT.RELA ? Math.max(symbolsIndex, 0) : 0,
  }));
  const ordered = inToolOrder(old, [...added, ...fillVacatedEnds(module, [...old, ...added])], output.keptSize);
  if (ordered.length + 2 >= SHN.LORESERVE) throw new InputError(`it has more than ${SHN.LORESERVE - 16} sections`);
  const positions = new Map(ordered.map((section, position) => [section, position]));
  const renumber = (index: number): number => positions.get(old[index]) ?? index;
  const sections = ordered.map((section) => ({
    ...section,
    link: renumber(section.link),
    info: section.flags & SHF_INFO_LINK || section.type === SHT.RELA ? renumber(section.info) : section.info,
  }));
  addSymbols(module, output, sections, renumber);
  const namesIndex = renumber(file.headers.sectionNamesIndex);
  return { sections: withNames(module, sections, namesIndex), namesIndex, renumber };
}

/**
 * `strip` ends each segment with its last section, and gdb relocates a core only if the program headers in it are those
 * of the unstripped file. So where a segment's last section has moved away, another takes its place.
 */
function fillVacatedEnds({ file }: Module, sections: readonly OutputSection[]): OutputSection[] {
  return file.loads.flatMap((load) => {
    const loaded = { start: load.address, end: load.address + load.memorySize };
    const endOf = (all: readonly Section[]): number =>
      all
        .filter(({ flags, address }) => flags & SHF.ALLOC && !(flags & SHF.TLS) && contains(loaded, address))
        .reduce((last, { address, size }) => Math.max(last, address + size), loaded.start);
    const [address, end] = [endOf(sections), endOf(file.sections)];
    if (address >= end || address === loaded.start) return [];
    const flags = SHF.ALLOC | (load.flags & PF.W ? SHF.WRITE : 0);
    const offset = load.offset + address - load.address;
    return { ...BLANK, name: '.vtv.unused', type: SHT.PROGBITS, flags, address, offset, size: end - address };
  });
}

/** dwz wants all that is loaded to come first, and patchelf takes the order of the table for the order of the file. */
function inToolOrder(
  old: readonly OutputSection[],
  added: readonly OutputSection[],
  keptSize: number,
): OutputSection[] {
  const loadedCount = old.findLastIndex(({ flags }) => flags & SHF.ALLOC) + 1 || 1;
  const isBeyond = ({ type, flags, offset, size }: Section): boolean =>
    (flags & SHF.ALLOC) !== 0 && type !== SHT.NULL && type !== SHT.NOBITS && size > 0 && offset >= keptSize;
  const loaded = old.slice(0, loadedCount);
  return [
    ...loaded.filter((section) => !isBeyond(section)),
    ...[...loaded.filter(isBeyond), ...added].sort((a, b) => a.address - b.address),
    ...old.slice(loadedCount),
  ];
}

export function renumberSymbols(table: Buffer, renumber: (index: number) => number): void {
  for (let field: number = SYMBOL_FIELD.section; field + 2 <= table.length; field += SYMBOL_SIZE)
    table.writeUInt16LE(renumber(table.readUInt16LE(field)), field);
}

function carryOver({ file }: Module, output: Output, section: Section): OutputSection {
  const name = output.renamedSections.get(section.name) ?? section.name;
  const carried = { ...section, name, nameOffset: name === section.name ? section.nameOffset : 0 };
  if (section.type === SHT.NULL) return carried;
  if (!(section.flags & SHF.ALLOC)) {
    return section.offset + section.size <= output.keptSize
      ? carried
      : { ...carried, contents: file.sourceOf(section) };
  }
  // patchelf may move .bss among the headers, where `strip` would count it as room that the file need not have.
  const isStored =
    !(section.flags & SHF.TLS) && section.size > 0 && file.offsetOf(section.address, section.size) === section.offset;
  if (section.type === SHT.NOBITS && isStored && output.frontSize > 0) return { ...carried, type: SHT.PROGBITS };
  const move = section.size > 0 && section.type !== SHT.NOBITS ? moveCovering(output, section.address) : undefined;
  if (!move) return carried;
  const address = move.to + section.address - move.from;
  const size = section.size === move.oldSize ? move.newSize : section.size;
  return { ...carried, address, size, offset: output.offsetOf(address) };
}

function addSymbols(
  module: Module,
  output: Output,
  sections: OutputSection[],
  renumber: (index: number) => number,
): void {
  const { file } = module;
  const encode = (symbols: readonly NewSymbol[], table: ByteWriter, strings: ByteWriter, visibility: number): void => {
    for (const { name, address, size, type } of symbols) {
      const home = sections.findLastIndex(
        (section) =>
          section.flags & SHF.ALLOC &&
          !(section.flags & SHF.TLS) &&
          contains({ start: section.address, end: section.address + section.size }, address),
      );
      if (home < 0) continue;
      table
        .u32(strings.length)
        .u8((STB.GLOBAL << 4) | type)
        .u8(visibility)
        .u16(home)
        .u64(address)
        .u64(size);
      strings.cString(name);
    }
  };
  const store = (index: number, writer: ByteWriter): void => {
    sections[index] = { ...sections[index], size: writer.length, contents: asSource(writer.toBuffer()) };
  };
  const old = file.sections.findIndex(({ type }) => type === SHT.SYMTAB);
  const table = new ByteWriter().bytes(old < 0 ? Buffer.alloc(SYMBOL_SIZE) : file.contentsOf(file.sections[old]));
  const strings = new ByteWriter().bytes(old < 0 ? [0] : file.contentsOf(file.sections[file.sections[old].link]));
  if (old >= 0) updateSymbols(module, output, table.toBuffer(), renumber);
  else {
    // elfutils reads MiniDebugInfo only if there is no symbol table.
    if (file.section(MINI_DEBUG_INFO)) return;
    // Some debuggers ignore the dynamic symbols once there is a symbol table, so it must name their functions too.
    const exported = module.dynamicSymbols.filter((symbol) => isDefined(symbol) && isFunction(symbol));
    const cost = [...exported, ...output.symbols].reduce((sum, { name }) => sum + SYMBOL_SIZE + name.length + 1, 0);
    if (cost > Math.max(CHEAP_SYMBOLS.bytes, CHEAP_SYMBOLS.share * file.source.size)) return;
    encode(exported, table, strings, 0);
    const symtab = {
      name: '.symtab',
      type: SHT.SYMTAB,
      link: sections.length + 1,
      info: 1,
      alignment: WORD,
      entrySize: SYMBOL_SIZE,
    };
    sections.push({ ...BLANK, ...symtab }, { ...BLANK, name: '.strtab', type: SHT.STRTAB });
  }
  // As hidden globals they go at the end, and no other symbol changes its number.
  encode(output.symbols, table, strings, STV_HIDDEN);
  const index = old < 0 ? sections.length - 2 : renumber(old);
  store(index, table);
  store(sections[index].link, strings);
}

function updateSymbols(
  { staticSymbols, file }: Module,
  output: Output,
  table: Buffer,
  renumber: (index: number) => number,
): void {
  renumberSymbols(table, renumber);
  for (const symbol of staticSymbols) {
    const entry = symbol.index * SYMBOL_SIZE;
    const section = isDefined(symbol) ? file.sections.at(symbol.sectionIndex) : undefined;
    const isMovable =
      section && section.flags & SHF.ALLOC && !(section.flags & SHF.EXECINSTR) && section.type !== SHT.NOBITS;
    const move = isMovable && section.size > 0 ? moveCovering(output, section.address) : undefined;
    if (move && !move.keepsSymbols && symbol.address >= move.from && symbol.address <= move.from + move.oldSize) {
      table.writeBigUInt64LE(BigInt(symbol.address + move.to - move.from), entry + SYMBOL_FIELD.value);
    }
  }
}

/** New names are appended, as the table of names may be the symbols' as well. */
function withNames({ file }: Module, sections: readonly OutputSection[], namesIndex: number): OutputSection[] {
  const old = sections[namesIndex].contents ?? file.sourceOf(file.sections[file.headers.sectionNamesIndex]);
  const names = new ByteWriter().bytes(old.read(0, old.size));
  const named = sections.map((section) => {
    if (section.nameOffset !== 0 || section.name === '') return section;
    const nameOffset = names.length;
    names.cString(section.name);
    return { ...section, nameOffset };
  });
  return named.with(namesIndex, { ...named[namesIndex], size: names.length, contents: asSource(names.toBuffer()) });
}
