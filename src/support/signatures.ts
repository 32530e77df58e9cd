// Takes a demangled function name apart. Types stay text, as they are only ever compared with demangled class names.
import { demangle } from './demangle.js';

export interface Signature {
  /** The class or namespace; a mangled name does not say which. Empty for the global one. */
  readonly scope: string;
  readonly name: string;
  readonly parameters: readonly string[];
  /** True if only a non-static member can have this name: it is const, say, or a constructor. */
  readonly isMember: boolean;
  readonly isConstructorOrDestructor: boolean;
  /** True for a compiler's clone, which need not take the arguments that its name says. */
  readonly isClone: boolean;
  /** True for GCC's one body for all of a constructor's variants, which takes a flag and a VTT after `this`. */
  readonly isUnified: boolean;
}

/** These suffixes only make a name unique. */
const HARMLESS_SUFFIX = /\.(lto_priv|localalias|llvm|__uniq)(\.\d+)?/g;
const OPENING = '<({[';
const CLOSING = '>)}]';

export function parseSignature(symbol: string): Signature | undefined {
  if (!/^_Z[^TG]/.test(symbol)) return undefined;
  const [mangled, ...suffixes] = symbol.replace(HARMLESS_SUFFIX, '').split('.');
  const [, head, qualifiers] = /^(.*\))((?: const| volatile| ?&&?)*)$/s.exec(demangle(mangled)) ?? [];
  const opening = head ? openingParenthesis(head) : -1;
  if (opening <= 0) return undefined;
  const qualifiedName = head.slice(0, opening);
  // A function that returns a pointer to a function is spelt inside out.
  if (qualifiedName.endsWith(')') && !qualifiedName.endsWith('operator()')) return undefined;
  const path = splitOutermost(qualifiedName, '::');
  const name = path.pop()!;
  const plain = (part: string): string => part.replace(/[<[].*/s, '');
  const isConstructorOrDestructor = path.length > 0 && plain(name).replace('~', '') === plain(path.at(-1)!);
  const list = head.slice(opening + 1, -1);
  return {
    scope: path.join('::'),
    name,
    parameters: list === '' ? [] : splitOutermost(list, ', '),
    isMember: qualifiers !== '' || isConstructorOrDestructor,
    isConstructorOrDestructor,
    isClone: suffixes.length > 0,
    isUnified: isConstructorOrDestructor && /[CD]4[EI]/.test(mangled),
  };
}

/** A function's name without its parameters and template arguments, for messages. */
export function shortName(symbol: string): string {
  const signature = parseSignature(symbol);
  if (!signature) return demangle(symbol);
  const parts = [...splitOutermost(signature.scope, '::'), signature.name].filter((part) => part !== '');
  return parts.map((part) => (part.startsWith('operator') ? part : part.replace(/<.*>/s, '<>'))).join('::');
}

function openingParenthesis(head: string): number {
  for (let position = head.length - 1, depth = 0; position >= 0; position--) {
    if (head[position] === ')') depth++;
    else if (head[position] === '(' && --depth === 0) return position;
  }
  return -1;
}

function splitOutermost(text: string, separator: string): string[] {
  const parts: string[] = [];
  let start = 0;
  for (let position = 0, depth = 0; position < text.length; position++) {
    const character = text[position];
    const operator = character === 'o' && /^operator ?([<>]{1,2}=?>?|->\*?)/.exec(text.slice(position, position + 12));
    if (operator) position += operator[0].length - 1;
    else if (OPENING.includes(character)) depth++;
    else if (CLOSING.includes(character)) depth--;
    else if (depth === 0 && text.startsWith(separator, position)) {
      parts.push(text.slice(start, position));
      start = position + separator.length;
    }
  }
  return [...parts, text.slice(start)];
}

/** Undefined unless the type is the specialisation of a template, and is spelt without a scope. */
export function templateArgumentsOf(type: string): string[] | undefined {
  const list = splitOutermost(type, '::').length === 1 ? /^\w+<(.*?) ?>$/s.exec(type)?.[1] : undefined;
  return list === undefined ? undefined : splitOutermost(list, ', ');
}

/** The class that a pointer or reference parameter refers to. */
export function pointeeOf(parameter: string): string | undefined {
  return /^(.*?)(?: const)?(?: volatile)?(?:\*|&&?)(?: const| restrict)*$/s.exec(parameter)?.[1];
}

/** Whether a parameter is too narrow, or of the wrong kind, to carry an object's address. */
export function cannotHoldAddress(parameter: string): boolean {
  return /^(bool|wchar_t|char\d+_t|((un)?signed )?(char|short|int))$/.test(parameter);
}

/** How many integer registers a parameter may take. A name alone does not show a class's size, or that it is one. */
export function registerCounts(parameter: string): number[] {
  if (/^(float|(long )?double|__float128)$/.test(parameter)) return [0];
  if (parameter.includes('::*') || parameter.includes('__int128')) return [0, 1, 2];
  const isWord = cannotHoldAddress(parameter) || /^(unsigned )?long( long)?$/.test(parameter) || pointeeOf(parameter);
  return isWord ? [1] : [0, 1, 2];
}
