// The Itanium C++ ABI's mangling of types. A part that has appeared before is replaced by a numbered substitution,
// which is why mangled names cannot simply be joined.

/** Text that stands as it is, a sequence, a type that later parts may refer back to, or a qualified name. */
export type Term = string | readonly Term[] | { readonly compound: readonly Term[] } | QualifiedName;

export interface QualifiedName {
  readonly components: readonly Component[];
}

export interface Component {
  readonly name: string;
  readonly arguments?: readonly Term[];
}

const CHAR_STREAM = 'IcSt11char_traitsIcEE';

/** Keyed by what they abbreviate, as it is written with no numbered substitutions. */
const ABBREVIATIONS: ReadonlyMap<string, string> = new Map([
  ['3std', 'St'],
  ['St9allocator', 'Sa'],
  ['St12basic_string', 'Sb'],
  ['SbIcSt11char_traitsIcESaIcEE', 'Ss'],
  [`St13basic_istream${CHAR_STREAM}`, 'Si'],
  [`St13basic_ostream${CHAR_STREAM}`, 'So'],
  [`St14basic_iostream${CHAR_STREAM}`, 'Sd'],
]);

/** `std::ios_base::failure` has an ABI tag in one of libstdc++'s two ABIs. */
const TAGGED_CLASS = '8ios_base7failure';

export function sourceName(name: string): string {
  return `${Buffer.byteLength(name)}${name}`;
}

/** Undefined if the name depends on which ABI of the library was used. */
export function encode(term: Term): string | undefined {
  const text = write(term, []);
  return text.includes(TAGGED_CLASS) ? undefined : text;
}

/** `seen` lists the candidates for substitution so far. Without it, none is made: that spelling is their key. */
function write(term: Term, seen?: string[]): string {
  if (typeof term === 'string') return term;
  if ('components' in term) return writeName(term, seen);
  if (!('compound' in term)) return term.map((part) => write(part, seen)).join('');
  const key = write(term.compound);
  if (!seen) return key;
  if (seen.includes(key)) return substitution(seen.indexOf(key));
  const text = write(term.compound, seen);
  seen.push(key);
  return text;
}

function substitution(index: number): string {
  return `S${index === 0 ? '' : (index - 1).toString(36).toUpperCase()}_`;
}

function writeName({ components }: QualifiedName, seen?: string[]): string {
  // A template's name and its arguments are separate steps, and each step ends a prefix that can be substituted.
  const steps = components.flatMap((component): Term[] => {
    const name = sourceName(component.name);
    return component.arguments ? [name, ['I', component.arguments, 'E']] : [name];
  });
  const keys: string[] = [];
  for (const step of steps) {
    const key = (keys.at(-1) ?? '') + write(step);
    keys.push(ABBREVIATIONS.get(key) ?? key);
  }
  const isAbbreviation = (key: string): boolean => /^S[a-z]$/.test(key);
  const known = keys.findLastIndex((key) => isAbbreviation(key) || seen?.includes(key));
  let text = known < 0 ? '' : isAbbreviation(keys[known]) ? keys[known] : substitution(seen!.indexOf(keys[known]));
  if (known === keys.length - 1) return text;
  if (!seen) text = keys[keys.length - 1];
  for (let index = known + 1; seen && index < steps.length; index++) {
    text += write(steps[index], seen);
    seen.push(keys[index]);
  }
  return components.length > (keys[0] === 'St' ? 2 : 1) ? `N${text}E` : text;
}
