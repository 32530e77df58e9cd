// The facts of code that cannot be followed. It may do anything with what it is given, and with whatever it names.
import type { AddressIndex } from '../../support/address-index.js';
import { findRange, mergeRanges } from '../../support/collections.js';
import type { CodeIndex, Routine } from '../../x86/code-index.js';
import type { Image } from './image.js';
import { Fact, Fixed, PARAMETER_COUNT } from './model.js';
import type { FactTable } from './table.js';

/** What one such function does with its parameters and results. */
export function writeUnfollowed(facts: FactTable): void {
  for (let position = 0; position < PARAMETER_COUNT; position++) facts.add(Fact.Escape, position);
  for (const position of [0, 1]) facts.add(Fact.Return, 0, position, Fixed.Unknown);
}

/** Calls all that such code calls, and lets all the data escape that it names. */
export function writeUsesByUnfollowed(
  code: CodeIndex,
  image: Image,
  routines: readonly Routine[],
  facts: FactTable,
): void {
  const ranges = mergeRanges([...code.gaps, ...routines.flatMap(({ parts }) => parts)]);
  const namedIn = (index: AddressIndex): number[] =>
    ranges.length === 0 ? [] : index.keys.filter((key) => index.get(key).some((at) => findRange(ranges, at)));
  const { calls, jumps, addressTaken, read, stores } = code.references;
  for (const target of [calls, jumps].flatMap(namedIn)) {
    const number = image.functionAt(code.calleeAt(target).address);
    if (number !== undefined) facts.add(Fact.Escape, facts.define(Fact.Call, number, Fixed.Nothing));
  }
  for (const address of [addressTaken, read, stores].flatMap(namedIn)) {
    const meaning = image.meaningOf(code.module.memory.pointerTo(address));
    if (meaning) facts.add(Fact.Escape, facts.define(meaning.fact, meaning.operand));
  }
}
