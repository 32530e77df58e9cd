// A pointer to a member function is two words: the slot's offset plus one, and a number to add to the object. So the
// vptr is not that of the declared class, but of some other part of the same whole object.
import type { Hierarchy } from '../../classes/hierarchy.js';
import type { CxxClass } from '../../classes/model.js';
import { WORD } from '../../elf/constants.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { ARGUMENT_REGISTERS } from '../../x86/registers.js';
import { isNull, shifted, type Value } from '../../x86/flow/values.js';
import type { SlotUse } from '../shapes.js';

/** Each object as it was declared, with the instruction that adjusts it. Empty unless every one of them is seen. */
export function objectsBeforeAdjustment(fn: AnalysedFunction, use: SlotUse): [object: Value, at: number][] {
  const { flow } = fn;
  const firstWords = use.memberPointers ?? [];
  const isSecondWord = (word: Value): boolean => firstWords.some((first) => follows(fn, word, first));
  const found = use.vptrs
    .flatMap((vptr) => flow.sourceOf(vptr))
    .map((sum) => {
      const terms = sum.kind === 'sum' && sum.stride === 0 ? flow.termsOf(sum) : [];
      const adjustment = terms.findIndex((words) => words.some(isSecondWord));
      const objects = adjustment < 0 ? [] : terms[1 - adjustment].filter((each) => !isNull(each) && !each.isStale);
      return objects.map((object): [Value, number] => [shifted(object, sum.offset), sum.at]);
    });
  return use.otherVptrs.length === 0 && found.every((objects) => objects.length > 0) ? found.flat() : [];
}

function follows({ flow }: AnalysedFunction, second: Value, first: Value): boolean {
  if (second.kind !== first.kind || second.offset !== 0) return false;
  if (first.kind === 'argument')
    return ARGUMENT_REGISTERS[ARGUMENT_REGISTERS.indexOf(first.register) + 1] === second.register;
  const nextWords = first.kind === 'load' ? flow.sourceOf(first).map((place) => shifted(place, WORD)) : [];
  return nextWords.length > 0 && flow.overlap(nextWords, flow.sourceOf(second));
}

/** The run time finds a class in the other parts of an object by its name, which one that is local to a file lacks. */
export function canBeFoundInWhole(hierarchy: Hierarchy, type: CxxClass): boolean {
  return !type.isLocal || hierarchy.pointsOf(type).every(({ group }) => group.length === 1);
}
