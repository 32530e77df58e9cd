// Compilers describe a polymorphic class in full only where they emit its vtable. Everywhere else it is a declaration
// that must be matched to the definition by name.
import { getOrCreate } from '../support/collections.js';
import type { Catalogue } from './catalogue.js';
import { AT, TAG } from './format/constants.js';
import type { Diagnostics } from './diagnostics.js';
import type { Entry } from './format/entry.js';
import { hasTellingName, isLocalType, nameOf, qualifiedNameOf } from './scopes.js';
import type { UnitSet } from './format/unit-set.js';

export class Definitions {
  /** By unqualified, then qualified name: the ids of the entries. */
  private readonly byQualifiedName = new Map<string, Map<string, number[]>>();
  private readonly chosen = new Map<string, Entry | undefined>();

  constructor(
    private readonly set: UnitSet,
    private readonly catalogue: () => Catalogue,
    private readonly diagnostics: Diagnostics,
  ) {}

  /** The class's definition. If it has none, a declaration that shows a virtual method, as not each unit's does. */
  of(declaration: Entry): Entry | undefined {
    const name = nameOf(declaration);
    if (name === undefined || !hasTellingName(declaration) || isLocalType(declaration)) return undefined;
    const qualified = qualifiedNameOf(declaration);
    return getOrCreate(this.chosen, qualified, () => {
      const ids = getOrCreate(this.byQualifiedName, name, () => this.groupByQualifiedName(name)).get(qualified) ?? [];
      return this.diagnostics.attempt(undefined, () => fullest(ids.map((id) => this.set.entryWithId(id))));
    });
  }

  private groupByQualifiedName(name: string): Map<string, number[]> {
    const groups = new Map<string, number[]>();
    for (const id of this.catalogue().classes.candidates(name)) {
      this.diagnostics.attempt(undefined, () => {
        getOrCreate(groups, qualifiedNameOf(this.set.entryWithId(id)), () => []).push(id);
      });
    }
    return groups;
  }
}

function fullest(entries: readonly Entry[]): Entry | undefined {
  const definitions = entries.filter((entry) => !entry.has(AT.declaration));
  const showsVirtual = (entry: Entry): boolean => entry.children().some((member) => member.flag(AT.virtuality));
  const chosen = definitions.length > 0 ? soleDefinition(definitions) : entries.find(showsVirtual);
  return chosen && hasTellingName(chosen) && !isLocalType(chosen) ? chosen : undefined;
}

/** C allows different structures of one name, and C++ programs get away with them. Then there is no telling. */
function soleDefinition(definitions: readonly Entry[]): Entry | undefined {
  const layout = layoutOf(definitions[0]);
  return definitions.every((other) => layoutOf(other) === layout) ? definitions[0] : undefined;
}

/** Equal for two descriptions of one class, whichever compiler wrote them. */
export function layoutOf(definition: Entry): string {
  const parts = definition
    .children()
    .filter((child) => child.tag === TAG.inheritance || (child.tag === TAG.member && !child.has(AT.declaration)))
    .map((child) => (child.has(AT.artificial) ? '*' : (child.name ?? '')));
  return `${definition.constant(AT.byte_size)} ${parts.join()}`;
}
