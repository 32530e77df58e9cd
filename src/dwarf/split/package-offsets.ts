// A package's index has 32 bits for an offset. If the units take more than 4 GiB, `llvm-dwp` can be told to let the
// offsets wrap, and a reader then finds each unit by its header.
import { pastLimit } from '../../support/allowance.js';
import { getOrCreate } from '../../support/collections.js';
import { malformed } from '../../support/errors.js';
import type { DebugSection } from '../files/section.js';
import { unitExtentsIn } from '../format/forms.js';
import type { DwarfLimits } from '../limits.js';

export const INDEX_REACH = 2 ** 32;

export class UnitOffsets {
  /** By wrapped offset and size, where units start. */
  private readonly starts = new Map<DebugSection, Map<string, number[]>>();

  constructor(private readonly limits: DwarfLimits) {}

  /** Where the unit lies that the index places at `offset`. */
  unwrap(section: DebugSection, offset: number, size: number): number {
    if (section.size <= INDEX_REACH || size === 0) return offset;
    const starts = getOrCreate(this.starts, section, () => this.survey(section)).get(`${offset} ${size}`);
    if (!starts) throw malformed('index of a DWARF package', 'an offset leads to no unit');
    if (starts.length > 1) throw pastLimit('units of a DWARF package with one size and wrapped offset', 1);
    return starts[0];
  }

  private survey(section: DebugSection): Map<string, number[]> {
    const starts = new Map<string, number[]>();
    for (const { start, end } of unitExtentsIn(section, this.limits.units))
      getOrCreate(starts, `${start % INDEX_REACH} ${end - start}`, () => []).push(start);
    return starts;
  }
}
