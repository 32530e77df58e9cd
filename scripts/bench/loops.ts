// The worst case: a loop of nothing but virtual calls over five classes.
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Report } from '../../src/report/model.js';
import { succeed } from '../support/commands.js';
import { inScratchFolder } from '../support/folders.js';
import { printSection, type Row, table } from '../support/markdown.js';
import { median } from '../support/statistics.js';
import { type Target, times, withSpread } from './figures.js';
import { rewriteCommand } from './hardened-copies.js';
import { type Command, countInstructions, ratios, requireSameOutput, timeInTurns } from './measure.js';
import { fixture, type Settings } from './settings.js';

interface Placement {
  readonly name: string;
  readonly library: 'none' | 'protected' | 'plain';
  readonly atMost: number;
}

const PLACEMENTS: readonly Placement[] = [
  { name: 'own vtables', library: 'none', atMost: 1.35 },
  { name: 'hardened library', library: 'protected', atMost: 2 },
  { name: 'unhardened library', library: 'plain', atMost: 2 },
];

const STRENGTHS = ['class', 'vtable'] as const;
/** A guessed target would add a branch to the loop, and reveal its class. */
const GCC = ['g++', '-O2', '-g', '-fno-devirtualize-speculatively'];
const CLANG = ['clang++-16', '-O2', '-flto', '-fvisibility=hidden', '-fuse-ld=lld'];
const [PROGRAM, LIBRARY] = ['loop', 'libshapes.so'];
/** In thousands of calls. */
const [TIMED_CALLS, COUNTED_CALLS] = [30_000, 200];

export async function benchLoops({ quick }: Settings): Promise<Target[]> {
  const rounds = quick ? 5 : 21;
  const rows: Row[] = [];
  const targets: Target[] = [];
  for (const placement of PLACEMENTS) {
    await inScratchFolder(async (scratch) => {
      const pairs = await buildPairs(placement, scratch);
      const folders = [...new Set(pairs.flatMap(({ plain, checked }) => [plain, checked]))];
      await requireSameOutput(folders.map((folder) => loop(folder, COUNTED_CALLS)));
      const seconds = timeInTurns(
        folders.map((folder) => loop(folder, TIMED_CALLS)),
        rounds,
      );
      for (const { check, plain, checked, isOurs } of pairs) {
        const [before, after] = [folders.indexOf(plain), folders.indexOf(checked)];
        const slowdown = ratios(seconds[after], seconds[before]);
        const nanoseconds = (index: number): string => ((median(seconds[index]) * 1e6) / TIMED_CALLS).toFixed(2);
        // The shadow memory of Clang's cross-DSO mode is more than valgrind can reserve.
        const isCountable = isOurs || placement.library === 'none';
        const counts = isCountable
          ? `${await instructionsPerCall(plain)} → ${await instructionsPerCall(checked)}`
          : '-';
        rows.push([
          placement.name,
          check,
          `${nanoseconds(before)} → ${nanoseconds(after)}`,
          withSpread(slowdown, times),
          counts,
        ]);
        if (isOurs)
          targets.push({
            what: `loop, ${placement.name}, ${check}`,
            measured: median(slowdown),
            atMost: placement.atMost,
            format: times,
          });
      }
    });
  }
  printSection(
    'Loops',
    table(['objects from', 'check', 'ns a call', 'time', 'instructions a call'], rows),
    `${rounds} rounds of ${TIMED_CALLS / 1000} million calls. Clang CFI is set against Clang's own unchecked build. With a ` +
      'library it runs in its cross-DSO mode, which lets every vptr into an unprotected library pass, and which valgrind cannot run.',
  );
  return targets;
}

interface Pair {
  readonly check: string;
  readonly isOurs: boolean;
  /** The folders of the two builds. */
  readonly plain: string;
  readonly checked: string;
}

async function buildPairs({ library }: Placement, scratch: string): Promise<Pair[]> {
  const build = async (name: string, compiler: string[], libraryCompiler = compiler): Promise<string> => {
    const cwd = join(scratch, name);
    mkdirSync(cwd);
    const [main, shapes, define] = [fixture('loop.cc'), fixture('shapes.cc'), '-DSHAPES_IN_LIBRARY'];
    if (library !== 'none')
      await succeed([...libraryCompiler, define, '-fPIC', '-shared', shapes, '-o', LIBRARY], { cwd });
    const rest = library === 'none' ? [shapes] : [define, '-L.', '-lshapes', '-Wl,-rpath,$ORIGIN'];
    await succeed([...compiler, main, ...rest, '-o', PROGRAM], { cwd });
    return cwd;
  };
  const pairs: Pair[] = [];
  const plain = await build('gcc', GCC);
  for (const strength of STRENGTHS) {
    const checked = await build(strength, GCC);
    await hardenAt(strength, join(checked, PROGRAM));
    if (library === 'protected') await succeed(rewriteCommand(LIBRARY, LIBRARY), { cwd: checked });
    pairs.push({ check: `\`${strength}\``, isOurs: true, plain, checked });
  }
  const cfi = [...CLANG, '-fsanitize=cfi-vcall', ...(library === 'none' ? [] : ['-fsanitize-cfi-cross-dso'])];
  const checked = await build('cfi', cfi, library === 'protected' ? cfi : CLANG);
  return [...pairs, { check: 'Clang CFI', isOurs: false, plain: await build('clang', CLANG), checked }];
}

/** Stripping hides the loop's class. The report must confirm the strength, or the row would bear a false name. */
async function hardenAt(strength: (typeof STRENGTHS)[number], program: string): Promise<void> {
  const [, start, size] = /^(\w+) (\w+) T total_area$/m
    .exec(await succeed(['nm', '-S', program]))!
    .map((hex) => parseInt(hex, 16));
  if (strength === 'vtable') await succeed(['strip', program]);
  await succeed([...rewriteCommand(program, program), '--report', `${program}.json`]);
  const { sites }: Report = JSON.parse(readFileSync(`${program}.json`, 'utf8'));
  const site = sites.find(({ address }) => Number(address) >= start && Number(address) < start + size);
  if (site?.check !== strength)
    throw new Error(`the loop should get a ${strength} check, but got ${site?.check ?? 'none'}`);
}

function loop(folder: string, thousandCalls: number): Command {
  return { words: [join(folder, PROGRAM), String(thousandCalls)] };
}

async function instructionsPerCall(folder: string): Promise<number> {
  const [idle, busy] = await Promise.all([0, COUNTED_CALLS].map((calls) => countInstructions(loop(folder, calls))));
  return Math.round((busy - idle) / (1000 * COUNTED_CALLS));
}
