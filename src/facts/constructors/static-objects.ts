// An object in static storage is polymorphic if the file itself holds its vptr, or if some function that names the place
// builds one there; unless such a function gives it a C table.
import { unique } from '../../support/collections.js';
import { constantValue } from '../../x86/flow/values.js';
import type { Context } from '../context.js';
import { anyOf, CONFLICT, type Knowledge, loosened, servedBy, withoutClass } from '../knowledge.js';
import { shownBy } from './constructions.js';
import { becomesHandle, isGivenTable } from './handles.js';

const MOST_USERS = 32;

export function ofStaticObject(context: Context, address: number): Knowledge | undefined {
  const { code, functions, hierarchy, constructions } = context;
  const firstWord = code.module.memory.addressAt(address);
  const point = hierarchy.pointAt(firstWord ?? NaN);
  if (firstWord !== undefined && !point?.isCertain) return point ? undefined : CONFLICT;
  const { stores, addressTaken } = code.references;
  const object = constantValue(address);
  const mentions = [...stores.get(address), ...addressTaken.get(address)].slice(0, MOST_USERS);
  const users = unique(mentions.flatMap((at) => functions.around(at)?.[0] ?? []));
  if (users.some((user) => becomesHandle(context, user, object))) return CONFLICT;
  // Other functions may still use it while it is destroyed.
  if (point) return loosened(servedBy('constructor', [point]));
  const built = users.map((user) => shownBy(constructions.of(user, object)));
  const isHandle = users.some((user, position) => !built[position] && isGivenTable(context, user, object));
  return isHandle ? CONFLICT : withoutClass(anyOf(built));
}
