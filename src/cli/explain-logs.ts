// What `explain` does: gathers the violations, finds each module, and prints what is known.
import { basename } from 'node:path';
import type { Evidence } from '../calls/model.js';
import { explain, explainFile } from '../operations/operations.js';
import { concerning, type FileError } from '../files/errors.js';
import { readTextFile } from '../files/input.js';
import type { Report } from '../report/model.js';
import { parseReport } from '../report/saved.js';
import { plural } from '../report/summary.js';
import type { Explanation, OtherBuild } from '../rollout/explain.js';
import { checkTextSize, decodeText } from '../support/text-files.js';
import { parseLogs, type Violation } from '../rollout/violations.js';
import { append, unique } from '../support/collections.js';
import { InputError } from '../support/errors.js';
import { UsageError } from './failures.js';
import { printJson, printLines, printWarning } from './terminal.js';

export interface ExplainFlags {
  readonly module?: string;
  readonly report?: string;
  readonly debugFile?: string;
  readonly debuginfod?: boolean;
  readonly allowPartialDwarf?: boolean;
  readonly json?: boolean;
  readonly rules?: boolean;
}

const STANDARD_INPUT = '-';

const MEANINGS: Readonly<Partial<Record<Evidence, string>>> = {
  dwarf: "the object's type is in the debug information",
  signature: "a mangled name gives the object's type",
  method: 'the object is `this` in a virtual function',
  constructor: 'the object comes from a constructor',
  flow: 'each object that gets there was just built, or has its class declared elsewhere',
  'shared-ptr': 'the call is part of the release of a `std::shared_ptr`',
  'std-function': 'the call copies or destroys what a `std::function` holds',
  catch: "a `catch` names the object's type",
  guard: 'the compiler compares the slot with a virtual function',
  'member-pointer': 'the call goes through a pointer to a member function',
  callee: 'the object is also passed to a function that says what it takes',
  'same-object': 'the same object takes another call that is known to be virtual',
  'no-tables': 'the module builds no function table that the call could be using',
  profile: 'recorded runs saw nothing but real vtables there',
  closed: 'nothing showed that the call needs a table that is built at run time, so it was closed',
  cast: 'a `dynamic_cast` names the class that it converts from',
  relative: "the call goes through one of Clang's relative vtables",
  conflicting: 'some signs speak for a virtual call, and some for a C function table',
  shape: 'the call only has the shape of a virtual call, and may use a C function table',
};

export async function explainLogs(operands: readonly string[], flags: ExplainFlags): Promise<void> {
  if (operands.length === 0 && process.stdin.isTTY) throw new UsageError('give a violation line or a log to explain');
  const byModule = new Map<string, Violation[]>();
  for (const violation of await readViolations(operands.length > 0 ? operands : [STANDARD_INPUT])) {
    append(byModule, violation.module, violation);
  }
  const report = flags.report === undefined ? undefined : await readReport(flags.report);
  const explanations: Explanation[] = [];
  for (const [module, violations] of byModule) {
    // Where the lines name several modules, the flags are for the one with the same file name.
    const isMeant = byModule.size === 1 || flags.module === undefined || basename(flags.module) === basename(module);
    const explained = await (isMeant
      ? explainModule(violations, flags, report)
      : explainModule(violations, { debuginfod: flags.debuginfod, allowPartialDwarf: flags.allowPartialDwarf }));
    const paths = { module: (isMeant && flags.module) || module, report: flags.report };
    warningsOfOtherBuilds(explained, paths).forEach((warning) => printWarning(warning));
    for (const explanation of explained) explanations.push(explanation);
  }
  if (flags.json) printJson(explanations);
  else if (flags.rules) printLines(unique(explanations.flatMap(({ rules }) => rules.slice(0, 1))));
  else printLines(explanations.flatMap((each, index) => [...(index > 0 ? [''] : []), ...describe(each)]));
}

