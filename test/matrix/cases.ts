// Reads what each case declares in its comments. fixtures/cases/README.md describes the directives.
import { readdirSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { fixture } from '../support/programs.js';
import { words } from '../support/toolchains.js';

export const PROGRAM = 'program';

export interface Source {
  path: string;
  flags: string[];
}

export interface SharedObject extends Source {
  file: string;
  isLinked: boolean;
}

/** A claim about one of a case's files, which holds in the builds that meet the conditions. */
export interface Claim {
  conditions: string[];
  file: string;
}

export interface Attack extends Claim {
  name: string;
}

export interface Expectation extends Claim {
  functionName: string;
  /** `class NAME`, `virtual`, `checked`, `unchecked`, or a strength. */
  check: string;
}

export interface Case {
  name: string;
  /** Those of the program itself. */
  sources: Source[];
  flags: string[];
  linkFlags: string[];
  sharedObjects: SharedObject[];
  systemLibraries: string[];
  needs: string[];
  /** Builds that the default selection must include. */
  always: string[];
  /** If there are any, the default selection has these builds and no others. */
  only: string[];
  attacks: Attack[];
  expectations: Expectation[];
  /** Functions whose calls may be left unchecked. */
  maySkip: (Claim & { functionName: string })[];
  /** What a refusal or a warning must say, for a program that cannot be protected. */
  limit?: string;
}

export function part(name: string): string {
  return fixture(`cases/parts/${name}`);
}

export function readCases(): Case[] {
  return readdirSync(fixture('cases'))
    .filter((name) => name.endsWith('.cc'))
    .sort()
    .map((name) => readCase(basename(name, '.cc')));
}

export function readCase(name: string): Case {
  const path = fixture(`cases/${name}.cc`);
  const found: Case = {
    name,
    sources: [{ path, flags: [] }],
    flags: [],
    linkFlags: [],
    sharedObjects: [],
    systemLibraries: [],
    needs: [],
    always: [],
    only: [],
    attacks: [],
    expectations: [],
    maySkip: [],
  };
  const directives = readFileSync(path, 'utf8').matchAll(/^\/\/ ([a-z-]+)(?:\((.*?)\))?(?: in (\S+))?: (.*)$/gm);
  for (const [line, directive, conditions = '', file = PROGRAM, text] of directives) {
    if (!apply(found, directive, { conditions: words(conditions), file }, text))
      throw new Error(`${path}: unknown directive in "${line}"`);
  }
  if (found.sharedObjects.length + found.systemLibraries.length > 0) found.needs.push('dynamic');
  return found;
}

function apply(found: Case, directive: string, claim: Claim, text: string): boolean {
  const [first, ...rest] = words(text);
  const lists: Record<string, string[]> = {
    flags: found.flags,
    link: found.linkFlags,
    needs: found.needs,
    always: found.always,
    only: found.only,
    'system-library': found.systemLibraries,
  };
  if (directive in lists) lists[directive].push(first, ...rest);
  else if (directive === 'with') found.sources.push({ path: part(first), flags: rest });
  else if (directive === 'library' || directive === 'plugin')
    found.sharedObjects.push({
      file: first,
      path: part(rest[0]),
      flags: rest.slice(1),
      isLinked: directive === 'library',
    });
  else if (directive === 'attack') found.attacks.push(...words(text).map((name) => ({ ...claim, name })));
  else if (directive === 'expect') found.expectations.push({ ...claim, functionName: first, check: rest.join(' ') });
  else if (directive === 'may-skip') found.maySkip.push({ ...claim, functionName: first });
  else if (directive === 'limit') found.limit = text;
  else return false;
  return true;
}
