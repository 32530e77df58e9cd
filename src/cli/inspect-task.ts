// Inspects one file for the command of that name.
import { basename } from 'node:path';
import { ElfFile } from '../elf/file.js';
import { textOf } from '../files/input.js';
import { inspectElf } from '../operations/operations.js';
import { renderDot } from '../report/dot.js';
import { renderHtml } from '../report/html.js';
import type { Inspection, ViewOptions } from '../report/inspection.js';
import { looksLikeReport, parseReport } from '../report/saved.js';
import { renderText } from '../report/text-tree.js';
import { printableJson } from '../support/text.js';
import { tuneEngine } from '../support/v8-flags.js';
import type { Listener } from './file-tasks.js';
import type { Format, InspectFlags } from './inspect-command.js';
import { openOperand } from './operands.js';

export interface InspectTask {
  readonly kind: 'inspect';
  readonly input: string;
  readonly format: Format;
  readonly colour: boolean;
  readonly flags: InspectFlags;
}

/** The view. */
export type InspectOutcome = Uint8Array;

export async function runInspectTask(task: InspectTask, { warn, onProgress }: Listener): Promise<InspectOutcome> {
  tuneEngine();
  const { input: path, format, colour } = task;
  const { debugFile, debuginfod, allowPartialDwarf, profile, closeTables, threads } = task.flags;
  const { contents } = await openOperand(path);
  const isSaved = looksLikeReport(contents);
  if (isSaved && (debugFile || debuginfod || profile || closeTables))
    warn(`${path}: a saved report is shown as it is; the options for analysis have no effect on it`);
  const report = isSaved
    ? parseReport(textOf(contents))
    : await inspectElf(new ElfFile(contents), {
        path,
        debugFile,
        debuginfod,
        allowPartialDwarf,
        profile,
        closeTables,
        threads,
        onProgress,
      });
  for (const warning of report.warnings) warn(`${path}: ${warning}`);
  return Buffer.from(render(format, report, basename(path), { colour, isSaved }));
}

function render(format: Format, report: Inspection, title: string, view: ViewOptions & { colour: boolean }): string {
  switch (format) {
    case 'text':
      return renderText(report, title, view);
    case 'json':
      return printableJson(report);
    case 'dot':
      return renderDot(report, title);
    case 'html':
      return renderHtml(report, title, view);
  }
}
