// Builds each case in many ways and hardens it. It must behave as before, and its attacks must be stopped.
import { createHash } from 'node:crypto';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ExecutionContext } from 'ava';
import type { Report, SiteReport } from '../../src/report/model.js';
import { harden, type HardenResult } from '../../src/rewrite.js';
import { InputError } from '../../src/support/errors.js';
import { ROOT, run, scratchFolder, testWith } from '../support/process.js';
import { listSymbols } from '../support/toolchains.js';
import { meets, toolsOf } from './builds.js';
import { type Claim, type Expectation, PROGRAM, readCases } from './cases.js';
import { asLinked, make } from './make.js';
import { type Cell, selectCells } from './selection.js';

const TIME_LIMIT = 60_000;
const MOST_SKIPPED = 0.001;
const STOPPED = { signal: 'SIGABRT', isHijacked: false, isReported: true };

type Hardened = Exclude<HardenResult, { status: 'already-hardened' }>;

for (const cell of selectCells(readCases(), process.env.VTV_TEST_MATRIX)) {
  testWith(...toolsOf(cell.build))(cell.title, async (t) => {
    const folder = scratchFolder();
    t.teardown(() => {
      const kept = join(ROOT, 'build', 'matrix', `${cell.subject.name}.${cell.build.name}`);
      rmSync(kept, { recursive: true, force: true });
      if (!t.passed) cpSync(folder, kept, { recursive: true });
      rmSync(folder, { recursive: true });
    });
    await checkCell(t, cell, folder);
  });
}

async function checkCell(t: ExecutionContext, cell: Cell, folder: string) {
  const { subject, build } = cell;
  const original = join(folder, 'original');
  const files = await make(subject, build, original);
  const expected = await runProgram(original);
  t.like(expected, { status: 0, stderr: '' }, 'the original runs');
  const attacks = subject.attacks.filter(({ conditions }) => meets(build, conditions));
  for (const { name } of attacks)
    t.regex((await runProgram(original, name)).stdout, /HIJACKED/, `attack ${name} works on the original`);

  const hardened = new Map<string, Hardened>();
  for (const file of files) {
    try {
      hardened.set(file, await hardenOnce(cell, join(original, file), subject.systemLibraries.includes(file)));
    } catch (error) {
      if (!subject.limit || !(error instanceof InputError)) throw error;
      return void t.regex(error.message, new RegExp(subject.limit), 'the refusal names the limit');
    }
  }

  const choices = files.length === 1 ? [files] : [...files.map((file) => [file]), files];
  const mixes = choices.map((chosen) => ({
    chosen,
    path: join(folder, chosen.join('+')),
    title: `with ${chosen.join(' and ')} hardened`,
  }));
  // The first failure ends the test, so the gravest faults are sought first.
  for (const { chosen, path, title } of mixes) {
    cpSync(original, path, { recursive: true });
    for (const file of chosen) writeFileSync(join(path, file), hardened.get(file)!.bytes);
    t.deepEqual(await runProgram(path), expected, `behaves as before ${title}`);
  }
  for (const { chosen, path, title } of mixes) {
    for (const { name } of attacks.filter(({ file }) => file.split('+').every((each) => chosen.includes(each)))) {
      const { signal, stdout, stderr } = await runProgram(path, name);
      const seen = { signal, isHijacked: stdout.includes('HIJACKED'), isReported: /^(vtv: .*\n)+$/.test(stderr) };
      t.deepEqual(seen, STOPPED, `attack ${name} is stopped ${title}`);
    }
  }
  for (const [file, { report }] of hardened) await checkReport(t, cell, report, file, original);
}

function runProgram(folder: string, ...args: string[]) {
  return run([`./${PROGRAM}`, ...args], { cwd: folder, timeout: TIME_LIMIT });
}

const systemLibraries = new Map<string, Hardened>();

/** A system library is large, and the same in most builds. */
async function hardenOnce({ build }: Cell, path: string, isSystemLibrary: boolean): Promise<Hardened> {
  const bytes = readFileSync(path);
  const key = createHash('sha256')
    .update(bytes)
    .update(JSON.stringify([build.options]))
    .digest('hex');
  const result = systemLibraries.get(key) ?? ((await harden(bytes, { path, ...build.options })) as Hardened);
  if (isSystemLibrary) systemLibraries.set(key, result);
  return result;
}

async function checkReport(
  t: ExecutionContext,
  { subject, build }: Cell,
  report: Report,
  file: string,
  folder: string,
) {
  const holds = (claim: Claim) => claim.file === file && meets(build, claim.conditions);
  const sitesOf = ({ functionName }: { functionName: string }) => sitesIn(report, asLinked(folder, file), functionName);
  if (subject.limit) {
    t.regex(report.warnings.join('\n'), new RegExp(subject.limit), 'a warning names the limit');
  } else {
    const excused = (await Promise.all(subject.maySkip.filter(holds).map(sitesOf))).flat();
    const skipped = report.sites.filter((site) => site.check === null && !excused.includes(site));
    const list = skipped.map((site) => `${site.address} in ${site.function}: ${site.reason}`).join('; ');
    t.true(skipped.length <= MOST_SKIPPED * report.sites.length, `${file} has few sites skipped, not ${list}`);
  }
  for (const expectation of subject.expectations.filter(holds)) {
    const sites = await sitesOf(expectation);
    const found = sites.map((site) => [site.check ?? 'unchecked', site.class].join(' ').trim());
    t.true(
      isMet(expectation, sites),
      `${expectation.functionName} is checked as "${expectation.check}", not as ${JSON.stringify(found)}`,
    );
  }
}

/** The sites in a function, its cold part and its clones. */
async function sitesIn(report: Report, path: string, name: string): Promise<SiteReport[]> {
  const parts = (await listSymbols(path, '--demangle')).filter((symbol) => symbol.name.split(/[(.]/)[0] === name);
  if (parts.length === 0) throw new Error(`${path} has no function ${name}`);
  return report.sites.filter((site) =>
    parts.some(({ address, size }) => Number(site.address) >= address && Number(site.address) < address + size),
  );
}

function isMet({ check }: Expectation, sites: SiteReport[]): boolean {
  if (check === 'unchecked') return sites.every((site) => site.check === null);
  const strengths = { checked: ['class', 'vtable', 'table'], virtual: ['class', 'vtable'] }[check] ?? [check];
  const fits = (site: SiteReport) => strengths.includes(site.check ?? '') || check === `class ${site.class}`;
  return sites.length > 0 && sites.every(fits);
}
