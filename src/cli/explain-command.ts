import type { Argv, CommandModule } from 'yargs';
import {
  DEBUG_FILE_OPTION,
  DEBUGINFOD_OPTION,
  operandsOf,
  pathOption,
  SWITCH,
  PARTIAL_DWARF_OPTION,
} from './arguments.js';
import type { ExplainFlags } from './explain-logs.js';

export const explainCommand: CommandModule<object, ExplainFlags> = {
  command: 'explain',
  describe: 'Turn violations into function, source line, evidence and an ignore rule',
  builder: (yargs: Argv) =>
    yargs
      .usage('Usage: $0 explain [options] [LINE | LOG]...\n\nWith no operand, or with -, reads standard input.')
      .options({
        module: pathOption('module', 'The program or library, if it is not where the lines say'),
        report: pathOption('report', 'The report that was written when it was hardened'),
        'debug-file': DEBUG_FILE_OPTION,
        debuginfod: DEBUGINFOD_OPTION,
        'allow-partial-dwarf': PARTIAL_DWARF_OPTION,
        json: { ...SWITCH, describe: 'Print a JSON array, with an object for each site' },
        rules: { ...SWITCH, conflicts: 'json', describe: 'Print only an ignore list that exempts every site' },
      }),
  async handler(args) {
    const { explainLogs } = await import('./explain-logs.js');
    await explainLogs(operandsOf(args, 'command'), args);
  },
};
