// Measures what hardening costs, and prints it as Markdown.
import { availableParallelism, cpus } from 'node:os';
import yargs from 'yargs';
import { runScript } from '../support/commands.js';
import { printSection, table } from '../support/markdown.js';
import type { Target } from './figures.js';
import { benchLoops } from './loops.js';
import { PRODUCTS } from './products.js';
import { CLANG, REAL_PROGRAMS } from './programs.js';
import { benchRewriter } from './rewriter.js';
import type { Settings } from './settings.js';
import { benchSize } from './size.js';
import { benchStartup } from './startup.js';
import { benchWorkloads } from './workloads.js';

/** The rewriter is timed early, as the parts after it can use its output. */
const PARTS: Record<string, (settings: Settings) => Promise<Target[]>> = {
  loops: benchLoops,
  rewriter: benchRewriter,
  size: benchSize,
  startup: benchStartup,
  workloads: benchWorkloads,
};
const PART_NAMES = Object.keys(PARTS);
const ALL_PROGRAMS = [...PRODUCTS, ...REAL_PROGRAMS];

const options = await yargs(process.argv.slice(2))
  .scriptName('npm run bench --')
  .usage(`$0 [PART...]\n\nParts: ${PART_NAMES.join(', ')}. By default all are run.`)
  .options({
    quick: {
      type: 'boolean',
      default: false,
      describe: 'Run fewer rounds, and leave out the large programs unless they are named',
    },
    programs: {
      type: 'array',
      string: true,
      requiresArg: true,
      choices: ALL_PROGRAMS.map(({ name }) => name),
      describe: 'The real programs to measure',
    },
  })
  .check(({ _ }) => _.every((name) => PART_NAMES.includes(String(name))) || `The parts are ${PART_NAMES.join(', ')}.`)
  .strictOptions()
  .version(false)
  .parseAsync();

await runScript(async () => {
  const { quick } = options;
  const programs =
    options.programs ?? (quick ? REAL_PROGRAMS.filter((each) => each !== CLANG) : ALL_PROGRAMS).map(({ name }) => name);
  printSection(
    'Method',
    `${cpus()[0].model}, ${availableParallelism()} cores, Node ${process.versions.node}. Original and hardened run in ` +
      'turns. A time is a median with its quartiles, and a ratio is the median of the ratios within each round. ' +
      "Instructions are counted by valgrind's cachegrind.",
  );
  const targets: Target[] = [];
  for (const name of PART_NAMES.filter((each) => options._.length === 0 || options._.includes(each)))
    targets.push(...(await PARTS[name]({ quick, programs })));
  const rows = targets.map(({ what, measured, atMost, format }) => [
    what,
    format(measured),
    format(atMost),
    measured <= atMost ? 'yes' : '**no**',
  ]);
  printSection('Targets', table(['what', 'measured', 'at most', 'met'], rows));
});
