// What passed for a class at one call will come to its other calls too, in any module and any build.
import type { Demand } from '../calls/model.js';
import type { Hierarchy } from '../classes/hierarchy.js';
import type { CxxClass } from '../classes/model.js';
import { append } from '../support/collections.js';
import type { Sighting } from './records.js';

export class Allowances {
  private readonly byName = new Map<string, Sighting[]>();

  constructor(sightings: readonly Sighting[], hierarchy: Hierarchy) {
    for (const sighting of sightings) for (const name of sighting.expected) append(this.byName, name, sighting);
    // What stands in for a class is also called as each of its bases.
    const allowed = hierarchy.recovered.filter(({ mangledName }) => this.byName.has(mangledName));
    for (const [type, own] of allowed.map((type) => [type, [...this.of(type)]] as const))
      for (const base of hierarchy.ancestorsOf(type))
        if (base !== type) for (const sighting of own) append(this.byName, base.mangledName, sighting);
  }

  /** The sightings that hold for a check of these classes. */
  for({ classes }: Demand): Sighting[] {
    return this.byName.size === 0 ? [] : classes.flatMap((type) => this.of(type));
  }

  private of({ mangledName, isLocal }: CxxClass): readonly Sighting[] {
    return (!isLocal && this.byName.get(mangledName)) || [];
  }
}
