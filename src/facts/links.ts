// What a function's callers and callees need to know of it. Few call sites depend on another function at all, so this
// part of a summary is made only when the solver asks for it.
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { Op } from '../x86/decode/forms.js';
import { argumentValue, isNull, resultValue, type Value } from '../x86/flow/values.js';
import { ARGUMENT_REGISTERS, Register } from '../x86/registers.js';
import type { Context } from './context.js';
import { ObjectDescriber, UNKNOWN_OBJECT } from './objects.js';
import { POINTER_REGISTERS } from './storage/accesses.js';
import { argumentKey, type Links, type PointerFacts } from './summary.js';

/** Only the arguments of the functions that `isReceiver` accepts are described. */
export function describeLinks(context: Context, fn: AnalysedFunction, isReceiver: (entry: number) => boolean): Links {
  const objects = new ObjectDescriber(context, fn, isReceiver);
  const isBuilder = context.builders.includes(fn.body.routine.entry);
  return {
    arguments: describeArguments(context, fn, objects, isReceiver),
    results: isBuilder ? describeResults(fn, objects) : undefined,
    stores: describeStores(context, fn, objects),
    effects: (isBuilder ? POINTER_REGISTERS : []).flatMap((register) =>
      objects.lifetimes.accesses.effectsOn(argumentValue(register)),
    ),
  };
}

function describeArguments(
  { folding }: Context,
  { body, flow, branches }: AnalysedFunction,
  objects: ObjectDescriber,
  isReceiver: (entry: number) => boolean,
): Map<number, PointerFacts> {
  const described = new Map<number, PointerFacts>();
  for (const call of branches) {
    const entry = body.forms[call].op < Op.Return ? body.calleeOf(call)?.address : undefined;
    if (entry === undefined || !isReceiver(entry)) continue;
    const isDoubted =
      !folding.isSurelyUnfolded(entry) || (folding.namesOf(entry).length > 0 && !folding.isTrueToItsNames(entry));
    for (const register of ARGUMENT_REGISTERS) {
      const pointer = describePointer(objects, flow.inRegister(call, register), call, isDoubted);
      if (pointer) described.set(argumentKey(body.addresses[call], register), pointer);
    }
  }
  return described;
}

function describeResults({ body, graph, flow, branches }: AnalysedFunction, objects: ObjectDescriber): PointerFacts {
  const results = [];
  for (const exit of branches) {
    const { op } = body.forms[exit];
    if (op === Op.Call || op === Op.Trap || graph.targetsOf(exit).length > 0) continue;
    const values = op === Op.Return ? flow.inRegister(exit, Register.Rax) : [resultValue(exit)];
    const returned = describePointer(objects, values, exit, false);
    if (!returned) return undefined;
    results.push(...returned);
  }
  return results;
}

function describeStores(
  context: Context,
  { body, flow, wideStores }: AnalysedFunction,
  objects: ObjectDescriber,
): Links['stores'] {
  const described = new Map<number, PointerFacts>();
  for (const store of wideStores) {
    const { op, second } = body.forms[store];
    const variable = op === Op.Move ? body.fixedAddress(store) : undefined;
    if (variable !== undefined && context.isClosedGlobal(variable))
      described.set(body.addresses[store], describePointer(objects, flow.ofOperand(store, second), store, false));
  }
  return described;
}

/** More is found out if the receiver's own declarations are doubted, so that its callers may confirm or refute them. */
function describePointer(
  objects: ObjectDescriber,
  values: readonly Value[],
  at: number,
  isDoubted: boolean,
): PointerFacts {
  const described = values
    .filter((value) => !isNull(value))
    .map((object) =>
      objects.describe(object, at, at, objects.declarationsOf(object, isDoubted ? [at] : []), isDoubted),
    );
  return described.length > 0 && described.every((each) => each === UNKNOWN_OBJECT) ? undefined : described;
}
