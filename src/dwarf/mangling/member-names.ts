// A member's linkage name opens with its class: `_ZNK3app5Shape4areaEv`. Since nothing precedes the class, its
// substitutions are numbered just as in the name of its typeinfo. To find where it ends without parsing template
// arguments, each place where the member's own name appears is tried on the demangler.
import { demangle } from '../../support/demangle.js';
import { TAG } from '../format/constants.js';
import type { Entry } from '../format/entry.js';
import { isFunction, nameOf, withoutTemplateArguments } from '../scopes.js';
import { sourceName } from './encode.js';

/** The mangled name of the class at the end of `path`, given the names of one of its member functions. */
export function classOfMember(linkageName: string, memberName: string, path: readonly Entry[]): string | undefined {
  const pattern = memberPattern(memberName, nameOf(path[path.length - 1]) ?? '');
  if (!pattern || !/^_Z[NZ]/.test(linkageName)) return undefined;
  const ends = [...linkageName.matchAll(pattern)].filter(({ index }) => isCompleteScope(linkageName.slice(0, index)));
  if (ends.length !== 1) return undefined;
  const head = linkageName.slice(0, ends[0].index);
  if (path.some(isFunction)) return localClass(head, linkageName.slice(head.length + ends[0][1].length), path);
  const prefix = /^_ZNr?V?K?[RO]?(.+)$/s.exec(head)?.[1];
  if (prefix === undefined) return undefined;
  const isUnscoped =
    path.length === 1 || (path.length === 2 && path[0].tag === TAG.namespace && path[0].name === 'std');
  return isUnscoped ? prefix : `N${prefix}E`;
}

/** Matches, without consuming it, the member's name where the end of the name, arguments or an ABI tag follow. */
function memberPattern(memberName: string, className: string): RegExp | undefined {
  const name = withoutTemplateArguments(memberName);
  let spelling: string;
  if (name.startsWith('~')) spelling = 'D[0-5]';
  else if (name === withoutTemplateArguments(className)) spelling = 'C[1-5]';
  else if (name === 'operator()') spelling = 'cl';
  else if (name === 'operator=') spelling = 'aS';
  else if (/^\w+$/.test(name) && name !== 'operator') spelling = sourceName(name);
  else return undefined;
  return new RegExp(`(?=(${spelling})[EIB])`, 'g');
}

function isCompleteScope(head: string): boolean {
  return /::probe\(\)( const)?( volatile)?( &&?)?$/.test(demangle(`${head}5probeEv`));
}

/** `_ZZ4mainEN5Local1fE_0v` is a member of `Z4mainE5Local_0`. */
function localClass(head: string, tail: string, path: readonly Entry[]): string | undefined {
  const names = path.slice(path.findLastIndex(isFunction) + 1).map((scope) => sourceName(nameOf(scope) ?? ''));
  const classes = names.join('');
  const owner = /^_Z(Z.+E)Nr?V?K?[RO]?$/s.exec(head.slice(0, -classes.length))?.[1];
  const discriminator = /^E(_\d|__\d+_|)/.exec(tail)?.[1];
  if (owner === undefined || discriminator === undefined || !head.endsWith(classes)) return undefined;
  return `${owner}${names.length > 1 ? `N${classes}E` : classes}${discriminator}`;
}
