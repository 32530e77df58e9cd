// What a class derives from in another module is known only at run time. The init routine looks each such base up once,
// and the Descriptors of all the points that lie in it lead on to the result.
import type { Hierarchy } from '../../classes/hierarchy.js';
import type { CxxClass, PlacedPoint } from '../../classes/model.js';
import { WORD } from '../../elf/constants.js';
import type { Memory } from '../../elf/memory.js';
import { getOrCreate } from '../../support/collections.js';

export interface Ancestry {
  /** A word that points to the base's typeinfo. */
  readonly place: number;
  readonly offset: number;
}

export class Ancestries {
  readonly all: Ancestry[] = [];
  private readonly numbers = new Map<string, number>();
  private readonly places = new Map<CxxClass, number>();

  constructor(memory: Memory, { table }: Hierarchy) {
    for (const { start, end } of table.extents) {
      for (let place = start + 2 * WORD; place < end; place += WORD) {
        const word = memory.wordAt(place);
        const base = word.kind === 'import' ? table.classAt(word) : undefined;
        if (base && !this.places.has(base)) this.places.set(base, place);
      }
    }
  }

  /** The number of the ancestry that goes on from a point, if one does. */
  of({ owner, offset, classes }: PlacedPoint): number | undefined {
    const atPoint = classes.find((type) => !type.bases && this.places.has(type));
    const found = atPoint ? { base: atPoint, offset: 0 } : owner && importedBaseAround(owner, offset);
    const place = found && this.places.get(found.base);
    if (!found || place === undefined) return undefined;
    return getOrCreate(
      this.numbers,
      `${place} ${found.offset}`,
      () => this.all.push({ place, offset: found.offset }) - 1,
    );
  }
}

/** The nearest base of unknown make-up that starts at or before an offset, and the offset within it. */
function importedBaseAround(type: CxxClass, offset: number): { base: CxxClass; offset: number } | undefined {
  if (!type.bases) return offset < 0 ? undefined : { base: type, offset };
  const nearest = type.bases
    .filter((base) => !base.isVirtual && base.offset <= offset)
    .sort((a, b) => b.offset - a.offset)
    .at(0);
  return nearest && importedBaseAround(nearest.type, offset - nearest.offset);
}
