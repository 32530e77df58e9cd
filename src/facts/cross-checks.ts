// Catches what the premises of the sources miss. The evidence for one call must agree with itself and with the vtables;
// where it does not, nothing says which is wrong, so the call keeps no class.
import type { Hierarchy } from '../classes/hierarchy.js';
import type { CxxClass } from '../classes/model.js';
import type { Knowledge } from './knowledge.js';

export class CrossChecks {
  constructor(private readonly hierarchy: Hierarchy) {}

  /** Whether two pieces of evidence on one object name classes that no vptr can serve together. */
  areAtOdds(one: Knowledge | undefined, other: Knowledge | undefined): boolean {
    if (!one?.claims || !other?.claims) return false;
    return !one.claims.some((a) => other.claims!.some((b) => this.mayShareVptr(a.type, b.type)));
  }

  /** Whether a check for the classes would refuse each vtable that has a speculative target in the slot. */
  refusesTarget(classes: readonly CxxClass[], slot: number, target: number | string): boolean {
    const listings = this.hierarchy.listingsOf(target).filter((each) => each.slot === slot);
    return (
      listings.length > 0 &&
      !listings.some(
        ({ point }) => point.isOpen || !point.owner || point.classes.some((type) => classes.includes(type)),
      )
    );
  }

  /** Whether the classes have vtables here, and all of those end before the slot. */
  lacksSlot(classes: readonly CxxClass[], slot: number): boolean {
    return classes.every((type) => {
      const points = this.hierarchy.pointsOf(type);
      return points.length > 0 && points.every((point) => point.slotLimit <= slot);
    });
  }

  private mayShareVptr(a: CxxClass, b: CxxClass): boolean {
    const { hierarchy } = this;
    // A vtable without RTTI may serve any class.
    if (a === b || a.family || b.family) return true;
    // Another module may know one to be a base of the other, unless this one knows all the bases of both.
    const mayDeriveFrom = (type: CxxClass, base: CxxClass): boolean =>
      !hierarchy.knowsAncestry(type) && base.nameAddress === undefined;
    const ancestors = hierarchy.ancestorsOf(a);
    return (
      [...hierarchy.ancestorsOf(b)].some((type) => ancestors.has(type)) ||
      mayDeriveFrom(a, b) ||
      mayDeriveFrom(b, a) ||
      hierarchy.pointsOf(a).some((point) => point.classes.includes(b))
    );
  }
}
