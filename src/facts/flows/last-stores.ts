// What is read from memory just after it was put there, by the function itself or by one that it has called to fill a
// record: a constructor, or a factory that returns a smart pointer. It holds if, on every path to the read,
// - that store is the last thing that can have written the place: no other call comes between, nor a store that may
//   reach it by another name;
// - no loop comes between, which may be waiting for another thread to change the place.
import { PAGE, WORD } from '../../elf/constants.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { IMMEDIATE, Op } from '../../x86/decode/forms.js';
import { argumentValue, haveSameOrigin, shifted, type Value } from '../../x86/flow/values.js';
import { ARGUMENT_REGISTERS } from '../../x86/registers.js';
import type { Context } from '../context.js';
import { loosened, withoutClass } from '../knowledge.js';
import type { Facts, Flow, Junction, Origin, Source } from '../model.js';
import { handedOn } from '../subjects.js';
import { crossing, handedBackBy } from './crossing.js';

const LONGEST_WAY = 200;
/** How far into a record, in bytes, a callee is asked for a field. */
const FURTHEST_FIELD = 64 * WORD;
/** Placement `new` makes nothing. */
const ALLOCATOR = /^_Zn[wa]m(?!Pv)/;

export class LastStores implements Source {
  constructor(private readonly context: Context) {}

  ofOrigin({ use: { fn, offset }, object }: Origin, facts: Facts): void {
    if (object.kind !== 'load' || object.stride !== 0 || facts.isExplained || facts.isSettled) return;
    const place = soleOf(fn.flow.sourceOf(object));
    // A recursion that adds to its pointer each time would lead to ever new junctions.
    if (!place || (offset !== 0 && object.offset !== offset)) return;
    for (const { from, carry } of flowsInto(fn, place, object.offset, [object.at]) ?? []) {
      // Another thread may have stored a relative since.
      facts.flows.push({
        from,
        carry: (stored) => crossing('loaded', fn.body.addresses[object.at], loosened(carry ? carry(stored) : stored)),
      });
    }
  }

  ofJunction({ kind, address, offset, register, field }: Junction, facts: Facts): void {
    if (kind !== 'field') return;
    const fn = this.context.functions.startingAt(address);
    const exits = fn?.branches.filter((index) => isExit(fn, index)) ?? [];
    const flows = (fn && flowsInto(fn, shifted(argumentValue(register!), field!), offset, exits)) ?? [];
    const handedBack = handedBackBy(this.context.folding, address);
    for (const flow of flows) facts.flows.push({ carry: handedBack, ...flow });
    if (flows.length === 0) facts.arrivals.push(undefined);
  }
}

function isExit({ body, graph }: AnalysedFunction, branch: number): boolean {
  const { op } = body.forms[branch];
  return op > Op.Call && op !== Op.Trap && graph.targetsOf(branch).length === 0;
}

/** Where the objects at `offset` from what a place holds come from, at each of some reads or exits. Undefined if unsure. */
function flowsInto(fn: AnalysedFunction, place: Value, offset: number, ends: readonly number[]): Flow[] | undefined {
  const { body, graph } = fn;
  const origin = place.kind === 'frame' || place.kind === 'constant' ? -1 : place.at;
  const flows: Flow[] = [];
  const isDone = new Map<number, boolean>();
  const takes = (found: readonly Flow[] | undefined): boolean => {
    flows.push(...(found ?? []));
    return !!found;
  };
  const searchBefore = (index: number): boolean =>
    !graph.isEntrance(index) &&
    // A callee that has thrown may have filled nothing.
    graph.predecessorsOf(index).every((source) => !hasThrown(fn, source, index) && searchFrom(source));
  const searchFrom = (index: number): boolean => {
    if (isDone.has(index)) return isDone.get(index)!;
    if (index === origin || isDone.size > LONGEST_WAY) return false;
    isDone.set(index, false);
    const isKnown =
      body.forms[index].op === Op.Call
        ? takes(filledByCall(fn, index, place, offset))
        : takes(filledByStore(fn, index, place, offset)) || (!mayWrite(fn, index, place) && searchBefore(index));
    isDone.set(index, isKnown);
    return isKnown;
  };
  const isTailCall = (end: number): boolean => [Op.Jump, Op.ConditionalJump].includes(body.forms[end].op);
  const searchAt = (end: number): boolean =>
    isTailCall(end) ? takes(filledByCall(fn, end, place, offset)) : searchFrom(end);
  return ends.every(searchAt) ? flows : undefined;
}

function hasThrown({ body, graph }: AnalysedFunction, source: number, next: number): boolean {
  return body.forms[source].op === Op.Call && graph.targetsOf(source).includes(next);
}

function filledByCall(fn: AnalysedFunction, call: number, place: Value, offset: number): Flow[] | undefined {
  const { address, isLinked } = fn.body.calleeOf(call) ?? {};
  if (address === undefined) return undefined;
  const fields = ARGUMENT_REGISTERS.map((register) => {
    const record = soleOf(fn.flow.inRegister(call, register));
    return record && haveSameOrigin(record, place) && record.offset <= place.offset
      ? place.offset - record.offset
      : Infinity;
  });
  const field = Math.min(...fields);
  if (field > FURTHEST_FIELD) return undefined;
  const from: Junction = { kind: 'field', address, offset, register: ARGUMENT_REGISTERS[fields.indexOf(field)], field };
  // Another module may supply its own definition of a function that is called through the PLT.
  return [isLinked ? { from, carry: withoutClass } : { from }];
}

/** Empty if the store is of null. */
function filledByStore(fn: AnalysedFunction, store: number, place: Value, offset: number): Flow[] | undefined {
  const { op, second, width, writesMemory } = fn.body.forms[store];
  const target = op === Op.Move && writesMemory ? soleOf(fn.flow.addressOf(store)) : undefined;
  const lane = target && haveSameOrigin(target, place) ? place.offset - target.offset : NaN;
  if ((lane !== 0 && lane !== WORD) || width < lane + WORD) return undefined;
  const pointers = fn.flow.ofOperand(store, second, lane);
  // A local's address may be stored before the local is made, while its slot still holds an earlier one.
  if (pointers.some(({ kind }) => kind === 'frame')) return undefined;
  const from = handedOn(fn, store, pointers, offset);
  return from ? [{ from }] : [];
}

/** Whether an instruction may leave another pointer in a place. */
function mayWrite(fn: AnalysedFunction, index: number, place: Value): boolean {
  const { body, flow } = fn;
  const { op, second, width, mnemonic, writesMemory } = body.forms[index];
  if (!writesMemory || op === Op.Push) return mnemonic === 'syscall';
  if (op !== Op.Move) return true;
  const target = soleOf(flow.addressOf(index));
  if (target && haveSameOrigin(target, place))
    return target.offset < place.offset + WORD && place.offset < target.offset + width;
  if (second === IMMEDIATE) return !body.code.module.memory.isPositionIndependent && body.immediate(index) >= PAGE;
  // What the function has made itself lies apart from all that it was given, and from all else that it has made.
  const isOwn = ({ kind, at }: Value): boolean =>
    kind === 'frame' || (kind === 'result' && ALLOCATOR.test(body.calleeOf(at)?.name ?? ''));
  const isGiven = ({ kind }: Value): boolean => kind === 'argument' || kind === 'constant';
  return !target || !(isOwn(target) ? isOwn(place) || isGiven(place) : isGiven(target) && isOwn(place));
}

function soleOf(values: readonly Value[]): Value | undefined {
  const [value] = values;
  return values.length === 1 && value.stride === 0 && !value.isStale && value.kind !== 'unknown' ? value : undefined;
}
