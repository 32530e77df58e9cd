// Inspects one file for the command of that name.
import { basename } from 'node:path';
import { inspect } from '../operations/operations.js';
import { renderDot } from '../report/dot.js';
import { renderHtml } from '../report/html.js';
import type { Inspection } from '../report/inspection.js';
import { renderText } from '../report/text-tree.js';
import { printableJson } from '../support/text.js';
import { tuneEngine } from '../support/v8-flags.js';
import type { Listener } from './file-tasks.js';
import type { Format, InspectFlags } from './inspect-command.js';
import { readOperand } from './operands.js';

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
  const {
    input: path,
    flags: { debugFile, debuginfod, threads },
  } = task;
  const { bytes } = await readOperand(path);
  const report = await inspect(bytes, { path, debugFile, debuginfod, threads, onProgress });
  for (const warning of report.warnings) warn(`${path}: ${warning}`);
  return Buffer.from(render(task.format, report, basename(path), task.colour));
}

function render(format: Format, report: Inspection, title: string, colour: boolean): string {
  switch (format) {
    case 'text':
      return renderText(report, title, { colour });
    case 'json':
      return printableJson(report);
    case 'dot':
      return renderDot(report, title);
    case 'html':
      return renderHtml(report, title);
  }
}
