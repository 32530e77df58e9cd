import type { Argv, CommandModule } from 'yargs';
import { concerning, type FileError } from '../files/errors.js';
import { describeUnfinishedTrial, trialsCovering } from '../files/trial-folders.js';
import { formatCalls, formatExceptions, formatPolicy } from '../report/summary.js';
import type { CheckResult } from '../rollout/check.js';
import type { GateOptions } from '../rollout/gate.js';
import { InputError } from '../support/errors.js';
import { isPackage } from '../tree/archives.js';
import {
  DEBUGINFOD_OPTION,
  IGNORE_OPTION,
  operandsOf,
  RECURSIVE_OPTION,
  SWITCH,
  THREADS_OPTION,
  THRESHOLD_OPTIONS,
  PARTIAL_DWARF_OPTION,
} from './arguments.js';
import { fail, reportFailure, UsageError } from './failures.js';
import { openOperand } from './operands.js';
import { printError, printJson, printLines } from './terminal.js';

interface CheckFlags extends GateOptions {
  readonly recursive?: boolean;
  readonly ignore?: readonly string[];
  readonly debuginfod?: boolean;
  readonly allowPartialDwarf?: boolean;
  readonly threads?: number;
  readonly json?: boolean;
  readonly quiet?: boolean;
}

type Finding = { readonly file: string } & (CheckResult | { readonly status: 'refused'; readonly problem: string });

const USAGE = `Usage: $0 check [options] FILE...
       $0 check [options] --recursive FOLDER...

Exits 0 only if every file is hardened, intact, and stops violations. In a folder, files with no virtual call pass, but some file must be hardened. A .deb, a wheel or an OCI image is checked as a folder.`;

export const checkCommand: CommandModule<object, CheckFlags> = {
  command: 'check',
  describe: 'Say whether files are hardened, how, and whether they are intact',
  builder: (yargs: Argv) =>
    yargs.usage(USAGE).options({
      json: { ...SWITCH, describe: 'Print a JSON array, with an object for each file' },
      ...THRESHOLD_OPTIONS,
      'allow-logging': { ...SWITCH, describe: 'Pass files that only log or record' },
      recursive: RECURSIVE_OPTION,
      ignore: { ...IGNORE_OPTION, describe: 'Let a file in a folder pass if this list names all its calls' },
      debuginfod: DEBUGINFOD_OPTION,
      'allow-partial-dwarf': PARTIAL_DWARF_OPTION,
      threads: THREADS_OPTION,
    }),
  async handler(args) {
    const paths = operandsOf(args, 'command');
    if (paths.length === 0) throw new UsageError('name a file to check; a file called "check" is given as ./check');
    const trees = args.recursive ? paths : paths.filter(isPackage);
    const misplaced = (['ignore', 'debuginfod', 'allow-partial-dwarf', 'threads'] as const).find(
      (flag) => args[flag] !== undefined,
    );
    if (misplaced && trees.length === 0)
      throw new UsageError(`check takes --${misplaced} only with --recursive, or for a package`);
    const findings = trees.length > 0 ? await (await import('./trees.js')).checkTrees(trees, args) : [];
    for (const path of paths) if (!trees.includes(path)) findings.push(await checkFile(path, args));
    if (args.json) printJson(findings);
  },
};

async function checkFile(file: string, { json, quiet, ...gate }: CheckFlags): Promise<Finding> {
  const { checkElf } = await import('../rollout/check.js');
  const { ElfFile } = await import('../elf/file.js');
  try {
    const result = await concerning(file, async () => {
      const [trial] = trialsCovering(file);
      if (trial !== undefined) throw new InputError(describeUnfinishedTrial(trial));
      return checkElf(new ElfFile((await openOperand(file)).contents), gate);
    });
    const isIntact = result.status === 'intact';
    if (!json && !(quiet && isIntact)) printLines(describe(file, result));
    if (isIntact && result.problem) printError(`${file}: ${result.problem}`);
    if (result.problem) fail();
    return { file, ...result };
  } catch (error) {
    reportFailure(error);
    return { file, status: 'refused', problem: (error as FileError).reason };
  }
}

function describe(file: string, result: CheckResult): string[] {
  if (result.status === 'not-hardened') return [`${file}: not hardened`];
  const { toolVersion, policy, calls } = result;
  const state = result.status === 'intact' ? 'and intact' : `but damaged: ${result.problem}`;
  return [
    `${file}: hardened ${state}`,
    ...(policy && calls
      ? [
          `  vtv-rewrite ${toolVersion} ${formatPolicy(policy)}`,
          `  ${formatCalls(calls)}`,
          `  ${formatExceptions(calls)}`,
        ]
      : []),
  ];
}
