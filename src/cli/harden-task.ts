// Hardens one file for the main command, and says what to print of it.
import { ElfFile } from '../elf/file.js';
import { readIgnoreLists } from '../files/ignore-lists.js';
import { findDestination } from '../files/output.js';
import { hardenFile } from '../operations/harden-file.js';
import { formatCounts } from '../report/counts.js';
import { formatSummary } from '../report/summary.js';
import type { Rewritten } from '../rewrite.js';
import { printableJson } from '../support/text.js';
import { tuneEngine } from '../support/v8-flags.js';
import type { Listener } from './file-tasks.js';
import { type HardenFlags, optionsOf } from './harden-flags.js';
import { type Job, STANDARD_OUTPUT } from './jobs.js';
import { openOperand } from './operands.js';

export interface HardenTask extends Job {
  readonly kind: 'harden';
  readonly flags: HardenFlags;
}

export interface HardenOutcome {
  /** If it is to be shown. */
  readonly report: Uint8Array | undefined;
  readonly lines: readonly string[];
  /** The origins of the ignore rules that matched nothing; undefined if none was tried. */
  readonly unmatchedRules: ReadonlySet<string> | undefined;
}

export async function runHardenTask(task: HardenTask, listener: Listener): Promise<HardenOutcome> {
  tuneEngine();
  const { flags } = task;
  const input = await openOperand(task.input);
  const ignored = await readIgnoreLists(flags.ignore);
  const isReportShown = task.report === STANDARD_OUTPUT;
  const reports = task.report === undefined || isReportShown ? [] : [task.report];
  // Sought first, so that a mistyped folder is noticed before a long analysis.
  const output = await findDestination(task.output);
  for (const path of reports) await findDestination(path);

  const result = await hardenFile(
    { ...input, file: new ElfFile(input.contents) },
    { output, reports, isReportShown },
    { ...optionsOf(flags), ...listener, debugFile: flags.debugFile, exempt: flags.ignore && ignored.exempt },
  );
  const wasListConsulted = result.status === 'hardened' || result.status === 'nothing-to-check';
  return {
    report: 'report' in result && isReportShown ? Buffer.from(printableJson(result.report)) : undefined,
    lines: describeResult(task, result, flags),
    unmatchedRules: wasListConsulted ? new Set(ignored.unmatchedRules().map(({ origin }) => origin)) : undefined,
  };
}

function describeResult({ input, output }: Job, result: Rewritten, { quiet, counts }: HardenFlags): string[] {
  const name = input === output ? input : `${input} -> ${output}`;
  const [outcome, ...details] = describeOutcome(result);
  const summary = quiet ? [] : [`${name}: ${outcome}`, ...details];
  if (!counts || !('report' in result)) return summary;
  return [...(quiet ? [`${name}:`] : summary), ...formatCounts(result.report)];
}

function describeOutcome(result: Rewritten): string[] {
  switch (result.status) {
    case 'hardened':
      return ['hardened', ...formatSummary(result.report)];
    case 'already-hardened':
      return [`already hardened by vtv-rewrite ${result.manifest.version}; left unchanged`];
    case 'disabled':
      return ['left unchanged, as --verify none asks'];
    case 'nothing-to-check':
      return result.report.sites.length === 0 && !result.report.summary.unexamined
        ? ['no virtual calls found; left unchanged']
        : ['every virtual call is skipped; left unchanged', ...formatSummary(result.report)];
  }
}
