import { Casts } from './casts.js';
import { Constructors } from './constructors/constructors.js';
import { Rebuilding } from './constructors/rebuilding.js';
import type { Context } from './context.js';
import { Dwarf } from './dwarf/dwarf.js';
import { Exceptions } from './exceptions.js';
import { Flows } from './flows/flows.js';
import { LastStores } from './flows/last-stores.js';
import type { Source } from './model.js';
import { Names } from './names/names.js';
import { Callees } from './uses/callees.js';
import { FunctionObjects } from './uses/function-objects.js';
import { Guesses } from './uses/guesses.js';
import { PlainTables } from './uses/plain-tables.js';
import { SameObject } from './uses/same-object.js';
import { SharedPointers } from './uses/shared-pointers.js';

/** Where two say as much, the earlier one names the evidence. */
const SOURCES: readonly (new (context: Context) => Source)[] = [
  Exceptions,
  Casts,
  Constructors,
  Dwarf,
  Names,
  Flows,
  LastStores,
  Rebuilding,
  PlainTables,
  SharedPointers,
  FunctionObjects,
  Guesses,
  Callees,
  SameObject,
];

export function sourcesOf(context: Context): Source[] {
  return SOURCES.map((Each) => new Each(context));
}
