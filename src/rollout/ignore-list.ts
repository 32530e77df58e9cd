// Lists of calls to leave unchecked, in the manner of Clang's sanitizer ignore lists.
import { parseSignature } from '../support/signatures.js';
import type { CallDescription } from '../options.js';
import { getOrCreate } from '../support/collections.js';
import { demangle } from '../support/demangle.js';
import { InputError } from '../support/errors.js';
import { compileGlob } from './glob.js';
import { linesOf } from '../support/text-files.js';

export interface IgnoreRule {
  /** The list's name and the line, as in `vtv.ignore:3`. */
  readonly origin: string;
  readonly text: string;
}

/** Every spelling by which a rule may name a call. */
interface Spellings {
  readonly address: number;
  readonly fun: readonly string[];
  readonly type: readonly string[];
  readonly src: readonly string[];
}

interface Rule extends IgnoreRule {
  readonly matches: (call: Spellings) => boolean;
}

/** The sections that apply. A list that is shared with Clang may have others, for its other sanitizers. */
const SECTIONS = ['vtv', 'cfi', 'cfi-vcall'];
const LONGEST_QUOTE = 60;

export class IgnoreList {
  private readonly rules: Rule[] = [];
  private readonly matched = new Set<Rule>();
  private readonly functionSpellings = new Map<string, string[]>();

  /** Adds the rules of one list. Throws `InputError`, naming the line, if one cannot be understood. */
  add(contents: Uint8Array | string, name = 'ignore list'): this {
    let applies = true;
    let number = 0;
    for (const line of linesOf(contents)) {
      number++;
      const text = line.replace(/(^|\s)#.*/s, '').trim();
      const section = /^\[(.*)\]$/s.exec(text)?.[1];
      if (section !== undefined) applies = section.split('|').some((each) => SECTIONS.some(compileGlob(each.trim())));
      else if (applies && text !== '') {
        this.rules.push({ origin: `${name}:${number}`, text, matches: parseRule(text, number) });
      }
    }
    return this;
  }

  /** For the `exempt` option of `harden` and `inspect`. */
  readonly exempt = (call: CallDescription): string | undefined => {
    const spellings: Spellings = {
      address: call.address,
      fun: call.symbols.flatMap((symbol) => getOrCreate(this.functionSpellings, symbol, () => spellFunction(symbol))),
      type: call.classes.flatMap(({ name, mangledName }) => [name, mangledName]),
      src: call.sourceFile === undefined ? [] : spellPath(call.sourceFile),
    };
    const rules = this.rules.filter(({ matches }) => matches(spellings));
    for (const rule of rules) this.matched.add(rule);
    return rules.length > 0 ? `exempted by the rule ${rules[0].text}` : undefined;
  };

  /** The rules that have matched no call so far. */
  unmatchedRules(): IgnoreRule[] {
    return this.rules.filter((rule) => !this.matched.has(rule)).map(({ origin, text }) => ({ origin, text }));
  }
}

/** The compiler's clones and parts of a function, such as `.cold` and `.isra.0`, answer to its name. */
function withoutCloneSuffix(symbol: string): string {
  return symbol.replace(/(?<=.)\..*/s, '');
}

function parseRule(text: string, line: number): Rule['matches'] {
  const refuse = (advice: string): InputError =>
    new InputError(`line ${line}: cannot read "${text.slice(0, LONGEST_QUOTE)}": ${advice}`);
  if (text.includes('\ufffd') || text.includes('\0')) throw refuse('save the list as UTF-8');
  const [, prefix = 'addr', pattern] = /^(?:(fun|type|src|addr)\s*:\s*)?(.*)$/is.exec(text)!;
  const kind = prefix.toLowerCase() as 'fun' | 'type' | 'src' | 'addr';
  if (kind === 'addr') {
    // objdump prints addresses with no 0x, but a bare word could be anything.
    const digits = pattern !== text || /^0x/i.test(text) ? /^(?:0x)?([\da-f]+)$/i.exec(pattern)?.[1] : undefined;
    if (!digits) throw refuse('a rule is fun:, type: or src: and a pattern, or addr: and a hex address');
    return ({ address }) => address === parseInt(digits, 16);
  }
  if (pattern === '') throw refuse('the pattern is missing');
  const matches = compileGlob(kind === 'src' ? pattern.replace(/^\.\//, '') : pattern);
  return (call) => call[kind].some(matches);
}

/** Mangled, demangled, and demangled with no parameters. */
function spellFunction(symbol: string): string[] {
  const original = withoutCloneSuffix(symbol);
  const signature = parseSignature(original);
  const bare = signature ? [[signature.scope, signature.name].filter((part) => part !== '').join('::')] : [];
  return [...new Set([symbol, original, demangle(symbol), demangle(original), ...bare])];
}

/** The path and each of its tails, so that a list need not know where the project was built. */
function spellPath(path: string): string[] {
  return path.split('/').map((_, index, parts) => parts.slice(index).join('/'));
}
