// Each thread has class objects of its own, so a summary crosses from one to another with references in their place.
import type { Hierarchy } from '../classes/hierarchy.js';
import type { CxxClass } from '../classes/model.js';
import type { FunctionSummary } from './analyst.js';

/** A class that only debug information names is not in the other thread's table yet, so it goes by name. */
interface ClassReference {
  readonly classReference: number | string;
}

/** A copy of some summaries that holds no class. What they share, the copy shares too. */
export function detach(summaries: readonly FunctionSummary[], indexes: ReadonlyMap<CxxClass, number>): unknown {
  return replaceIn(summaries, new Map(), (value): ClassReference | undefined => {
    const type = 'mangledName' in value ? (value as CxxClass) : undefined;
    return type && { classReference: indexes.get(type) ?? type.mangledName };
  });
}

export function attach(detached: unknown, { recovered, table }: Hierarchy): FunctionSummary[] {
  const classOf = ({ classReference: id }: ClassReference): CxxClass =>
    typeof id === 'number' ? recovered[id] : table.named(id);
  return replaceIn(detached, new Map(), (value) =>
    'classReference' in value ? classOf(value as ClassReference) : undefined,
  ) as FunctionSummary[];
}

/** Copies only the objects that lead to a replaced one. */
function replaceIn(
  value: unknown,
  done: Map<object, unknown>,
  replace: (value: object) => object | undefined,
): unknown {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return value;
  if (done.has(value)) return done.get(value);
  done.set(value, value);
  let result: unknown = replace(value);
  if (!result) {
    const entries: [unknown, unknown][] = value instanceof Map ? [...value] : Object.entries(value);
    const replaced = entries.map(([key, each]) => [key, replaceIn(each, done, replace)] as const);
    if (replaced.every(([, each], position) => each === entries[position][1])) result = value;
    else if (Array.isArray(value)) result = replaced.map(([, each]) => each);
    else result = value instanceof Map ? new Map(replaced) : Object.fromEntries(replaced);
  }
  done.set(value, result);
  return result;
}
