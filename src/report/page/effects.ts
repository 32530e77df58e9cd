// What each kind of check stops and still admits, for a file's page and a tree's. docs/guarantees.md has it in full.
import type { Summary } from '../model.js';

export const EFFECTS = {
  class: {
    stops: 'Forged tables, and the vtables of unrelated classes.',
    admits: 'The vtables of the declared class and its subclasses, and those without RTTI.',
  },
  vtable: {
    stops: 'Forged tables.',
    admits: 'The real vtable of any class, if it has the slot.',
  },
  table: {
    stops: 'Forged tables that lead to a virtual method, or into the middle of a function.',
    admits: 'Any real vtable or C table and, without --strict, a forged table that leads to a callback.',
  },
  unchecked: {
    stops: 'Nothing.',
    admits: 'Any vptr.',
  },
} as const;

type RelaxedCounts = NonNullable<Summary['relaxedBy']>;

const ALSO_ADMITTED: Readonly<Record<keyof RelaxedCounts, string>> = {
  static: "a table in a module's image that has no vtable's header",
  constant: 'a C function table that a file holds',
  closed: 'a C function table that a file holds, even with another callback in a writable entry',
  foreign: "another module's vtable of any class",
  copied: "a copy of an admitted vtable's entry",
  generated: 'a table that leads to code outside every module',
  hooked: 'a table that leads to a callback',
};

/** The relaxations that some call has. */
export function listRelaxations(
  counts: RelaxedCounts = {},
): { kind: keyof RelaxedCounts; count: number; admits: string }[] {
  return (Object.keys(ALSO_ADMITTED) as (keyof RelaxedCounts)[])
    .map((kind) => ({ kind, count: counts[kind] ?? 0, admits: ALSO_ADMITTED[kind] }))
    .filter(({ count }) => count > 0);
}
