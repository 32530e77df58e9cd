import type { Hierarchy } from '../../classes/hierarchy.js';
import type { CxxClass } from '../../classes/model.js';
import type { ClassType } from '../../dwarf/types.js';
import { append } from '../../support/collections.js';

/** Matches DWARF's classes to those of the hierarchy. */
export class ClassMatcher {
  private readonly byMangledName = new Map<string, CxxClass[]>();

  constructor(private readonly hierarchy: Hierarchy) {
    for (const type of hierarchy.recovered) append(this.byMangledName, type.mangledName, type);
  }

  /** Several if the class is local and has namesakes; none if it cannot be named with certainty. */
  match(type: ClassType): readonly CxxClass[] {
    return type.isMangledNameExact || this.byMangledName.has(type.mangledName ?? '') ? this.presume(type) : [];
  }

  /** The same, by a name that may lack an ABI tag. */
  presume({ mangledName, isLocal }: ClassType): readonly CxxClass[] {
    if (mangledName === undefined) return [];
    return this.byMangledName.get(mangledName) ?? (isLocal ? [] : [this.hierarchy.table.named(mangledName)]);
  }

  isDynamic(type: ClassType): boolean {
    return type.isPolymorphic ?? this.match(type).some((each) => this.hierarchy.isDynamic(each));
  }
}
