// One pass over all units lists what can be looked up by name or by data address. A large program repeats millions
// of names, so none is decoded: an entry is filed under a hash of its name's bytes, and compared when it is sought.
import type { ByteReader } from '../support/byte-reader.js';
import { NumberList, type Numbers } from '../support/number-list.js';
import { isLiveAddress } from './format/address-lists.js';
import { AT, TAG } from './format/constants.js';
import type { Diagnostics } from './diagnostics.js';
import { Entry } from './format/entry.js';
import { readStaticAddress } from './format/expressions.js';
import { isClassTag } from './scopes.js';
import type { UnitSet } from './format/unit-set.js';
import type { Unit } from './format/unit.js';

export interface StaticVariable {
  readonly address: number;
  readonly id: number;
}

export interface Catalogue {
  /** Class definitions, by unqualified name. */
  readonly classes: NameTable;
  /** Functions and variables, by the name of their symbol. */
  readonly symbols: NameTable;
  /** Sorted by address. */
  readonly statics: readonly StaticVariable[];
}

const HASHED_LENGTH = 4096;

/** FNV-1a of the start of a string that ends in a zero byte or with the buffer. */
function hashName(bytes: Buffer, position: number): number {
  let hash = 0x811c9dc5 | 0;
  const end = position + HASHED_LENGTH;
  while (bytes[position] > 0 && position < end) hash = Math.imul(hash ^ bytes[position++], 0x01000193);
  // Without its sign bit, it takes four bytes in a list.
  return hash & 0x7fffffff;
}

export class NameTable {
  private readonly hashes = new NumberList();
  private readonly ids = new NumberList();
  private chains?: { readonly heads: Int32Array; readonly links: Int32Array };

  add(name: ByteReader | undefined, entry: Entry): void {
    if (!name) return;
    this.hashes.push(hashName(name.bytes, name.position));
    this.ids.push(entry.id);
  }

  allIds(): Numbers {
    return this.ids.toArray();
  }

  /** The entries that may have the name, in the order of their units. Nothing can be added afterwards. */
  candidates(name: string): number[] {
    const { heads, links } = (this.chains ??= this.link());
    const hash = hashName(Buffer.from(name), 0);
    const ids: number[] = [];
    for (let index = heads[hash % heads.length]; index >= 0; index = links[index]) {
      if (this.hashes.at(index) === hash) ids.push(this.ids.at(index));
    }
    return ids;
  }

  private link(): { heads: Int32Array; links: Int32Array } {
    const heads = new Int32Array((this.ids.length >>> 1) | 1).fill(-1);
    const links = new Int32Array(this.ids.length);
    for (let index = links.length - 1; index >= 0; index--) {
      const bucket = this.hashes.at(index) % heads.length;
      links[index] = heads[bucket];
      heads[bucket] = index;
    }
    return { heads, links };
  }
}

export function readCatalogue(set: UnitSet, diagnostics: Diagnostics): Catalogue {
  const classes = new NameTable();
  const symbols = new NameTable();
  const statics: StaticVariable[] = [];
  // A supplementary file serves other programs too, so only the units that this one imports join the pass.
  const units = new Set<Unit>(set.units.filter((unit) => !unit.split));

  const addSymbol = (entry: Entry, depth: number): void => {
    // An entry without a linkage name has a symbol of its plain name only at the top level.
    const plain = depth === 1 && entry.has(AT.external) ? AT.name : undefined;
    const attribute = entry.has(entry.linkageAttribute) ? entry.linkageAttribute : plain;
    if (attribute !== undefined) symbols.add(entry.stringReader(attribute), entry);
  };
  const addStatic = (entry: Entry): void => {
    const expression = entry.block(AT.location);
    const address = expression && readStaticAddress(expression, entry.unit);
    if (address !== undefined && isLiveAddress(address)) statics.push({ address, id: entry.id });
  };
  const add = (entry: Entry, depth: number): void => {
    if (entry.tag === TAG.imported_unit) units.add((entry.reference(AT.import) ?? entry).unit);
    else if (!isClassTag(entry.tag)) addSymbol(entry, depth);
    else if (!entry.has(AT.declaration)) classes.add(entry.provider(AT.name)?.stringReader(AT.name), entry);
    if (entry.tag === TAG.variable) addStatic(entry);
  };

  for (const unit of units) {
    diagnostics.attempt(undefined, () =>
      unit.walk((abbreviation, offset, depth) => {
        const { tag } = abbreviation;
        const isStaticMember = tag === TAG.member && abbreviation.has(AT.declaration);
        if (
          tag === TAG.subprogram ||
          tag === TAG.variable ||
          tag === TAG.imported_unit ||
          isClassTag(tag) ||
          isStaticMember
        ) {
          diagnostics.attempt(undefined, () => add(new Entry(unit, offset, abbreviation), depth));
        }
      }),
    );
  }
  return { classes, symbols, statics: statics.sort((a, b) => a.address - b.address) };
}
