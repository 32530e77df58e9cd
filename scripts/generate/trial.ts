// Builds a generated program, hardens it with and without its debug information and symbols, and compares the runs.
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { SiteReport } from '../../src/report/model.js';
import { harden } from '../../src/rewrite.js';
import { type Outcome, run, succeed } from '../support/commands.js';
import { type View, VIEW_NAMES, VIEWS } from '../support/views.js';
import { type Build, commandsFor, LIBRARY, PROGRAM } from './build.js';
import { type Program, sourceFiles, withoutIdioms } from './program.js';

const LONGEST_RUN = 20_000;
const REPEATS = 10;

interface Difference {
  readonly kind: string;
  readonly detail: string;
}

export interface Failure extends Difference {
  readonly view: View;
}

export interface Trial {
  /** Set if the program does not build or run even unhardened: a fault of the generator or of the toolchain. */
  readonly unusable?: string;
  readonly failures: readonly Failure[];
  /** Of every view. */
  readonly sites: readonly SiteReport[];
}

/** Leaves the sources and the original in `folder`, and the hardened files of each view in a subfolder. */
export async function tryProgram(
  program: Program,
  build: Build,
  folder: string,
  views = viewsOf(build),
): Promise<Trial> {
  const unusable = (reason: string): Trial => ({ unusable: reason, failures: [], sites: [] });
  // UBSan and Clang's CFI stop a program at the idioms.
  const isSanitized = build.flags.some((flag) => flag.startsWith('-fsanitize='));
  const sources = sourceFiles(isSanitized ? withoutIdioms(program) : program);
  for (const [name, text] of Object.entries(sources)) writeFileSync(join(folder, name), text);
  for (const command of commandsFor(build)) {
    const { ending, stderr } = await run(command, { cwd: folder });
    if (ending !== 0) return unusable(`it does not build: ${/^.*error.*$/m.exec(stderr)?.[0] ?? stderr}`);
  }
  const expected = await runProgram(folder);
  if (expected.ending !== 0) return unusable(`it ends with ${expected.ending} unhardened: ${expected.stderr}`);

  const failures: Failure[] = [];
  const sites: SiteReport[] = [];
  for (const view of views) {
    const viewFolder = join(folder, view);
    try {
      const found = await hardenView(build, view, folder, viewFolder);
      const differences = findDifferences(expected, await runProgram(viewFolder), found);
      failures.push(...differences.map((difference) => ({ view, ...difference })));
      sites.push(...[...found.values()].flat());
    } catch (error) {
      failures.push({ view, kind: 'hardening fails', detail: `${(error as Error).stack}` });
    }
  }
  // A compiler's own fault may leave the program reading memory that it never wrote.
  for (let round = 0; round < REPEATS && failures.some(({ kind }) => kind === 'wrong output'); round++)
    if ((await runProgram(folder)).stdout !== expected.stdout) return unusable('its output varies unhardened');
  return { failures, sites };
}

function viewsOf({ flags, hardened }: Build): View[] {
  return VIEW_NAMES.filter((view) => hardened.length > 0 && (view !== 'DWARF' || !flags.includes('-g0')));
}

function runProgram(folder: string): Promise<Outcome> {
  return run([join(folder, PROGRAM)], { timeout: LONGEST_RUN, env: { ASAN_OPTIONS: 'detect_leaks=0' } });
}

/** Returns the sites of each hardened file. */
async function hardenView(
  build: Build,
  view: View,
  from: string,
  to: string,
): Promise<Map<string, readonly SiteReport[]>> {
  const sites = new Map<string, readonly SiteReport[]>();
  mkdirSync(to, { recursive: true });
  for (const name of build.hasLibrary ? [PROGRAM, LIBRARY] : [PROGRAM]) {
    const path = join(to, name);
    if (view === 'DWARF') copyFileSync(join(from, name), path);
    else await succeed(['objcopy', ...VIEWS[view], join(from, name), path]);
    if (!build.hardened.includes(name)) continue;
    // Logging lets a run go on, so that one false alarm does not hide the next.
    const result = await harden(readFileSync(path), { path, onFailure: 'log' });
    writeFileSync(path, result.bytes);
    if ('report' in result) sites.set(name, result.report.sites);
  }
  return sites;
}

function findDifferences(expected: Outcome, actual: Outcome, sites: Map<string, readonly SiteReport[]>): Difference[] {
  const differences = (actual.stderr.match(/^vtv:.*$/gm) ?? []).map((alarm) => {
    const [, file, address] = /([\w.]+)\+(0x[\da-f]+)/.exec(alarm) ?? [];
    const site = sites.get(file)?.find((each) => each.address === address);
    return { kind: site ? `false alarm, ${site.check} check by ${site.evidence}` : 'false alarm', detail: alarm };
  });
  if (actual.ending !== expected.ending)
    return [...differences, { kind: 'crash', detail: `it ends with ${actual.ending}` }];
  if (actual.stdout !== expected.stdout) return [...differences, { kind: 'wrong output', detail: actual.stdout }];
  return differences;
}

/** Drops each scenario without which the program still fails in the same way. */
export async function reduce(
  program: Program,
  build: Build,
  { view, kind }: Failure,
  folder: string,
): Promise<Program> {
  const failsWith = async (scenarios: Program['scenarios']): Promise<boolean> =>
    (await tryProgram({ ...program, scenarios }, build, folder, [view])).failures.some(
      (failure) => failure.kind === kind,
    );
  let { scenarios } = program;
  for (let size = Math.ceil(scenarios.length / 2); size >= 1; size = size === 1 ? 0 : Math.ceil(size / 2)) {
    for (let start = 0; start < scenarios.length;) {
      const fewer = scenarios.toSpliced(start, size);
      if (await failsWith(fewer)) scenarios = fewer;
      else start += size;
    }
  }
  return { ...program, scenarios };
}
