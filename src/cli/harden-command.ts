import type { Argv, CommandModule } from 'yargs';
import { DEFAULT_POLICY, FAILURE_MODES, type Policy, VERIFY_MODES } from '../options.js';
import { last, MIN_COVERAGE_OPTION, operandsOf, pathOption, SWITCH } from './arguments.js';
import { UsageError } from './failures.js';
import type { HardenFlags } from './harden-files.js';
import { planJobs } from './jobs.js';

const OPTIONS = {
  output: { ...pathOption('output', 'Write to this file or folder, and leave the input alone'), alias: 'o' },
  report: pathOption('report', 'Write a JSON report to this file or folder; - is standard output'),
  verify: {
    choices: VERIFY_MODES,
    requiresArg: true,
    coerce: last<Policy['verify']>,
    default: DEFAULT_POLICY.verify,
    describe: 'When the sets are built and sealed; none leaves the file as it is',
  },
  'on-failure': {
    choices: FAILURE_MODES,
    requiresArg: true,
    coerce: last<Policy['onFailure']>,
    default: DEFAULT_POLICY.onFailure,
    describe: 'What a violation does; log reports each site once and goes on',
  },
  strict: { ...SWITCH, describe: 'Also refuse function tables that are built at run time' },
  debug: { ...SWITCH, describe: 'Make the program trace each registration and check' },
  ignore: {
    type: 'string',
    requiresArg: true,
    coerce: (value: string | string[]): string[] => [value].flat(),
    describe: 'Leave the calls that this list names unchecked; may be repeated',
  },
  'min-coverage': MIN_COVERAGE_OPTION,
  counts: { ...SWITCH, describe: 'Print calls found and checked, set sizes and unused map variables' },
  'debug-file': pathOption('debug-file', 'Read DWARF from this file'),
  threads: {
    type: 'string',
    requiresArg: true,
    coerce: parseThreads,
    describe: 'The most threads to analyse a large file with',
  },
} as const;

function parseThreads(value: string | string[]): number {
  const text = last(value);
  if (!/^[1-9]\d{0,3}$/.test(text)) throw new UsageError(`--threads needs a number from 1 to 9999, not "${text}"`);
  return Number(text);
}

export const hardenCommand: CommandModule<object, HardenFlags> = {
  command: '$0',
  describe: false,
  builder: (yargs: Argv) =>
    yargs.options(OPTIONS).epilogue('Exit status: 0 on success, 1 if a file is refused, 2 for wrong usage.'),
  async handler(args) {
    const jobs = planJobs(operandsOf(args, 'nothing'), args);
    const { hardenFiles } = await import('./harden-files.js');
    await hardenFiles(jobs, args);
  },
};
