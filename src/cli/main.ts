#!/usr/bin/env node
// Commands import the analysis only when they run, so that --help and --version are quick.
import yargs from 'yargs';
import { VERSION } from '../version.js';
import { SWITCH } from './arguments.js';
import { checkCommand } from './check-command.js';
import { cmakeModuleCommand } from './cmake-module-command.js';
import { explainCommand } from './explain-command.js';
import { reportFailure, UsageError } from './failures.js';
import { hardenCommand } from './harden-command.js';
import { inspectCommand } from './inspect-command.js';

const WIDEST_HELP = 100;

// A reader such as `head` may leave early; the files must still be finished.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', ({ code }: NodeJS.ErrnoException) => {
    if (code !== 'EPIPE') process.exitCode ||= 1;
  });
}

try {
  await yargs(process.argv.slice(2))
    .scriptName('vtv-rewrite')
    .usage(
      'Usage: $0 [options] FILE...\n       $0 [options] --recursive FOLDER...\n\nAdds vtable verification to linked x86-64 C++ programs and libraries, in place.\nFILE may also be a .deb, a wheel, or an OCI image as a folder or a tar archive.',
    )
    .locale('en')
    .parserConfiguration({
      'parse-numbers': false,
      'parse-positional-numbers': false,
      'boolean-negation': false,
      'dot-notation': false,
    })
    .command(hardenCommand)
    .command(inspectCommand)
    .command(checkCommand)
    .command(explainCommand)
    .command(cmakeModuleCommand)
    .option('quiet', { ...SWITCH, alias: 'q', describe: 'Print only warnings and errors' })
    .strictOptions()
    .version(VERSION)
    .alias('help', 'h')
    .wrap(Math.min(process.stdout.columns || WIDEST_HELP, WIDEST_HELP))
    .exitProcess(false)
    .fail((message: string | null, error: Error) => {
      throw message === null ? error : new UsageError(message);
    })
    .parseAsync();
} catch (error) {
  reportFailure(error);
}
