// What one call shows about an object holds for the other calls on it.
import { WORD } from '../elf/constants.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { Op } from '../x86/forms.js';
import { alwaysPasses } from '../x86/paths.js';
import { Register } from '../x86/registers.js';
import { haveSameOrigin, type Value } from '../x86/values.js';
import type { Verdict } from './evidence.js';
import { type Knowledge, polymorphic } from './knowledge.js';
import type { ObjectOrigins } from './object-origins.js';
import type { CallShape, SlotUse } from './shapes.js';

export interface WeighedUse extends Verdict {
  readonly shape: CallShape;
  readonly use: SlotUse;
  readonly objects: readonly Value[];
}

/** Beyond this many uses in one function, comparing each with each is not worth its time. */
const MOST_USES = 400;
const MOST_WITNESSES = 3;

export function shareWithinFunction(
  fn: AnalysedFunction,
  uses: readonly WeighedUse[],
  origins: ObjectOrigins,
): readonly WeighedUse[] {
  const sources = uses.filter(({ knowledge, isPlain }) => knowledge && !isPlain);
  if (sources.length === 0 || uses.length > MOST_USES) return uses;
  return uses.map((target) => {
    if (target.knowledge?.claims || target.isPlain) return target;
    const alike = sources.filter((source) => source !== target && fn.flow.areSamePlace(source.objects, target.objects));
    const typed = alike.find((source) => source.knowledge?.claims && settles(fn, source, target));
    if (typed) {
      const claims = typed.knowledge!.claims!.map(({ type, hasSlot }) => ({
        type,
        hasSlot: hasSlot === undefined ? typed.use.slot : Math.max(hasSlot, typed.use.slot),
      }));
      return {
        ...target,
        knowledge: origins.built.allowingForRebuilding(fn, target.objects[0], { evidence: 'same-object', claims }),
      };
    }
    const isOnSamePath = ({ use }: WeighedUse): boolean =>
      alwaysPasses(fn.graph, -1, [use.at], target.use.at) || alwaysPasses(fn.graph, -1, [target.use.at], use.at);
    const isShown = !target.knowledge && alike.slice(0, MOST_WITNESSES).some(isOnSamePath);
    return isShown ? { ...target, knowledge: polymorphic('same-object') } : target;
  });
}

/** A `void *` may be cast to one class on one path and to another on the next, so the source must always run first. */
function settles(fn: AnalysedFunction, source: WeighedUse, target: WeighedUse): boolean {
  const [object] = target.objects;
  if (source.objects.length !== 1 || target.objects.length !== 1 || object.stride !== 0) return false;
  if (target.use.throughMemberPointer || !haveSameOrigin(source.objects[0], object)) return false;
  return alwaysPasses(fn.graph, object.at, [source.use.slotLoad], target.use.at);
}

/** A direct call whose first argument has a single origin. */
export interface DirectCall {
  readonly call: number;
  readonly entry: number;
  readonly passed: Value;
}

export function findDirectCalls(
  { body, flow, branches }: AnalysedFunction,
  isOfInterest: (entry: number) => boolean,
): DirectCall[] {
  const calls: DirectCall[] = [];
  for (const call of branches) {
    const entry = body.forms[call].op === Op.ConditionalJump ? undefined : body.calleeOf(call)?.address;
    const passed = entry !== undefined && isOfInterest(entry) ? flow.inRegister(call, Register.Rdi) : [];
    if (passed.length === 1) calls.push({ call, entry: entry!, passed: passed[0] });
  }
  return calls;
}

/** What the functions say that the same object is passed to directly. */
export function fromCallees(
  fn: AnalysedFunction,
  object: Value,
  use: number,
  calls: readonly DirectCall[],
  takenBy: (entry: number, register: Register) => Knowledge | undefined,
): Knowledge | undefined {
  const { body, graph } = fn;
  if (object.stride !== 0 || object.kind === 'frame' || object.kind === 'constant') return undefined;
  for (const { call, entry, passed } of calls) {
    if (passed.offset !== object.offset || !haveSameOrigin(passed, object)) continue;
    const knowledge = takenBy(entry, Register.Rdi);
    if (!knowledge) continue;
    const precedes = (first: number, second: number): boolean => alwaysPasses(graph, object.at, [first], second);
    // On later or sibling paths it takes a field access before they part to show that the pointer had a type by then.
    const isTypedEarlier = (): boolean =>
      object.offset === 0 &&
      body.forms.some(
        (_, index) => accessesObject(fn, index, object, WORD) && precedes(index, call) && precedes(index, use),
      );
    if (precedes(call, use) || isTypedEarlier()) return knowledge;
  }
  return undefined;
}

/** Whether an instruction reads or writes an object, at `lowestOffset` or beyond. */
export function accessesObject(
  { body, flow }: AnalysedFunction,
  index: number,
  object: Value,
  lowestOffset = 0,
): boolean {
  const { op, memory } = body.forms[index];
  if (!memory || op === Op.Lea || memory.base === Register.Rsp || memory.base === Register.Rip) return false;
  const addresses = flow.addressOf(index);
  return (
    addresses.length === 1 &&
    haveSameOrigin(addresses[0], object) &&
    addresses[0].offset >= object.offset + lowestOffset
  );
}
