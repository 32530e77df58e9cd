// The worst cases: a loop of nothing but calls, by where its objects come from.
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Report } from '../../src/report/model.js';
import { succeed } from '../support/commands.js';
import { inScratchFolder } from '../support/folders.js';
import { printSection, type Row, table } from '../support/markdown.js';
import { median } from '../support/statistics.js';
import { type Target, times, withSpread } from './figures.js';
import { rewriteCommand } from './hardened-copies.js';
import { type Command, countInstructions, ratios, requireSameOutput, timeInTurns, timeOnce } from './measure.js';
import { fixture, type Settings } from './settings.js';

interface Placement {
  readonly name: string;
  readonly library: 'none' | 'protected' | 'plain';
  /** The macros of the fixtures that make this case. */
  readonly macros?: readonly ('PLUGIN' | 'THREADED' | 'LARGE' | 'C_TABLE' | 'NO_CLASSES')[];
  /** For the time and for the instructions. */
  readonly atMost: readonly [number, number];
}

const PLACEMENTS: readonly Placement[] = [
  { name: 'own vtables', library: 'none', atMost: [1.35, 2] },
  { name: 'hardened library', library: 'protected', atMost: [1.5, 4] },
  { name: 'unhardened library', library: 'plain', atMost: [2.5, 6] },
  { name: 'large unhardened library', library: 'plain', macros: ['LARGE'], atMost: [2.5, 6] },
  { name: 'hardened plugin', library: 'protected', macros: ['PLUGIN'], atMost: [1.5, 4] },
  { name: 'unhardened plugin', library: 'plain', macros: ['PLUGIN'], atMost: [10, 25] },
  { name: 'the same, with threads', library: 'plain', macros: ['PLUGIN', 'THREADED'], atMost: [10, 20] },
  { name: 'C table, unhardened library', library: 'plain', macros: ['C_TABLE'], atMost: [2.5, 5] },
  { name: 'C table, unhardened C++ plugin', library: 'plain', macros: ['C_TABLE', 'PLUGIN'], atMost: [15, 30] },
  { name: 'the same, and large', library: 'plain', macros: ['C_TABLE', 'PLUGIN', 'LARGE'], atMost: [15, 30] },
  {
    name: 'C table, large C plugin',
    library: 'plain',
    macros: ['C_TABLE', 'PLUGIN', 'LARGE', 'NO_CLASSES'],
    atMost: [15, 30],
  },
];

/** A guessed target would add a branch to the loop, and reveal its class. */
const GCC = ['g++', '-O2', '-g', '-fno-devirtualize-speculatively'];
const CLANG = ['clang++-16', '-O2', '-flto', '-fvisibility=hidden', '-fuse-ld=lld'];
const [PROGRAM, LIBRARY] = ['loop', 'libshapes.so'];
/** In thousands of calls. A case that is slower a call gets fewer, so that a run takes about this long. */
const MOST_CALLS = 30_000;
/** Enough that loading a large plugin does not pass for slow calls. */
const TRIAL_CALLS = 5_000;
const SECONDS_A_RUN = 0.4;

