// Globs as in Clang's ignore lists. Unlike a shell's, `*` also matches `/` and `::`.

const TOKEN = /\\.|\*+|\[[!^]?[^\]]+\]|\{[^{}]*,[^{}]*\}|./gsu;

/** C++ names are full of brackets and stars, so a pattern also matches its own text. */
export function compileGlob(pattern: string): (text: string) => boolean {
  const expression = new RegExp(`^${translate(pattern)}$`, 'su');
  return (text) => text === pattern || expression.test(text);
}

export function escapeGlob(text: string): string {
  return text.replace(/[\\*?[{]/g, '\\$&');
}

function translate(pattern: string): string {
  return pattern.replace(TOKEN, (token) => {
    if (token.startsWith('*')) return '.*';
    if (token === '?') return '.';
    if (token.length > 1 && token.startsWith('\\')) return quote(token.slice(1));
    if (token.length > 1 && token.startsWith('[')) return `(?:${quote(token)}|${translateSet(token.slice(1, -1))})`;
    if (token.length > 1 && token.startsWith('{'))
      return `(?:${token.slice(1, -1).split(',').map(translate).join('|')})`;
    return quote(token);
  });
}

function translateSet(set: string): string {
  const isNegated = /^[!^]./su.test(set);
  const members = set
    .slice(isNegated ? 1 : 0)
    .replace(/(.)-(.)|./gsu, (single, low?: string, high?: string) =>
      low && high ? (low <= high ? `${quote(low)}-${quote(high)}` : '') : quote(single),
    );
  return `[${isNegated ? '^' : ''}${members}]`;
}

function quote(text: string): string {
  return text.replace(/\W/gsu, (character) => `\\u{${character.codePointAt(0)!.toString(16)}}`);
}
