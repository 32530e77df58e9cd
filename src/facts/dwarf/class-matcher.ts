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
    if (type.mangledName === undefined) return [];
    const known = this.byMangledName.get(type.mangledName);
    return known ?? (type.isMangledNameExact && !type.isLocal ? [this.hierarchy.table.named(type.mangledName)] : []);
  }

  isDynamic(type: ClassType): boolean {
    return type.isPolymorphic ?? this.match(type).some((each) => this.hierarchy.isDynamic(each));
  }
}
