import type { Argv, CommandModule } from 'yargs';
import { coverageShortfall, formatCalls, formatPolicy } from '../report/summary.js';
import type { CheckResult } from '../rollout/check.js';
import { MIN_COVERAGE_OPTION, operandsOf, SWITCH } from './arguments.js';
import { concerning, fail, type FileError, reportFailure, UsageError } from './failures.js';
import { readInput } from './input.js';
import { printError, printJson, printLines } from './terminal.js';

interface CheckFlags {
  readonly json?: boolean;
  readonly minCoverage?: number;
  readonly quiet?: boolean;
}

type Finding = { readonly file: string } & (CheckResult | { readonly status: 'refused'; readonly problem: string });

export const checkCommand: CommandModule<object, CheckFlags> = {
  command: 'check',
  describe: 'Say whether files are hardened, how, and whether they are intact',
  builder: (yargs: Argv) =>
    yargs.usage('Usage: $0 check [options] FILE...\n\nExits 0 only if every file is hardened and intact.').options({
      json: { ...SWITCH, describe: 'Print a JSON array, with an object for each file' },
      'min-coverage': MIN_COVERAGE_OPTION,
    }),
  async handler(args) {
    const paths = operandsOf(args, 'command');
    if (paths.length === 0) throw new UsageError('name a file to check; a file called "check" is given as ./check');
    const findings: Finding[] = [];
    for (const path of paths) findings.push(await checkFile(path, args));
    if (args.json) printJson(findings);
  },
};

async function checkFile(file: string, { json, minCoverage = 0, quiet }: CheckFlags): Promise<Finding> {
  const { check } = await import('../rollout/check.js');
  try {
    const result = await concerning(file, async () => check((await readInput(file)).bytes));
    const isIntact = result.status === 'intact';
    if (!json && !(quiet && isIntact)) printLines(describe(file, result));
    const shortfall = isIntact && coverageShortfall(result.calls, minCoverage);
    if (shortfall) printError(`${file}: ${shortfall}`);
    if (shortfall || !isIntact) fail();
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
    ...(policy && calls ? [`  vtv-rewrite ${toolVersion} ${formatPolicy(policy)}`, `  ${formatCalls(calls)}`] : []),
  ];
}
