// The command that gives a trial's result again from its records, in a form that is safe to paste into a shell.
import { native } from '../files/paths.js';
import { DEFAULT_POLICY } from '../options.js';
import { printable } from '../support/text.js';
import type { HardenFlags } from './harden-flags.js';

export function repeatingCommand(operands: readonly string[], flags: HardenFlags): string {
  const { recursive, verify, onFailure, strict, debug, omitNames, debuginfod, debugFile, ignore, profile } = flags;
  const switches = {
    recursive,
    'close-tables': true,
    strict,
    debug,
    'omit-names': omitNames,
    debuginfod,
    'allow-partial-dwarf': flags.allowPartialDwarf,
  };
  const values = {
    verify: verify === DEFAULT_POLICY.verify ? undefined : verify,
    'on-failure': onFailure === DEFAULT_POLICY.onFailure ? undefined : onFailure,
    'debug-file': debugFile,
    ignore,
    profile,
  };
  return [
    'vtv-rewrite',
    ...Object.entries(switches).flatMap(([name, isSet]) => (isSet ? `--${name}` : [])),
    ...Object.entries(values).flatMap(([name, value]) =>
      [value ?? []].flat().map((each) => `--${name}${each.startsWith('-') ? '=' : ' '}${quote(each)}`),
    ),
    ...operands.map((path) => quote(/^(-|(check|inspect|explain)$)/.test(path) ? `./${path}` : path)),
  ].join(' ');
}

function quote(word: string): string {
  if (/^[\w%+,./:@-]+$/.test(word)) return word;
  if (printable(word) === word) return `'${word.replaceAll("'", "'\\''")}'`;
  const bytes = Buffer.from(native(word) as string).toString('latin1');
  return `$'${bytes.replace(/[^\w ./-]/g, (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, '0')}`)}'`;
}