async function readViolations(operands: readonly string[]): Promise<Violation[]> {
  const isLine = (operand: string): boolean => operand.includes('vtv: ');
  const texts: string[] = [];
  for (const operand of operands) {
    if (isLine(operand)) texts.push(operand);
    else if (operand === STANDARD_INPUT) texts.push(await concerning('standard input', readStandardInput));
    else texts.push(await concerning(operand, async () => decodeText(await readTextFile(operand))));
  }
  const violations = parseLogs(texts);
  if (violations.length > 0) return violations;
  const names = operands.map((each) => (isLine(each) ? 'the line' : each === STANDARD_INPUT ? 'standard input' : each));
  throw new InputError(`no violation in ${names.join(', ')}: one reads "vtv: invalid vptr 0x... at FILE+0x..."`);
}

async function readStandardInput(): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    checkTextSize((size += chunk.length));
    chunks.push(chunk);
  }
  return decodeText(Buffer.concat(chunks));
}

async function readReport(path: string): Promise<Report> {
  const bytes = await readTextFile(path);
  return concerning(path, () => parseReport(bytes));
}

async function explainModule(violations: Violation[], flags: ExplainFlags, report?: Report): Promise<Explanation[]> {
  const { module: path = violations[0].module, debugFile, debuginfod, allowPartialDwarf } = flags;
  let explanations: Explanation[];
  try {
    explanations = await concerning(path, () =>
      explainFile(violations, { path, debugFile, debuginfod, allowPartialDwarf, report }),
    );
  } catch (error) {
    if (flags.module !== undefined) throw error;
    // A log often comes from another machine, and still says something by itself.
    if (!report) printWarning(`${(error as FileError).message}; --module or --report would tell more`);
    return explain(violations, { report });
  }
  for (const { address, evidence, otherBuilds } of explanations) {
    if (!evidence && !otherBuilds.some(({ of }) => of === 'module'))
      printWarning(`${path}: no virtual call is at ${address}; is it the build that wrote the line?`);
  }
  return explanations;
}

function warningsOfOtherBuilds(
  explanations: readonly Explanation[],
  paths: Record<OtherBuild['of'], string | undefined>,
): string[] {
  const warnings = explanations.flatMap(({ module, build, otherBuilds, rules }) =>
    otherBuilds.map((other) => {
      const difference = other.build
        ? `is of another build, ${other.build}`
        : 'is from a version that recorded no build';
      const loss =
        rules.length > 0
          ? 'nothing is taken from it'
          : 'no rule is written; give that build with --module, or its --report';
      return `${paths[other.of]}: the ${other.of} ${difference}, and the line is from build ${build} of ${basename(module)}, so ${loss}`;
    }),
  );
  return unique(warnings);
}

function describeBuild({ build, otherBuilds }: Explanation): string {
  if (!build) return 'not in the line, so it cannot be compared with the file';
  const others = otherBuilds.map(({ of }) => `the ${of}`).join(' and ');
  return others ? `${build}; ${others} ${otherBuilds.length > 1 ? 'are' : 'is'} of another build` : build;
}

function describe(explanation: Explanation): string[] {
  const { module, address, count, source, vptr, found, evidence, rules } = explanation;
  const fields: [label: string, value: string | null | undefined][] = [
    ['build', describeBuild(explanation)],
    ['function', explanation.function],
    ['source', source && `${source.file}:${source.line}`],
    ['expected', explanation.expected],
    ['found', found ? `${vptr}, a vtable of ${found}` : vptr],
    ['evidence', evidence && [evidence, ...(Object.hasOwn(MEANINGS, evidence) ? [MEANINGS[evidence]] : [])].join(': ')],
    ['if correct', 'harden with --trial and a command that gets there; the call then stays checked'],
    ...rules.map((rule, index): [string, string] => [index === 0 ? 'to exempt' : 'or', rule]),
  ];
  if (rules.length === 0) fields.push(['to exempt', 'no rule is safe without the build that wrote the line']);
  return [
    `${module}+${address}: ${plural(count, 'violation')}`,
    ...fields.map(([label, value]) => `  ${label.padEnd(10)} ${value ?? 'unknown'}`),
  ];
}
