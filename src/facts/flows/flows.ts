// Where an object comes from, if another function hands it over. Any of these ways may be a `void *` that carries a C
// handle at other times, so each is open unless all that goes into it is seen:
// - a parameter, if the function has only direct callers;
// - a result, if each way out of the function is a return or a direct tail call;
// - a global, if no pointer leads to it.
// A field, or a stack slot that other code can reach, is left to `LastStores` and to the inference's model of memory.
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { Op } from '../../x86/decode/forms.js';
import { parameterHomes } from '../../x86/flow/exposed-slots.js';
import type { Value } from '../../x86/flow/values.js';
import { Register } from '../../x86/registers.js';
import { ofStaticObject } from '../constructors/static-objects.js';
import type { Context } from '../context.js';
import { loosened, withoutClass } from '../knowledge.js';
import type { Facts, Junction, Origin, Source, Use } from '../model.js';
import { handedOn } from '../subjects.js';
import { crossing, handedBackBy } from './crossing.js';
import { Globals } from './globals.js';
import { readsFirstWordAtOnce } from './typed-pointers.js';

/** Among more callers or stores than this one is nearly always unknown, so only a few are searched. */
const MOST_INPUTS = 64;
const SAMPLED_INPUTS = 24;

export class Flows implements Source {
  private readonly globals: Globals;

  constructor(private readonly context: Context) {
    this.globals = new Globals(context.functions);
  }

  ofUse(use: Use, facts: Facts): void {
    for (const [object, at] of use.objects) facts.flows.push({ from: { kind: 'origin', use, object, at } });
  }

  ofLaterUse(use: Use, facts: Facts): void {
    facts.flows.push({ from: use });
  }

  ofOrigin({ use: { fn, offset }, object }: Origin, facts: Facts): void {
    // A recursion that adds to its pointer each time would lead to ever new junctions.
    const isShiftedTwice = offset !== 0 && object.offset !== 0 && object.offset !== offset;
    if (facts.isExplained || object.stride !== 0 || isShiftedTwice) return;
    if (object.kind === 'argument') this.ofArgument(fn, object, facts);
    else if (object.kind === 'result') this.ofResult(fn, object.at, object.offset, facts);
    else if (object.kind === 'load') this.ofLoad(fn, object, facts);
  }

  ofJunction(junction: Junction, facts: Facts): void {
    if (junction.kind === 'global') this.listStores(junction, facts);
    else if (junction.kind === 'parameter') this.listCallers(junction, facts);
    else if (junction.kind === 'result') this.listReturns(junction, facts);
  }

  private ofArgument(fn: AnalysedFunction, argument: Value, facts: Facts): void {
    if (facts.isSettled) return;
    const { code, folding, parameters } = this.context;
    const { entry } = fn.body.routine;
    const isCalled = code.callersOf(entry).length > 0;
    if (!isCalled || !folding.allCallersKnown(entry)) facts.arrivals.push(facts.fromOutside);
    if (!isCalled) return;
    facts.flows.push({
      from: { kind: 'parameter', address: entry, offset: argument.offset, register: argument.register },
      carry: (passed) => crossing('passed', entry, passed),
    });
    const isDeclared = (): boolean =>
      !folding.mayHaveChangedParameters(entry) && parameters.pointsToClass(fn, argument);
    // Even `--icf=safe` may fold a function that nothing outside can name, and leave no trace of it.
    const mayHaveTwin = (): boolean =>
      folding.mayServeSeveral(entry) || (!folding.isExported(entry) && folding.mayBeCalledAsNamesake(entry));
    const isUnoptimised = (): boolean => parameterHomes(fn.body, fn.frame).size > 0;
    facts.hasOneType = () => readsFirstWordAtOnce(fn, argument) && !mayHaveTwin() && (isDeclared() || isUnoptimised());
  }

  private ofResult({ body }: AnalysedFunction, call: number, offset: number, facts: Facts): void {
    const { address, isLinked } = body.calleeOf(call) ?? {};
    if (address === undefined) return void facts.arrivals.push(undefined);
    // Another module may supply its own definition of a function that is called through the PLT.
    facts.flows.push({
      from: { kind: 'result', address, offset },
      carry: (returned) => crossing('returned', body.addresses[call], isLinked ? withoutClass(returned) : returned),
    });
  }

  private ofLoad({ body, flow }: AnalysedFunction, load: Value, facts: Facts): void {
    const [source, ...others] = flow.sourceOf(load);
    if (source?.kind !== 'constant' || source.stride !== 0 || others.length > 0) return;
    // The object may be half destroyed by the time that the pointer is read.
    facts.flows.push({
      from: { kind: 'global', address: source.offset, offset: load.offset },
      carry: (stored) => crossing('loaded', body.addresses[load.at], loosened(stored)),
    });
  }

  private listCallers({ address, offset, register }: Junction, facts: Facts): void {
    const { code, folding } = this.context;
    const isOpen = folding.isExported(address) || folding.isTakenOutsideVtables(address);
    this.listInputs(code.callersOf(address), offset, isOpen, facts, ({ flow }, call) =>
      flow.inRegister(call, register!),
    );
    if (!facts.isExplained) facts.arrivals.push(undefined);
  }

  private listReturns({ address, offset }: Junction, facts: Facts): void {
    const { functions, folding } = this.context;
    const fn = functions.startingAt(address);
    const carry = handedBackBy(folding, address);
    for (const exit of fn?.branches ?? []) {
      const { op } = fn!.body.forms[exit];
      const returned = op === Op.Return && handedOn(fn!, exit, fn!.flow.inRegister(exit, Register.Rax), offset);
      if (returned) facts.flows.push({ from: returned, carry });
      if (op > Op.Call && op < Op.Return && fn!.graph.targetsOf(exit).length === 0)
        this.ofResult(fn!, exit, offset, facts);
    }
    if (!facts.isExplained) facts.arrivals.push(undefined);
  }

  private listStores({ address, offset }: Junction, facts: Facts): void {
    const { module, references } = this.context.code;
    const initial = module.memory.addressAt(address);
    const isOpen = !this.globals.isClosed(address);
    if (isOpen) facts.arrivals.push(undefined);
    if (initial !== undefined) facts.arrivals.push(ofStaticObject(this.context, initial + offset));
    this.listInputs(references.stores.get(address), offset, isOpen, facts, ({ body, flow }, store) => {
      const { op, second } = body.forms[store];
      const values = op === Op.Move ? flow.ofOperand(store, second) : undefined;
      // A local's address may be stored before the local is made, while its slot still holds an earlier one.
      return values?.some(({ kind }) => kind === 'frame') ? undefined : values;
    });
  }

  /** Where the unknown arrives anyway, the inputs are searched only for a C handle or one object, and not for their other uses. */
  private listInputs(
    instructions: readonly number[],
    offset: number,
    isOpen: boolean,
    facts: Facts,
    pointersAt: (fn: AnalysedFunction, index: number) => readonly Value[] | undefined,
  ): void {
    const isTooMany = instructions.length > (isOpen ? SAMPLED_INPUTS : MOST_INPUTS);
    if (isTooMany) facts.arrivals.push(undefined);
    for (const address of isTooMany ? instructions.slice(0, SAMPLED_INPUTS) : instructions) {
      const [fn, index] = this.context.functions.around(address) ?? [];
      const pointers = fn && pointersAt(fn, index!);
      const input = pointers && handedOn(fn, index!, pointers, offset);
      if (input) facts.flows.push({ from: isOpen || isTooMany ? { ...input.use, sole: undefined } : input });
      else if (!pointers) facts.arrivals.push(undefined);
    }
  }
}
