// Flags and operands that several commands share.
import type { Options } from 'yargs';
import { UsageError } from './failures.js';

/** Takes no value: yargs would otherwise read `--strict=yes` as false. */
export const SWITCH = { type: 'boolean', nargs: 0 } as const;

/** As with compilers, the last of a repeated flag wins. */
export function last<T>(value: T | T[]): T {
  return Array.isArray(value) ? value.at(-1)! : value;
}

export function pathOption(flag: string, describe: string): Options & { coerce: (value: string | string[]) => string } {
  const coerce = (value: string | string[]): string => {
    if (last(value) === '') throw new UsageError(`--${flag} needs a file name`);
    return last(value);
  };
  return { type: 'string', requiresArg: true, describe, coerce };
}

export const RECURSIVE_OPTION = {
  ...SWITCH,
  alias: 'r',
  describe: 'Take every x86-64 program and library below a folder',
} as const;

export const IGNORE_OPTION = {
  type: 'string',
  requiresArg: true,
  coerce: (value: string | string[]): string[] => [value].flat(),
  describe: 'Leave the calls that this list names unchecked; may be repeated',
} as const;

export const THREADS_OPTION = {
  type: 'string',
  requiresArg: true,
  describe: 'The most cores to use for a large file, or for a tree',
  coerce(value: string | string[]): number {
    const text = last(value);
    if (!/^[1-9]\d{0,3}$/.test(text)) throw new UsageError(`--threads needs a number from 1 to 9999, not "${text}"`);
    return Number(text);
  },
} as const;

export const DEBUG_FILE_OPTION = {
  ...pathOption('debug-file', 'Read DWARF from this file, which may be a .dwp'),
  conflicts: 'recursive',
};

export const DEBUGINFOD_OPTION = {
  ...SWITCH,
  describe: 'Fetch missing DWARF from the servers in DEBUGINFOD_URLS',
} as const;

export const PARTIAL_DWARF_OPTION = {
  ...SWITCH,
  describe: 'Go on without DWARF that is past a limit, instead of refusing the file',
} as const;

function percentOption(flag: string, describe: string): Options & { coerce: (value: string | string[]) => number } {
  const coerce = (value: string | string[]): number => {
    const percent = Number(/^(\d+(?:\.\d+)?)%?$/.exec(last(value))?.[1]);
    if (!(percent <= 100)) throw new UsageError(`--${flag} needs a number from 0 to 100, not "${last(value)}"`);
    return percent;
  };
  return { type: 'string', requiresArg: true, describe, coerce };
}

export const THRESHOLD_OPTIONS = {
  'min-coverage': percentOption('min-coverage', 'Fail unless this percentage of the virtual calls is checked'),
  'min-class': percentOption('min-class', 'Fail unless this percentage of the checked calls is at class strength'),
  'max-table': percentOption(
    'max-table',
    'Fail if more than this percentage of the checked calls is at table strength',
  ),
} as const;

export const PROFILE_OPTIONS = {
  'close-tables': { ...SWITCH, describe: 'Refuse tables on the heap, except where the code or a profile needs them' },
  profile: { ...IGNORE_OPTION, describe: 'Use the records in this file or folder; may be repeated' },
} as const;

/** The words that are no flags, those after `--` included. yargs's own positionals would lose these. */
export function operandsOf(args: { _: readonly (string | number)[] }, after: 'command' | 'nothing'): string[] {
  return args._.slice(after === 'command' ? 1 : 0).map(String);
}
