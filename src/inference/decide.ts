// Turns what can be in a vptr into what its check may demand.
import { declaredAs, type Knowledge, polymorphic } from '../calls/knowledge.js';
import type { Hierarchy } from '../classes/hierarchy.js';
import type { Kinds } from '../facts/kinds.js';
import { Trait } from '../facts/model.js';
import { unique } from '../support/collections.js';
import type { Answer } from './answers.js';

export function decide(answer: Answer, slot: number, kinds: Kinds, hierarchy: Hierarchy): Knowledge | undefined {
  const { traits, others, chain } = answer;
  // One thing that is not seen to be a vtable may be a C table, whatever else arrives. Without RTTI the two can look
  // alike, and then a check for a vtable admits either.
  if (traits & (Trait.Unknown | Trait.Indexed) || others.some((slots) => slots <= Math.max(slot, 0))) return undefined;
  if (answer.kinds.length + others.length === 0) return undefined;
  const evidence = traits & Trait.Stated ? 'flow' : 'constructor';
  const types = answer.kinds.flatMap((kind) => kinds.classOf(kind) ?? []);
  if (types.length < answer.kinds.length + others.length) return { ...polymorphic(evidence), chain };
  if (evidence === 'constructor') return { evidence, claims: types.map((type) => ({ type, hasSlot: 0 })), chain };
  // A method may be inherited from a base that has no vtable here, and cast `this` to another of that base's heirs.
  const roots = types.map((type) => hierarchy.highestWithSlot(type, 0));
  if (roots.includes(undefined)) return { ...polymorphic(evidence), chain };
  return { ...declaredAs(evidence, unique(roots.flatMap((each) => each!))), chain };
}
