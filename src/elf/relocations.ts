import { Allowance } from '../support/allowance.js';
import { ByteReader } from '../support/byte-reader.js';
import { InputError } from '../support/errors.js';
import { NumberList } from '../support/number-list.js';
import { int64At } from '../support/numbers.js';
import { SortedAddresses } from '../support/sorted-addresses.js';
import { DT, PT, R_X86_64, RELOCATION_SIZE, SHF, SHT, WORD } from './constants.js';
import type { DynamicTable } from './dynamic.js';
import type { ElfFile } from './file.js';

export interface Relocation {
  readonly address: number;
  /** One of `R_X86_64`. */
  readonly type: number;
  /** An index into the dynamic symbols; 0 for none. */
  readonly symbolIndex: number;
  readonly addend: number;
}

/** A large library has millions, so they are kept by column. */
export class RelocationTable implements Iterable<Relocation> {
  private readonly addresses: NumberList;
  private readonly types: NumberList;
  private readonly symbolIndexes: NumberList;
  private readonly addends: NumberList;
  /** The indexes of the few that do more than add the load address. */
  private readonly unusual = new NumberList();
  private inOrder: SortedAddresses | undefined;

  constructor(capacity: number) {
    [this.addresses, this.types, this.symbolIndexes, this.addends] = [1, 2, 3, 4].map(() => new NumberList(capacity));
  }

  get length(): number {
    return this.addresses.length;
  }

  /** The address of each, so one that is relocated twice is listed twice. */
  get places(): SortedAddresses {
    return (this.inOrder ??= new SortedAddresses(this.addresses));
  }

  add(address: number, type: number, symbolIndex: number, addend: number): void {
    const index = this.addresses.push(address);
    if (type !== R_X86_64.RELATIVE || symbolIndex !== 0) this.unusual.push(index);
    this.types.push(type);
    this.symbolIndexes.push(symbolIndex);
    this.addends.push(addend);
    this.inOrder = undefined;
  }

  at(index: number): Relocation {
    return {
      address: this.addresses.at(index),
      type: this.types.at(index),
      symbolIndex: this.symbolIndexes.at(index),
      addend: this.addends.at(index),
    };
  }

  forEach(visit: (relocation: Relocation, index: number) => void): void {
    for (let index = 0; index < this.length; index++) visit(this.at(index), index);
  }

  /** Passes over the plain relative ones, which are nearly all. */
  forEachUnusual(visit: (relocation: Relocation, index: number) => void): void {
    for (let position = 0; position < this.unusual.length; position++) {
      const index = this.unusual.at(position);
      visit(this.at(index), index);
    }
  }

  filter(isWanted: (relocation: Relocation) => boolean): Relocation[] {
    const wanted: Relocation[] = [];
    this.forEach((relocation) => isWanted(relocation) && wanted.push(relocation));
    return wanted;
  }

  find(isWanted: (relocation: Relocation) => boolean): Relocation | undefined {
    return this.filter(isWanted).at(0);
  }

  /** A function that gives the last relocation of an address that names a symbol. */
  indexSymbolic(): (address: number) => Relocation | undefined {
    return this.indexByAddress(({ symbolIndex }) => symbolIndex !== 0, 'forEachUnusual');
  }

  /** A function that gives the last wanted relocation of an address. */
  indexByAddress(
    isWanted: (relocation: Relocation) => boolean,
    among: 'forEach' | 'forEachUnusual' = 'forEach',
  ): (address: number) => Relocation | undefined {
    const { places } = this;
    const indexes = new Int32Array(this.length).fill(-1);
    this[among]((relocation, index) => {
      if (isWanted(relocation)) indexes[places.positionOf(relocation.address)] = index;
    });
    return (address) => {
      const position = places.positionOf(address);
      return position < 0 || indexes[position] < 0 ? undefined : this.at(indexes[position]);
    };
  }

  *[Symbol.iterator](): Iterator<Relocation> {
    for (let index = 0; index < this.length; index++) yield this.at(index);
  }
}

export function parseRelocations(...tables: Buffer[]): RelocationTable {
  const size = tables.reduce((sum, { length }) => sum + length, 0);
  const relocations = new RelocationTable(Math.floor(size / RELOCATION_SIZE));
  for (const table of tables) {
    const reader = new ByteReader(table, 'relocation table');
    while (reader.position + RELOCATION_SIZE <= table.length) {
      relocations.add(reader.u64(), reader.u32(), reader.u32(), reader.i64());
    }
  }
  return relocations;
}

/** Everything that is applied at load, with packed relative relocations spelt out. */
export function readDynamicRelocations(file: ElfFile, dynamic: DynamicTable): RelocationTable {
  if (dynamic.get(DT.REL) !== undefined) throw new InputError('relocations without addends (-z rel) are not supported');
  const table = (addressTag: number, sizeTag: number): Buffer =>
    file.bytesAt(dynamic.get(addressTag) ?? 0, dynamic.get(sizeTag) ?? 0, 'relocation table');
  const relocations = parseRelocations(table(DT.RELA, DT.RELASZ), table(DT.JMPREL, DT.PLTRELSZ), ...staticTables(file));
  unpackRelative(file, table(DT.RELR, DT.RELRSZ), relocations);
  unpackRelative(file, table(DT.OWN_RELR, DT.OWN_RELRSZ), relocations);
  return relocations;
}

/** A static program at a fixed address has no dynamic table, and resolves its IFUNCs by itself. */
function staticTables(file: ElfFile): Buffer[] {
  const sections = file.segment(PT.DYNAMIC) ? [] : file.sections;
  return sections
    .filter(({ type, flags }) => type === SHT.RELA && flags & SHF.ALLOC)
    .map((each) => file.contentsOf(each));
}

/** An even word is an address to relocate; an odd one is a bitmap of the 63 words that follow. */
function unpackRelative(file: ElfFile, table: Buffer, relocations: RelocationTable): void {
  // Each relocates a word of the file, and none the same.
  const allowance = new Allowance(Math.floor(file.bytes.length / WORD), 'packed relocations');
  const relocate = (address: number): void => {
    allowance.spend(1);
    relocations.add(address, R_X86_64.RELATIVE, 0, int64At(file.bytesAt(address, WORD, 'packed relocation table'), 0));
  };
  let next = 0;
  for (let at = 0; at + WORD <= table.length; at += WORD) {
    if ((table[at] & 1) === 0) {
      next = Number(table.readBigUInt64LE(at));
      relocate(next);
      next += WORD;
    } else {
      for (let bit = 1; bit < 64; bit++, next += WORD) if ((table[at + (bit >> 3)] >> (bit & 7)) & 1) relocate(next);
    }
  }
}