export async function benchLoops({ quick }: Settings): Promise<Target[]> {
  const rounds = quick ? 3 : 11;
  const rows: Row[] = [];
  const targets: Target[] = [];
  for (const placement of PLACEMENTS) {
    await inScratchFolder(async (scratch) => {
      for (const { check, plain, checked, isOurs } of await buildPairs(placement, scratch)) {
        await requireSameOutput([plain, checked].map((folder) => loop(folder, 1)));
        const calls = [plain, checked].map(callsFor);
        const seconds = timeInTurns([loop(plain, calls[0]), loop(checked, calls[1])], rounds);
        const [before, after] = seconds.map((all, side) => all.map((time) => (1e6 * time) / calls[side]));
        const slowdown = ratios(after, before);
        // The shadow memory of Clang's cross-DSO mode is more than valgrind can reserve.
        const isCountable = isOurs || placement.library === 'none';
        const counts = isCountable ? await Promise.all([plain, checked].map(instructionsPerCall)) : [];
        const nanoseconds = [before, after].map((each) => median(each).toFixed(1)).join(' → ');
        rows.push([placement.name, check, nanoseconds, withSpread(slowdown, times), counts.join(' → ') || '-']);
        if (!isOurs) continue;
        const what = `loop, ${placement.name}, ${check}`;
        targets.push(
          { what: `${what}, time`, measured: median(slowdown), atMost: placement.atMost[0], format: times },
          {
            what: `${what}, instructions`,
            measured: counts[1] / counts[0],
            atMost: placement.atMost[1],
            format: times,
          },
        );
      }
    });
  }
  printSection(
    'Loops',
    table(['objects from', 'check', 'ns a call', 'time', 'instructions a call'], rows),
    `${rounds} rounds of up to ${MOST_CALLS / 1000} million calls. Clang CFI is set against Clang's own unchecked build. With a ` +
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

async function buildPairs({ library, macros = [] }: Placement, scratch: string): Promise<Pair[]> {
  const build = async (name: string, compiler: string[], libraryCompiler = compiler): Promise<string> => {
    const cwd = join(scratch, name);
    mkdirSync(cwd);
    const [main, shapes] = [fixture('loop.cc'), fixture('shapes.cc')];
    const defines = [...macros, ...(library === 'none' ? [] : ['SHAPES_IN_LIBRARY'])].map((macro) => `-D${macro}`);
    if (library !== 'none')
      await succeed([...libraryCompiler, ...defines, '-fPIC', '-shared', shapes, '-o', LIBRARY], { cwd });
    const linking = macros.includes('PLUGIN') ? [] : ['-L.', '-lshapes'];
    const rest = library === 'none' ? [shapes] : [...linking, '-Wl,-rpath,$ORIGIN'];
    await succeed([...compiler, ...defines, main, ...rest, '-o', PROGRAM], { cwd });
    return cwd;
  };
  const pairs: Pair[] = [];
  const plain = await build('gcc', GCC);
  // A C table passes only where the class is not known.
  for (const isStripped of macros.includes('C_TABLE') ? [true] : macros.length > 0 ? [false] : [false, true]) {
    const checked = await build(isStripped ? 'stripped' : 'debug', GCC);
    const strength = await hardenLoop(join(checked, PROGRAM), isStripped);
    if (library === 'protected') await succeed(rewriteCommand(LIBRARY, LIBRARY), { cwd: checked });
    pairs.push({ check: `\`${strength}\``, isOurs: true, plain, checked });
  }
  if (macros.length > 0) return pairs;
  const cfi = [...CLANG, '-fsanitize=cfi-vcall', ...(library === 'none' ? [] : ['-fsanitize-cfi-cross-dso'])];
  const checked = await build('cfi', cfi, library === 'protected' ? cfi : CLANG);
  return [...pairs, { check: 'Clang CFI', isOurs: false, plain: await build('clang', CLANG), checked }];
}

/** Stripping hides the loop's class. Returns the strength that the report gives its call. */
async function hardenLoop(program: string, isStripped: boolean): Promise<string> {
  const [, start, size] = /^(\w+) (\w+) T total_area$/m
    .exec(await succeed(['nm', '-S', program]))!
    .map((hex) => parseInt(hex, 16));
  if (isStripped) await succeed(['strip', program]);
  await succeed([...rewriteCommand(program, program), '--report', `${program}.json`]);
  const { sites }: Report = JSON.parse(readFileSync(`${program}.json`, 'utf8'));
  const site = sites.find(({ address }) => Number(address) >= start && Number(address) < start + size);
  if (!site?.check) throw new Error("the loop's call is not checked");
  return site.check;
}

function callsFor(folder: string): number {
  const perThousand = timeOnce(loop(folder, TRIAL_CALLS)) / TRIAL_CALLS;
  return Math.min(MOST_CALLS, Math.ceil(SECONDS_A_RUN / perThousand));
}

function loop(folder: string, thousandCalls: number): Command {
  return { words: [join(folder, PROGRAM), String(thousandCalls)] };
}

async function instructionsPerCall(folder: string): Promise<number> {
  const [shorter, longer] = await Promise.all([1, 2].map((calls) => countInstructions(loop(folder, calls))));
  return Math.round((longer - shorter) / 1000);
}
