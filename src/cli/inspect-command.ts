import { basename, extname } from 'node:path';
import type { Argv, CommandModule } from 'yargs';
import { renderDot } from '../report/dot.js';
import { renderHtml } from '../report/html.js';
import type { Inspection } from '../report/inspection.js';
import { renderText } from '../report/text-tree.js';
import { printableJson } from '../support/text.js';
import { last, operandsOf, pathOption } from './arguments.js';
import { concerning, UsageError } from './failures.js';
import { readInput } from './input.js';
import { canonical, STANDARD_OUTPUT } from './jobs.js';
import { findDestination, writeFiles } from './output.js';
import { clearProgress, printJson, printWarning, showProgress } from './terminal.js';

const FORMATS = ['text', 'json', 'dot', 'html'] as const;
type Format = (typeof FORMATS)[number];

const FORMAT_BY_EXTENSION: Readonly<Record<string, Format>> = {
  '.json': 'json',
  '.dot': 'dot',
  '.gv': 'dot',
  '.html': 'html',
  '.htm': 'html',
};

interface InspectFlags {
  readonly format?: Format;
  readonly output?: string;
  readonly debugFile?: string;
  readonly quiet?: boolean;
}

export const inspectCommand: CommandModule<object, InspectFlags> = {
  command: 'inspect',
  describe: "Show a file's classes, vtables and virtual calls, and change nothing",
  builder: (yargs: Argv) =>
    yargs.usage('Usage: $0 inspect [options] FILE\n\nFILE is a program, a library or an object file.').options({
      format: {
        choices: FORMATS,
        requiresArg: true,
        coerce: last<Format>,
        describe: 'By default the extension of -o decides, and otherwise text',
      },
      output: { ...pathOption('output', 'Write to this file instead of standard output'), alias: 'o' },
      'debug-file': pathOption('debug-file', 'Read DWARF from this file'),
    }),
  async handler(args) {
    const [path, ...others] = operandsOf(args, 'command');
    if (path === undefined)
      throw new UsageError('name a file to inspect; a file called "inspect" is given as ./inspect');
    if (others.length > 0) throw new UsageError('inspect takes one file');
    await concerning(path, () => inspectFile(path, args));
  },
};

async function inspectFile(path: string, flags: InspectFlags): Promise<void> {
  const { debugFile, quiet } = flags;
  const output = flags.output === STANDARD_OUTPUT || flags.output === '/dev/stdout' ? undefined : flags.output;
  if (output && [path, debugFile].some((input) => input && canonical(input) === canonical(output))) {
    throw new UsageError(`the output ${output} would overwrite an input`);
  }
  const { bytes } = await readInput(path);
  const destination = output ? await findDestination(output) : undefined;
  const { inspect } = await import('../inspect.js');
  const report = await inspect(bytes, {
    path,
    debugFile,
    onProgress: quiet ? undefined : (progress) => showProgress(path, progress),
  }).finally(clearProgress);
  for (const warning of report.warnings) printWarning(`${path}: ${warning}`);

  const format = flags.format ?? FORMAT_BY_EXTENSION[extname(output ?? '').toLowerCase()] ?? 'text';
  const colour = !destination && process.stdout.isTTY === true && process.env.TERM !== 'dumb' && !process.env.NO_COLOR;
  if (destination) await writeFiles([{ destination, contents: render(format, report, basename(path), colour) }]);
  else if (format === 'json') printJson(report);
  else process.stdout.write(render(format, report, basename(path), colour));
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
