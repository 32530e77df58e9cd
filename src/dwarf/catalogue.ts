// One pass over all units lists what can be looked up by name or by data address. The indexes that compilers write cannot
// take its place: a class is trusted only if all its definitions agree, and an index leaves out repeats and declarations.
import { NumberList, type Numbers } from '../support/number-list.js';
import type { Abbreviation } from './format/abbreviations.js';
import { isLiveAddress } from './format/address-lists.js';
import { AT, TAG } from './format/constants.js';
import type { Diagnostics } from './diagnostics.js';
import type { Entry } from './format/entry.js';
import { readStaticAddress } from './format/expressions.js';
import { NameHashes, NameTable, SeenNames } from './name-table.js';
import { isClassTag } from './scopes.js';
import type { UnitSet } from './format/unit-set.js';
import type { Unit } from './format/unit.js';

export interface StaticVariable {
  readonly address: number;
  readonly id: number;
}

export interface Catalogue {
  /** Class definitions, and declarations that list members, by unqualified name. */
  readonly classes: NameTable;
  /** The ids of those that may be polymorphic, in order. */
  readonly withBasesOrVirtuals: Numbers;
  /** Functions and variables, by the name of their symbol. */
  readonly symbols: NameTable;
  /** Sorted by address. */
  readonly statics: readonly StaticVariable[];
}

export function readCatalogue(set: UnitSet, diagnostics: Diagnostics): Catalogue {
  const classes = new NameTable();
  const symbols = new NameTable();
  const statics: StaticVariable[] = [];
  const strings = set.source.sections.named('str');
  const hashes = new NameHashes(strings);
  const [withResult, withoutResult] = [new SeenNames(strings), new SeenNames(strings)];
  const withBasesOrVirtuals = new NumberList();
  // A supplementary file serves other programs too, so only the units that this one imports join the pass.
  const units = new Set<Unit>(set.units.filter((unit) => !unit.split));

  const addSymbol = (entry: Entry, depth: number): void => {
    // An entry without a linkage name has a symbol of its plain name only at the top level.
    const plain = depth === 1 && entry.has(AT.external) ? AT.name : undefined;
    const attribute = entry.has(entry.linkageAttribute) ? entry.linkageAttribute : plain;
    if (attribute === undefined) return;
    const name = entry.stringPlace(attribute)!;
    // Each unit declares the functions of its headers again, and one declaration with a result and one without will do.
    const isDeclaration = entry.tag === TAG.subprogram && entry.has(AT.declaration) && entry.has(AT.external);
    if (isDeclaration && (entry.has(AT.type) ? withResult : withoutResult).repeats(name)) return;
    symbols.add(hashes.of(name), entry.id);
  };
  const addStatic = (entry: Entry): void => {
    const expression = entry.block(AT.location);
    const address = expression && readStaticAddress(expression, entry.unit);
    if (address !== undefined && isLiveAddress(address)) statics.push({ address, id: entry.id });
  };
  /** By depth, the last class that was filed there, until a member shows that it may be polymorphic. */
  const openClasses: (Entry | undefined)[] = [];
  const addClass = (entry: Entry, depth: number): void => {
    openClasses[depth] = undefined;
    const isDeclaration = entry.has(AT.declaration);
    if (isDeclaration && !entry.abbreviation.hasChildren) return;
    const name = entry.provider(AT.name)?.stringPlace(AT.name);
    if (!name) return;
    classes.add(hashes.of(name), entry.id);
    if (isDeclaration) return;
    if (entry.has(AT.containing_type)) withBasesOrVirtuals.push(entry.id);
    else openClasses[depth] = entry;
  };
  const add = (entry: Entry, depth: number): void => {
    const { tag, abbreviation } = entry;
    const owner = depth > 0 && mayBringVptr(abbreviation) && openClasses[depth - 1];
    if (owner) {
      withBasesOrVirtuals.push(owner.id);
      openClasses[depth - 1] = undefined;
    }
    if (tag === TAG.imported_unit) units.add((entry.reference(AT.import) ?? entry).unit);
    else if (isClassTag(tag)) addClass(entry, depth);
    else if (tag !== TAG.inheritance) addSymbol(entry, depth);
    if (tag === TAG.variable) addStatic(entry);
  };

  for (const unit of units) {
    const first = withBasesOrVirtuals.length;
    diagnostics.attempt(undefined, () =>
      unit.walk(isListed, (entry, depth) => diagnostics.attempt(undefined, () => add(entry, depth))),
    );
    // An inner class may have shown itself before the one around it.
    const ids = withBasesOrVirtuals.slice(first).sort((a, b) => a - b);
    ids.forEach((id, index) => withBasesOrVirtuals.set(first + index, id));
  }
  statics.sort((a, b) => a.address - b.address);
  return { classes, withBasesOrVirtuals: withBasesOrVirtuals.toArray(), symbols, statics };
}

function isListed(abbreviation: Abbreviation): boolean {
  const { tag } = abbreviation;
  if (tag === TAG.member) return abbreviation.has(AT.declaration);
  return (
    tag === TAG.subprogram ||
    tag === TAG.variable ||
    tag === TAG.inheritance ||
    tag === TAG.imported_unit ||
    isClassTag(tag)
  );
}

function mayBringVptr(member: Abbreviation): boolean {
  return member.tag === TAG.inheritance || member.has(AT.virtuality);
}
