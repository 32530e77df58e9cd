// Whether the code may fill a table from the entries of a constant one. It does if an entry is seen to be stored. Once
// the constant is out of sight, any unknown word from the entry's offset may be it, and that counts if it goes into
// what looks like a table: memory that some first word leads to, and that is seen to hold no pointer to a variable.
import { WORD } from '../../elf/constants.js';
import { NO_KIND } from '../../facts/pointers/kinds.js';
import { type Node, Trait } from '../../facts/pointers/model.js';
import type { ConstantEntry } from '../../facts/uses/no-tables.js';
import { unique } from '../../support/collections.js';
import type { GraphBuilder } from './builder.js';
import { Role } from './graph.js';
import { CODE, type Place, STATIC } from './places.js';

/** The slots that may get one of the entries. Undefined if that may be any. */
export function slotsCopiedTo(solved: GraphBuilder, entries: readonly ConstantEntry[]): Set<number> | undefined {
  const { stores, loadOffsets } = solved;
  const { graph, places, memory, image } = solved.solver;
  const placesIn = (nodes: readonly Node[]): Place[] =>
    unique(nodes.map((node) => graph.placesOf(node))).flatMap((set) => places.membersOf(set));
  const stored = new Set(placesIn(stores.map(({ value }) => value)));
  const words = entries.map(({ location }) => places.at(STATIC, location));
  if (placesIn(words.map((word) => memory.cellAt(word))).some((entry) => stored.has(entry))) return undefined;

  const sources = new Set(entries.flatMap(({ slots }, position) => (memory.isExposed(words[position]) ? slots : [])));
  const mayBeEntry = (value: Node): boolean =>
    graph.roleOf(value) === Role.Loaded &&
    (graph.traitsOf(value) & Trait.Unknown) !== 0 &&
    sources.has(loadOffsets.get(value) / WORD);
  const isConstant = (place: Place): boolean =>
    places.regionOf(place) === CODE || (places.regionOf(place) === STATIC && image.isConstant(places.offsetOf(place)));
  const records = new Set(
    placesIn(stores.filter(({ value }) => !placesIn([value]).every(isConstant)).map(({ base }) => base)),
  );
  const firstWords = placesIn(stores.filter(({ offset }) => offset === 0).map(({ value }) => value));
  const tables = new Set(firstWords.filter((place) => !records.has(place) && places.kindOf(place) === NO_KIND));
  const copies = stores.filter(({ base, value }) => mayBeEntry(value) && placesIn([base]).some((it) => tables.has(it)));
  return new Set(copies.map(({ offset }) => offset / WORD));
}
