import { devNull } from 'node:os';
import { basename, dirname, extname, join } from 'node:path';
import type { Argv, CommandModule } from 'yargs';
import { type Destination, findDestination, writeFiles } from '../files/output.js';
import { canonical } from '../files/paths.js';
import { renderTreeHtml } from '../report/tree/html.js';
import { renderTreeText } from '../report/tree/text.js';
import { printableJson } from '../support/text.js';
import { isPackage } from '../tree/archives.js';
import {
  DEBUG_FILE_OPTION,
  DEBUGINFOD_OPTION,
  last,
  operandsOf,
  pathOption,
  PROFILE_OPTIONS,
  RECURSIVE_OPTION,
  THREADS_OPTION,
  PARTIAL_DWARF_OPTION,
} from './arguments.js';
import { UsageError } from './failures.js';
import { runTask } from './file-tasks.js';
import { STANDARD_OUTPUT } from './jobs.js';

const FORMATS = ['text', 'json', 'dot', 'html'] as const;
export type Format = (typeof FORMATS)[number];

const FORMAT_BY_EXTENSION: Readonly<Record<string, Format>> = {
  '.json': 'json',
  '.dot': 'dot',
  '.gv': 'dot',
  '.html': 'html',
  '.htm': 'html',
};

export interface InspectFlags {
  readonly format?: Format;
  readonly output?: string;
  readonly debugFile?: string;
  readonly debuginfod?: boolean;
  readonly allowPartialDwarf?: boolean;
  readonly profile?: readonly string[];
  readonly closeTables?: boolean;
  readonly recursive?: boolean;
  readonly threads?: number;
  readonly quiet?: boolean;
}

const USAGE = `Usage: $0 inspect [options] FILE
       $0 inspect [options] --recursive FOLDER

FILE is a program, a library, an object file or a saved report. For a folder, a .deb, a wheel or an OCI image, shows which files are weakest.`;

export const inspectCommand: CommandModule<object, InspectFlags> = {
  command: 'inspect',
  describe: "Show a file's classes, vtables and virtual calls, and change nothing",
  builder: (yargs: Argv) =>
    yargs.usage(USAGE).options({
      format: {
        choices: FORMATS,
        requiresArg: true,
        coerce: last<Format>,
        describe: 'By default the extension of -o decides, and otherwise text',
      },
      output: { ...pathOption('output', 'Write to this file instead of standard output'), alias: 'o' },
      ...PROFILE_OPTIONS,
      'debug-file': DEBUG_FILE_OPTION,
      debuginfod: DEBUGINFOD_OPTION,
      'allow-partial-dwarf': PARTIAL_DWARF_OPTION,
      recursive: RECURSIVE_OPTION,
      threads: THREADS_OPTION,
    }),
  async handler(args) {
    const [path, ...others] = operandsOf(args, 'command');
    if (path === undefined)
      throw new UsageError('name a file to inspect; a file called "inspect" is given as ./inspect');
    if (others.length > 0) throw new UsageError('inspect takes one file');
    const output = args.output === STANDARD_OUTPUT || args.output === '/dev/stdout' ? undefined : args.output;
    if (output && [path, args.debugFile].some((input) => input && canonical(input) === canonical(output))) {
      throw new UsageError(`the output ${output} would overwrite an input`);
    }
    const format = args.format ?? FORMAT_BY_EXTENSION[extname(output ?? '').toLowerCase()] ?? 'text';
    const destination = output ? await findDestination(output) : undefined;
    const colour = !output && process.stdout.isTTY === true && process.env.TERM !== 'dumb' && !process.env.NO_COLOR;
    const contents =
      args.recursive || isPackage(path)
        ? await viewTree(path, format, args, destination)
        : await runTask({ kind: 'inspect', input: path, format, colour, flags: args });
    if (destination) await writeFiles([{ destination, contents }]);
    else process.stdout.write(contents);
  },
};

async function viewTree(folder: string, format: Format, flags: InspectFlags, output?: Destination): Promise<string> {
  if (format === 'dot') throw new UsageError('a tree has no graph: choose text, json or html');
  if (flags.debugFile) throw new UsageError('--debug-file is for single files, not for packages');
  const { inspectFolder } = await import('./trees.js');
  if (format !== 'html')
    return { text: renderTreeText, json: printableJson }[format](await inspectFolder(folder, flags));
  if (!output || output.realPath === devNull) return renderTreeHtml(await inspectFolder(folder, flags));
  // The files' pages go beside the tree's: those of tree.html into tree.html.files.
  const name = `${basename(output.path)}.files`;
  const tree = await inspectFolder(folder, { ...flags, pages: join(canonical(dirname(output.path)), name) });
  return renderTreeHtml(tree, encodeURIComponent(name));
}
