// Reads types as compilers spell them in names, for templates whose parameters DWARF leaves out. The spelling shows
// neither packs nor the types of numbers, so only library templates that are known to have neither are read.
import type { Component, Term } from './encode.js';

const BUILTINS: Readonly<Record<string, string>> = {
  void: 'v',
  bool: 'b',
  char: 'c',
  'char signed': 'a',
  'char unsigned': 'h',
  short: 's',
  'short unsigned': 't',
  '': 'i',
  unsigned: 'j',
  long: 'l',
  'long unsigned': 'm',
  'long long': 'x',
  'long long unsigned': 'y',
  __int128: 'n',
  '__int128 unsigned': 'o',
  float: 'f',
  double: 'd',
  'double long': 'e',
  wchar_t: 'w',
  char8_t: 'Du',
  char16_t: 'Ds',
  char32_t: 'Di',
  'decltype(nullptr)': 'Dn',
};

const PLAIN_TEMPLATES = new RegExp(
  '^(basic_\\w+|char_traits|allocator|[io]streambuf_iterator|ctype|codecvt|collate|messages|numpunct|' +
    '(num|money|time)_(get|put)|vector|list|deque|set|map|pair|less|default_delete|(unique|shared|weak)_ptr)$',
);

/** GCC says `long unsigned int` where Clang says `unsigned long`. */
export function builtinCode(spelling: string): string | undefined {
  const words = spelling.split(' ').filter((word) => word !== 'int');
  const key = words.sort().join(' ');
  return spelling !== '' && Object.hasOwn(BUILTINS, key) ? BUILTINS[key] : undefined;
}

/** Splits at the separators that are outside all brackets. */
function split(text: string, separator: string): string[] {
  const parts: string[] = [];
  let [start, depth] = [0, 0];
  for (let index = 0; index < text.length; index++) {
    if ('<('.includes(text[index])) depth++;
    else if ('>)'.includes(text[index])) depth--;
    else if (depth === 0 && text.startsWith(separator, index)) {
      parts.push(text.slice(start, index));
      start = index + separator.length;
    }
  }
  return [...parts, text.slice(start)].map((part) => part.trim());
}

/** The template arguments in an unqualified name, or undefined if it is not a template's. */
export function spelledArguments(name: string): string[] | undefined {
  const list = /^[^<]*<(.*)>$/s.exec(name)?.[1];
  return list === undefined ? undefined : list.trim() === '' ? [] : split(list, ',');
}

export function readComponent(spelling: string, isInStd: boolean): Component | undefined {
  if (spelling === '(anonymous namespace)') return ANONYMOUS_NAMESPACE;
  const name = /^([A-Za-z_]\w*)(<|$)/.exec(spelling)?.[1];
  if (name === undefined) return undefined;
  if (name === spelling) return { name };
  const terms = isInStd && PLAIN_TEMPLATES.test(name) ? spelledArguments(spelling)?.map(readType) : undefined;
  return terms?.every((term) => term !== undefined) ? { name, arguments: terms } : undefined;
}

export const ANONYMOUS_NAMESPACE: Component = { name: '_GLOBAL__N_1' };

function readType(spelling: string): Term | undefined {
  const wrap = (code: string, inner: string): Term | undefined => {
    const term = readType(inner.trim());
    return term && { compound: [code, term] };
  };
  if (spelling.endsWith('*')) return wrap('P', spelling.slice(0, -1));
  if (/[ *]const$/.test(spelling)) return wrap('K', spelling.slice(0, -'const'.length));
  if (spelling.startsWith('const ')) return wrap('K', spelling.slice('const'.length));
  const builtin = builtinCode(spelling);
  if (builtin !== undefined) return builtin;
  const parts = split(spelling, '::');
  const components = parts.map((part) => readComponent(part, parts[0] === 'std'));
  return components.every((component) => component !== undefined) ? { components } : undefined;
}
