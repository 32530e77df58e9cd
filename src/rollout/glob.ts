// Globs as in Clang's ignore lists. Unlike a shell's, `*` also matches `/` and `::`. A regular expression would
// backtrack, for hours on a long name and a few stars, so each step instead takes all the places that the last reached.
import { unique } from '../support/collections.js';

/** From the places in the text where it may start to those where it may end. Both are in order. */
type Step = (text: string, starts: readonly number[]) => number[];

const TOKEN = /\\.|\*+|\[[!^]?[^\]]{1,1000}\]|\{[^{},]*,[^{}]*\}|[^\\*?[{]+|./gsu;

/** C++ names are full of brackets and stars, so a pattern also matches its own text. */
export function compileGlob(pattern: string): (text: string) => boolean {
  const match = compile(pattern);
  return (text) => text === pattern || match(text, [0]).at(-1) === text.length;
}

export function escapeGlob(text: string): string {
  return text.replace(/[\\*?[{]/g, '\\$&');
}

function compile(pattern: string): Step {
  const steps = (pattern.match(TOKEN) ?? []).map(compileToken);
  return (text, starts) => {
    let places = [...starts];
    for (let index = 0; index < steps.length && places.length > 0; index++) places = steps[index](text, places);
    return places;
  };
}

function compileToken(token: string): Step {
  if (token.startsWith('*')) return anything;
  if (token === '?') return oneCharacter(() => true);
  if (token.length === 1) return literal(token);
  if (token.startsWith('\\')) return literal(token.slice(1));
  if (token.startsWith('[')) return anyOf([literal(token), oneCharacter(compileSet(token.slice(1, -1)))]);
  return token.startsWith('{') ? anyOf(token.slice(1, -1).split(',').map(compile)) : literal(token);
}

function anything(text: string, [first]: readonly number[]): number[] {
  const ends: number[] = [];
  for (let end = first; end <= text.length; end += widthAt(text, end)) ends.push(end);
  return ends;
}

function literal(expected: string): Step {
  return (text, starts) =>
    starts.filter((start) => text.startsWith(expected, start)).map((start) => start + expected.length);
}

function oneCharacter(accepts: (code: number) => boolean): Step {
  return (text, starts) =>
    starts
      .filter((start) => start < text.length && accepts(text.codePointAt(start)!))
      .map((start) => start + widthAt(text, start));
}

function anyOf(steps: readonly Step[]): Step {
  return (text, starts) => unique(steps.flatMap((step) => step(text, starts))).sort((a, b) => a - b);
}

function widthAt(text: string, place: number): number {
  return (text.codePointAt(place) ?? 0) > 0xffff ? 2 : 1;
}

function compileSet(set: string): (code: number) => boolean {
  const isNegated = /^[!^]./su.test(set);
  const ranges = [...set.slice(isNegated ? 1 : 0).matchAll(/(.)(?:-(.))?/gsu)].map(([, low, high = low]) => ({
    low: low.codePointAt(0)!,
    high: high.codePointAt(0)!,
  }));
  return (code) => ranges.some(({ low, high }) => code >= low && code <= high) !== isNegated;
}
