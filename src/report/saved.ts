// Reads a report back. It may come from anywhere, so it is held to the schema before a view relies on its shape.
import { readFileSync } from 'node:fs';
import type { ByteSource } from '../support/byte-source.js';
import { InputError } from '../support/errors.js';
import { findMismatch, type Schema } from '../support/json-schema.js';
import { decodeText } from '../support/text-files.js';
import type { Inspection } from './inspection.js';
import { type ClassReport, REPORT_VERSION } from './model.js';
import { Family } from './page/family.js';

const SCHEMA = new URL('../../src/report/schema.json', import.meta.url);
const OPENING_SIZE = 64;

export function looksLikeReport(contents: ByteSource): boolean {
  return /^\s*\{/.test(decodeText(contents.read(0, Math.min(OPENING_SIZE, contents.size))));
}

export function parseReport(bytes: Uint8Array): Inspection {
  const refuse = (cause: string): InputError =>
    new InputError(`not a version ${REPORT_VERSION} report of vtv-rewrite: ${cause}`);
  const text = decodeText(bytes);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw refuse('it is not JSON, or is cut short');
  }
  const schema = JSON.parse(readFileSync(SCHEMA, 'utf8')) as Schema;
  const flaw = findMismatch(value, schema) ?? findBrokenLink(value as Inspection);
  if (flaw) throw refuse(flaw);
  return value as Inspection;
}

function findBrokenLink({ classes, vtables, sites, reads = [] }: Inspection): string | undefined {
  const isClass = (id: number): boolean => id >= 0 && id < classes.length;
  const addresses = new Set(vtables.map(({ address }) => address));
  const isLinked = (type: ClassReport, position: number): boolean =>
    type.id === position &&
    type.bases.every(({ id }) => id === null || isClass(id)) &&
    type.vtables.every((address) => addresses.has(address));
  if (!classes.every(isLinked)) return 'a class is out of place, or names a base or a vtable that is not there';
  if (![...sites, ...reads].every(({ classIds }) => classIds.every(isClass)))
    return 'a site names a class that is not there';
  return hasCycle(new Family(classes)) ? 'a class derives from itself' : undefined;
}

/** Takes each class once all its bases are taken. Those of a cycle never are. */
function hasCycle({ roots, bases, derived }: Family): boolean {
  const basesLeft = bases.map(({ length }) => length);
  const taken = [...roots];
  for (const id of taken) for (const child of derived[id]) if (--basesLeft[child] === 0) taken.push(child);
  return taken.length < bases.length;
}
