// Finds a function's call sites and other reads of a vptr, and describes their objects. Each gets a provisional check,
// which is enough to plan its patch. The solver then decides its strength.
import { type CheckedUse, Checkpoints } from '../calls/checkpoints.js';
import { guardsIn } from '../calls/guards.js';
import { type Checkpoint, classlessDemand, type Demand, NO_SLOT, type VirtualCall } from '../calls/model.js';
import { objectsBeforeAdjustment } from '../calls/readers/member-pointers.js';
import type { ReadFinder } from '../calls/readers/reads.js';
import type { RelativeCalls } from '../calls/relative-calls.js';
import { findCallShapes, type SlotUse } from '../calls/shapes.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { isOnlyComparedOrCalled } from '../x86/flow/forward-search.js';
import { Register } from '../x86/registers.js';
import type { Context } from './context.js';
import { findSignsOfRecords } from './idioms/records.js';
import type { Site, UseFacts } from './summary.js';
import { UseDescriber } from './uses.js';

export interface FunctionSites {
  readonly sites: readonly Site[];
  /** How many branches have the shape of a virtual call, but are shown to go through a C function table. */
  readonly plainCallCount: number;
  /** The instructions that take a function's address for a guard. */
  readonly guards: readonly number[];
  /** The instructions that take a virtual function's address only to compare a slot with it, or to call it. */
  readonly comparisons: readonly number[];
}

const OF_MEMBER_POINTER: Demand = { strength: 'vtable', classes: [], slot: 0, isOfMemberPointer: true };
const OF_READ: Demand = { strength: 'vtable', classes: [], slot: NO_SLOT };

export class SiteFinder {
  constructor(
    private readonly context: Context,
    private readonly reads: ReadFinder,
    private readonly relativeCalls: RelativeCalls,
    private readonly seeksRecords: boolean,
  ) {}

  findIn(fn: AnalysedFunction): FunctionSites {
    const { body } = fn;
    const describer = new UseDescriber(this.context, fn);
    const shapes = findCallShapes(fn);
    const calls = shapes.length > 0 ? findCalls(fn, describer, this.seeksRecords) : [];
    const sites = [...this.findRelativeCalls(fn, describer), ...this.findReads(fn, describer), ...calls];
    describer.linkDominators();
    const isComparison = (taker: number): boolean =>
      body.indexAt(taker) >= 0 && isOnlyComparedOrCalled(fn, body.indexAt(taker));
    return {
      sites,
      plainCallCount: shapes.length - calls.length,
      guards:
        shapes.length > 0
          ? guardsIn(fn)
              .allTargets()
              .map(({ at }) => body.addresses[at])
          : [],
      comparisons: this.context.folding.methodTakersIn(body.routine).filter(isComparison),
    };
  }

  private findRelativeCalls(fn: AnalysedFunction, describer: UseDescriber): Site[] {
    return this.relativeCalls.findIn(fn).map(({ branch, uses, mayCheckData }): Site => {
      const demandOf = ({ slot }: SlotUse): Demand => ({ strength: 'vtable', classes: [], slot, isRelative: true });
      const checkpoints = uses.map((use) => checkpointOf(fn, use, demandOf(use)));
      return {
        call: { ...callAt(fn, branch, checkpoints), mayCheckData },
        uses: uses.map((use) => describer.describe(use, undefined, use.throughMemberPointer ? [] : undefined)),
      };
    });
  }

  private findReads(fn: AnalysedFunction, describer: UseDescriber): Site[] {
    const casts = this.context.casts.findIn(fn).map(({ branch, classes }): Site => {
      const address = fn.body.addresses[branch];
      const checkpoint = { address, register: Register.Rdi, holdsObject: true, demand: { ...OF_READ, classes } };
      return { call: { ...callAt(fn, branch, [checkpoint]), read: 'dynamic-cast' }, uses: [] };
    });
    // Strings and arrays keep their lengths where a vtable has its header, so the shape alone is no site.
    const headerReads = this.reads.findIn(fn).flatMap(({ kind, use }): Site[] => {
      const facts = describer.describe(use);
      const call = { ...callAt(fn, use.slotLoad, [checkpointOf(fn, use, OF_READ)]), read: kind };
      return facts.objects.every(
        ({ declarations, source }) => declarations.length > 0 || source.kind !== 'known' || source.knowledge,
      )
        ? [{ call, uses: [facts] }]
        : [];
    });
    return [...casts, ...headerReads];
  }
}

function findCalls(fn: AnalysedFunction, describer: UseDescriber, seeksRecords: boolean): Site[] {
  const shapes = findCallShapes(fn);
  const signs = seeksRecords ? findSignsOfRecords(fn, shapes) : undefined;
  const usesByShape = shapes.map((shape) =>
    shape.uses.flatMap((use): (CheckedUse & { facts: UseFacts })[] => {
      const facts = use.throughMemberPointer
        ? describer.describe(use, undefined, objectsBeforeAdjustment(fn, use))
        : describer.describe(use, shape);
      const isPlain = facts.showsTable && !use.throughMemberPointer;
      return isPlain && !seemsVirtual(facts) ? [] : [{ shape, use, facts, mayBePlain: isPlain }];
    }),
  );
  const plainCalls = shapes.filter((_, position) => usesByShape[position].length === 0).map(({ branch }) => branch);
  const places = new Checkpoints(fn, usesByShape.flat(), new Set(plainCalls));
  return usesByShape
    .filter(({ length }) => length > 0)
    .map((uses): Site => {
      const checkpoints = uses.map(({ use, facts }) => {
        const strength = seemsVirtual(facts) && !facts.showsTable ? 'vtable' : 'table';
        return checkpointOf(
          fn,
          use,
          use.throughMemberPointer ? OF_MEMBER_POINTER : classlessDemand(strength, use.slot),
        );
      });
      const call = callAt(fn, uses[0].shape.branch, checkpoints);
      call.mayCheckData = !uses.every(({ use }) => places.alwaysLeadsToCall(use));
      call.signOfRecord = signs?.get(uses[0].shape.branch);
      return { call, uses: uses.map(({ facts }) => facts) };
    });
}

function seemsVirtual({ objects, speculativeTargets }: UseFacts): boolean {
  return speculativeTargets.length > 0 || objects.some(({ declarations }) => declarations.length > 0);
}

function callAt(
  { body }: AnalysedFunction,
  index: number,
  checkpoints: Checkpoint[],
): { -readonly [Key in keyof VirtualCall]: VirtualCall[Key] } {
  const { entry } = body.routine;
  return {
    address: body.addresses[index],
    read: undefined,
    entry,
    evidence: 'shape',
    chain: undefined,
    checkpoints,
    mayCheckData: false,
    signOfRecord: undefined,
  };
}

function checkpointOf({ body }: AnalysedFunction, { at, register, slotOffset }: SlotUse, demand: Demand): Checkpoint {
  return { address: body.addresses[at], register, demand, slotOffset };
}
