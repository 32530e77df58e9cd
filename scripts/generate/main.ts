// Hardens randomly generated correct programs, none of which may raise an alarm or change its output.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import yargs from 'yargs';
import { ROOT, runScript } from '../support/commands.js';
import { inScratchFolder } from '../support/folders.js';
import { type Build, commandsFor, DEBIAN, randomBuild, sanitizedBuild, type Toolchain } from './build.js';
import { generateProgram, type Program } from './program.js';
import { reduce, type Trial, tryProgram } from './trial.js';

const options = await yargs(process.argv.slice(2))
  .scriptName('npm run generate --')
  .usage('$0 [SEED...]')
  .options({
    from: { type: 'number', default: 1, describe: 'The first seed, if none is named' },
    count: { type: 'number', default: 100, describe: 'How many seeds to try, if none is named' },
    only: { type: 'string', default: '', describe: 'Keep only the scenarios whose names start with this pattern' },
    reduce: { type: 'boolean', describe: 'Drop the scenarios that a failure does not need' },
    sanitize: { type: 'boolean', describe: 'Test the generator: look for undefined behaviour in its programs' },
    guided: { type: 'boolean', default: false, describe: 'Optimise each program by the profile of a run' },
    gcc: { type: 'string', default: DEBIAN.compilers.gcc, describe: 'The command for GCC, with any more flags' },
    clang: { type: 'string', default: DEBIAN.compilers.clang, describe: 'The same for Clang' },
    keep: {
      type: 'string',
      default: join(ROOT, 'build', 'generated'),
      defaultDescription: 'build/generated',
      describe: 'Where failing programs go',
    },
  })
  .check(({ _, from, count }) => [..._, from, count].every(Number.isInteger) || 'Seeds and counts are whole numbers.')
  .strictOptions()
  .version(false)
  .parseAsync();

function chosenToolchain(): Toolchain {
  const [gcc, ...gccFlags] = options.gcc.trim().split(/\s+/);
  const [clang, ...clangFlags] = options.clang.trim().split(/\s+/);
  return { compilers: { gcc, clang }, flags: { gcc: gccFlags, clang: clangFlags }, isGuided: options.guided };
}

/** Leaves a failing program, with a script that builds it, in a folder named for its seed. */
async function keep(seed: number, program: Program, build: Build, { failures }: Trial): Promise<void> {
  const folder = join(options.keep, `seed-${seed}`);
  const kept =
    options.reduce && failures.length > 0
      ? await inScratchFolder((scratch) => reduce(program, build, failures[0], scratch))
      : program;
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const trial = await tryProgram(kept, build, folder);
  const script = commandsFor(build).map((command) => command.join(' ').replace('$', '\\$'));
  writeFileSync(join(folder, 'build.sh'), `${script.join('\n')}\n`);
  console.log(`seed ${seed}: ${[build.compiler, ...build.flags, ...build.programFlags].join(' ')}`);
  if (trial.unusable) console.log(`  unusable: ${trial.unusable.trim()}`);
  for (const { view, kind, detail } of trial.failures) console.log(`  ${view}: ${kind}: ${detail}`);
  console.log(`  kept in ${folder}`);
}

await runScript(async () => {
  const seeds =
    options._.length > 0
      ? options._.map(Number)
      : Array.from({ length: options.count }, (_, index) => options.from + index);
  const wanted = new RegExp(`^(${options.only})`);
  const totals = { failed: 0, unusable: 0, class: 0, vtable: 0, table: 0, skipped: 0 };
  for (const seed of seeds) {
    const whole = generateProgram(seed);
    const program = { ...whole, scenarios: whole.scenarios.filter(({ name }) => wanted.test(name)) };
    const build = options.sanitize ? sanitizedBuild() : randomBuild(seed, chosenToolchain());
    const trial = await inScratchFolder((folder) => tryProgram(program, build, folder));
    for (const { check } of trial.sites) totals[check ?? 'skipped']++;
    if (!trial.unusable && trial.failures.length === 0) continue;
    totals[trial.unusable ? 'unusable' : 'failed']++;
    await keep(seed, program, build, trial);
  }
  console.log(
    `${seeds.length} programs: ${totals.failed} broken by hardening, ${totals.unusable} unusable even without`,
  );
  console.log(
    `sites: ${totals.class} class, ${totals.vtable} vtable, ${totals.table} table, ${totals.skipped} skipped`,
  );
  if (totals.failed + totals.unusable > 0) process.exitCode = 1;
});
