// DWARF does not record a class's mangled name, yet that is what identifies its typeinfo. The name is cut out of a
// member's linkage name where there is one, and is otherwise rebuilt from the class's description.
import { getOrCreate } from '../../support/collections.js';
import { AT, TAG } from '../format/constants.js';
import type { Entry } from '../format/entry.js';
import { isFunction, linkageNameOf, nameOf, pathOf } from '../scopes.js';
import type { Unit } from '../format/unit.js';
import { describeClass } from './describe.js';
import { encode, sourceName } from './encode.js';
import { classOfMember } from './member-names.js';

export interface MangledName {
  readonly text: string;
  readonly isExact: boolean;
}

export class ClassNames {
  private readonly definitions = new Map<Unit, Map<number, Entry>>();

  of(type: Entry): MangledName | undefined {
    const path = pathOf(type);
    const exact = this.fromMembers(type, path);
    if (exact !== undefined) return { text: exact, isExact: true };
    const text = path.some(isFunction) ? rebuildLocal(path) : rebuild(type);
    return text === undefined ? undefined : { text, isExact: false };
  }

  private fromMembers(type: Entry, path: readonly Entry[]): string | undefined {
    // GCC does record it for a class that only a typedef names.
    if (type.linkageName !== undefined) return /^(\d|N|St)/.test(type.linkageName) ? type.linkageName : undefined;
    const members = type.children().filter((member) => member.tag === TAG.subprogram);
    const fromMember = (member: Entry, source: Entry | undefined): string | undefined => {
      const linkageName = source?.linkageName;
      return linkageName === undefined ? undefined : classOfMember(linkageName, member.name ?? '', path);
    };
    let name: string | undefined;
    for (const member of members) name ??= fromMember(member, member);
    // Clang gives constructors and destructors linkage names only where it defines them.
    for (const member of members) name ??= fromMember(member, this.definitionOf(member));
    return name;
  }

  private definitionOf({ unit, id }: Entry): Entry | undefined {
    return getOrCreate(this.definitions, unit, () => readDefinitions(unit)).get(id);
  }
}

/** The unit's functions with linkage names, by the id of their declaration. */
function readDefinitions(unit: Unit): Map<number, Entry> {
  const named = unit
    .functionDefinitions()
    .filter((entry) => entry.has(AT.specification) && entry.has(entry.linkageAttribute));
  return new Map(named.map((entry) => [entry.lineage().at(-1)!.id, entry]));
}

function rebuild(type: Entry): string | undefined {
  const description = describeClass(type);
  return description && encode(description);
}

/** A class directly in a function, if the function's own mangling is known. */
function rebuildLocal(path: readonly Entry[]): string | undefined {
  const [owner, type] = path.slice(-2);
  const name = nameOf(type);
  if (!isFunction(owner) || name === undefined) return undefined;
  // Classes of one name are told apart by a number that depends on those the compiler did not describe.
  if (countNamed(owner, name) !== 1) return undefined;
  const linkageName = linkageNameOf(owner);
  if (linkageName?.startsWith('_Z')) return `Z${linkageName.slice(2)}E${sourceName(name)}`;
  const hasPlainSymbol = path.length === 2 && owner.provider(AT.external) !== undefined;
  return hasPlainSymbol ? `Z${sourceName(nameOf(owner) ?? '')}E${sourceName(name)}` : undefined;
}

function countNamed(scope: Entry, name: string): number {
  const countIn = (child: Entry): number =>
    child.tag === TAG.lexical_block ? countNamed(child, name) : Number(child.name === name);
  return scope.children().reduce((count, child) => count + countIn(child), 0);
}
