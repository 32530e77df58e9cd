// What is left of the knowledge of an object when it goes from one function to another.
import type { Step } from '../../calls/model.js';
import type { Folding } from '../folding/folding.js';
import { isConflict, type Knowledge, via, widened } from '../knowledge.js';
import type { Flow } from '../model.js';

/** The other function may have declared the object as another class of its hierarchy. */
export function crossing(fact: Step['fact'], address: number, known: Knowledge | undefined): Knowledge | undefined {
  const isDeclared = known && !isConflict(known) && known.evidence !== 'constructor';
  return via(fact, address, widened(isDeclared ? { ...known, evidence: 'flow' } : known));
}

/** Twins that only hand a pointer back may be declared with classes that have nothing in common. */
export function handedBackBy(folding: Folding, entry: number): NonNullable<Flow['carry']> {
  const mayBeTwins = folding.namesOf(entry).length > 1 || folding.mayHaveAbsorbedTwin(entry);
  return (known) => (!mayBeTwins || known.evidence === 'constructor' || isConflict(known) ? known : undefined);
}
