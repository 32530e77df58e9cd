// Threads take functions in batches from one shared counter. Each has its own Analyst, so a result crosses from one to
// another with numbers in place of the functions and classes that it refers to.
import type { Demand, VirtualCall } from '../calls/model.js';
import type { CxxClass } from '../classes/model.js';
import { checksOf } from '../patch/steps.js';
import type { Analyst, FunctionResult } from './analyst.js';

export const BATCH_SIZE = 64;

export interface BatchMessage {
  readonly batch: number;
  readonly results: FunctionResult[];
  readonly warnings: readonly string[];
}

/** What a worker is started with. */
export interface WorkerTask {
  readonly file: SharedArrayBuffer;
  readonly nextBatch: Int32Array;
  readonly path: string | undefined;
  readonly debugFile: string | undefined;
}

export function batchCount({ candidates }: Analyst): number {
  return Math.ceil(candidates.length / BATCH_SIZE);
}

export function analyseBatch(analyst: Analyst, batch: number): FunctionResult[] {
  return analyst.candidates
    .slice(batch * BATCH_SIZE, (batch + 1) * BATCH_SIZE)
    .map((routine) => analyst.analyse(routine));
}

type Writable<T> = { -readonly [Field in keyof T]: T[Field] };

/** A class that only debug information names is not in the other thread's table yet, so it goes by name. */
export function detach(results: readonly FunctionResult[], indexes: ReadonlyMap<CxxClass, number>): void {
  for (const { calls } of results) for (const { call } of calls) (call as { routine: unknown }).routine = undefined;
  for (const demand of demandsOf(results)) {
    (demand as { classes: unknown }).classes = demand.classes.map((type) => indexes.get(type) ?? type.mangledName);
  }
}

export function attach({ batch, results }: BatchMessage, { candidates, hierarchy }: Analyst): FunctionResult[] {
  results.forEach(({ calls }, position) => {
    for (const { call } of calls) (call as Writable<VirtualCall>).routine = candidates[batch * BATCH_SIZE + position];
  });
  for (const demand of demandsOf(results)) {
    (demand as Writable<Demand>).classes = (demand.classes as unknown as (number | string)[]).map((type) =>
      typeof type === 'number' ? hierarchy.recovered[type] : hierarchy.table.named(type),
    );
  }
  return results;
}

function demandsOf(results: readonly FunctionResult[]): Set<Demand> {
  const checkpoints = results.flatMap(({ calls, patches }) => [
    ...calls.flatMap((planned) => [...planned.call.checkpoints, ...planned.checkpoints]),
    ...patches.flatMap(checksOf).map(({ checkpoint }) => checkpoint),
  ]);
  return new Set(checkpoints.map(({ demand }) => demand));
}
