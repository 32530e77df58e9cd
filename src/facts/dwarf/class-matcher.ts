// Matches DWARF's classes to those of the hierarchy.
import type { Hierarchy } from '../../classes/hierarchy.js';
import type { CxxClass } from '../../classes/model.js';
import type { ClassType } from '../../dwarf/types.js';
import type { Module } from '../../elf/module.js';
import { append, getOrCreate, unique } from '../../support/collections.js';

/** An identifier or an ABI tag, by its length; or an integer template argument, whose type GCC leaves out of names. */
const TOKEN = /(B?)(\d+)|L[a-z](n?\d+E)|S[\dA-Z]*_/g;

export class ClassMatcher {
  private readonly byMangledName = new Map<string, CxxClass[]>();
  private bySpelling: Map<string, CxxClass[]> | undefined;
  private imports: string | undefined;
  private readonly imported = new Map<string, boolean>();
  private readonly taggedElsewhere = new Map<string, boolean>();

  constructor(
    private readonly hierarchy: Hierarchy,
    private readonly module: Module,
  ) {
    for (const type of hierarchy.recovered) append(this.byMangledName, type.mangledName, type);
  }

  /** Several if DWARF spells other classes alike; none if the class cannot be named with certainty. */
  match(type: ClassType): readonly CxxClass[] {
    const { mangledName = '', isMangledNameExact, isDefined } = type;
    if (this.byMangledName.has(mangledName)) return this.presume(type);
    // GCC only declares a class whose vtable is emitted nowhere, such as a subclass that objects are merely cast to.
    // That has no virtual method of its own.
    const hasObjects = isDefined || type.virtualMethods.length > 0 || this.isNamedByImport(mangledName);
    return isMangledNameExact && hasObjects ? this.presume(type) : [];
  }

  /** The same, by a name that may lack an ABI tag. */
  presume({ mangledName, isLocal }: ClassType): readonly CxxClass[] {
    if (mangledName === undefined || this.mayBeTaggedElsewhere(mangledName)) return [];
    const named = this.byMangledName.get(mangledName) ?? (isLocal ? [] : [this.hierarchy.table.named(mangledName)]);
    // A unit that only declares the class is given the definition of whichever has the same name.
    return named.length > 0 ? unique([...named, ...this.spelt(mangledName)]) : [];
  }

  isDynamic(type: ClassType): boolean {
    return type.isPolymorphic ?? this.match(type).some((each) => this.hierarchy.isDynamic(each));
  }

  private spelt(mangledName: string): readonly CxxClass[] {
    if (!this.bySpelling) {
      this.bySpelling = new Map();
      for (const type of this.hierarchy.recovered) append(this.bySpelling, spellingOf(type.mangledName), type);
    }
    return this.bySpelling.get(spellingOf(mangledName)) ?? [];
  }

  private isNamedByImport(mangledName: string): boolean {
    return getOrCreate(this.imported, mangledName, () => this.importedNames.includes(asScope(mangledName)));
  }

  /** Whether an import names a version of the class that has an ABI tag, and no typeinfo here. */
  private mayBeTaggedElsewhere(mangledName: string): boolean {
    return getOrCreate(this.taggedElsewhere, mangledName, () => {
      if (this.spelt(mangledName).length > 1) return false;
      const [, ...rests] = this.importedNames.split(`${asScope(mangledName)}B`);
      return rests.some((rest) => /^\d/.test(rest));
    });
  }

  private get importedNames(): string {
    return (this.imports ??= this.module.dynamicSymbols
      .flatMap(({ name, sectionIndex }) => (sectionIndex === 0 ? name : []))
      .join(' '));
  }
}

/** A class's name as it stands within that of a member. */
function asScope(mangledName: string): string {
  return mangledName.replace(/^N(.*)E$/s, '$1');
}

/** A mangled name less what DWARF does not show. */
function spellingOf(mangledName: string): string {
  let spelling = '';
  let end = 0;
  for (let token; (TOKEN.lastIndex = end), (token = TOKEN.exec(mangledName));) {
    const [text, tag, length, number] = token;
    const next = token.index + text.length + Number(length ?? 0);
    spelling += mangledName.slice(end, token.index) + (tag ? '' : (number ?? mangledName.slice(token.index, next)));
    end = next;
  }
  return spelling + mangledName.slice(end);
}
