import type { Argv, CommandModule } from 'yargs';
import { DEFAULT_POLICY, FAILURE_MODES, type Policy, VERIFY_MODES } from '../options.js';
import {
  DEBUG_FILE_OPTION,
  DEBUGINFOD_OPTION,
  IGNORE_OPTION,
  last,
  operandsOf,
  pathOption,
  PROFILE_OPTIONS,
  RECURSIVE_OPTION,
  SWITCH,
  THREADS_OPTION,
  THRESHOLD_OPTIONS,
  PARTIAL_DWARF_OPTION,
} from './arguments.js';
import type { HardenFlags } from './harden-flags.js';
import { planJobs } from './jobs.js';

const OPTIONS = {
  recursive: RECURSIVE_OPTION,
  output: { ...pathOption('output', 'Write to this file or folder, and leave the input alone'), alias: 'o' },
  report: pathOption('report', 'Write a JSON report to this file or folder; - is standard output'),
  verify: {
    choices: VERIFY_MODES,
    requiresArg: true,
    coerce: last<Policy['verify']>,
    default: DEFAULT_POLICY.verify,
    describe: 'When the run time starts and is sealed; none leaves the file as it is',
  },
  'on-failure': {
    choices: FAILURE_MODES,
    requiresArg: true,
    coerce: last<Policy['onFailure']>,
    default: DEFAULT_POLICY.onFailure,
    describe:
      "What a violation does; report runs the program's SIGABRT handler, and log writes each site once and goes on",
  },
  strict: { ...SWITCH, describe: 'Also refuse function tables that are built at run time' },
  debug: { ...SWITCH, describe: 'Make the program trace its sets and each check' },
  trial: {
    type: 'string',
    requiresArg: true,
    coerce: last<string>,
    describe: 'Record this shell command, harden by its records with --close-tables, and run it again',
  },
  record: { ...SWITCH, describe: 'Write a trial file that stops nothing, and records its calls in VTV_LOGS_DIR' },
  ...PROFILE_OPTIONS,
  'omit-names': { ...SWITCH, describe: "Leave the functions' names out of the violation messages, and of the file" },
  ignore: IGNORE_OPTION,
  ...THRESHOLD_OPTIONS,
  counts: { ...SWITCH, describe: 'Print calls found and checked, set sizes and unused map variables' },
  'debug-file': DEBUG_FILE_OPTION,
  debuginfod: DEBUGINFOD_OPTION,
  'allow-partial-dwarf': PARTIAL_DWARF_OPTION,
  threads: THREADS_OPTION,
} as const;

export const hardenCommand: CommandModule<object, HardenFlags> = {
  command: '$0',
  describe: false,
  builder: (yargs: Argv) =>
    yargs
      .options(OPTIONS)
      .check(({ record, profile }) => !(record && profile) || 'Give --record or --profile, not both.')
      .check((args) => !(args.record && args['close-tables']) || 'Give --record or --close-tables, not both.')
      .epilogue('Exit status: 0 on success, 1 if a file is refused or a trial fails, 2 for wrong usage.'),
  async handler(args) {
    const operands = operandsOf(args, 'nothing');
    if (args.trial !== undefined) return (await import('./trial-command.js')).hardenByTrial(operands, args.trial, args);
    if (args.recursive) return (await import('./trees.js')).hardenTrees(operands, args);
    const jobs = planJobs(operands, args);
    const { hardenFiles } = await import('./harden-files.js');
    await hardenFiles(jobs, args);
  },
};
