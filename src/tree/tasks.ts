// What a worker does with one program.
import { withShippedSymbols } from '../analysis/shipped-symbols.js';
import { mayHoldCxx } from '../analysis/signs-of-cxx.js';
import { mkdir } from 'node:fs/promises';
import { devNull } from 'node:os';
import { dirname, join } from 'node:path';
import { inspectElf } from '../operations/operations.js';
import { buildIdOf, findDebugFile, objectTo, readIfElf } from '../dwarf/files/debug-files.js';
import { Diagnostics } from '../dwarf/diagnostics.js';
import { hasSameCodePlace } from '../elf/borrowed-symbols.js';
import { ElfFile } from '../elf/file.js';
import { Module } from '../elf/module.js';
import { describeError, FileError } from '../files/errors.js';
import { hardenFile } from '../operations/harden-file.js';
import { type InputFile, openInput } from '../files/input.js';
import { canonical, native } from '../files/paths.js';
import type { AnalysisOptions } from '../options.js';
import type { Inspection } from '../report/inspection.js';
import { callCountsOf } from '../report/summary.js';
import { adviceFor } from '../report/tree/advice.js';
import type { FileFindings } from '../report/tree/model.js';
import { firstOpenCalls } from '../report/tree/open-calls.js';
import { checkElf, type CheckResult } from '../rollout/check.js';
import { objectToFile } from '../rollout/gate.js';
import type { IgnoreList } from '../rollout/ignore-list.js';
import { InputError } from '../support/errors.js';
import type { Task } from './model.js';
import { writePage } from './pages.js';

type Verdict = Omit<FileFindings, 'path' | 'otherNames' | 'warnings'>;

/** The reason that an ignore list gives starts so. */
const EXEMPTED = 'exempted by';

export class ProgramTask {
  /** Whether the ignore rules were tried on it. */
  wasAnalysed = false;
  private readonly warnings: string[] = [];
  private readonly paths: string[];

  constructor(
    private readonly task: Task,
    private readonly ignored: IgnoreList,
    private readonly onProgress: () => void,
  ) {
    this.paths = task.program.names.map((name) => join(task.root, name));
  }

  /** Never throws: a failure is a finding too. */
  async run(): Promise<FileFindings> {
    const [path, ...otherNames] = this.paths;
    const verdict = await this.judge().catch((error: unknown): Verdict => {
      const cause = error instanceof FileError ? error.cause : error;
      if (process.env.VTV_REWRITE_STACK) console.error(cause);
      return {
        status: 'failed',
        problem: describeError(error instanceof FileError && error.path === path ? cause : error),
      };
    });
    return { path, otherNames, ...verdict, warnings: this.warnings };
  }

  private async judge(): Promise<Verdict> {
    const input = await openInput(this.paths[0]);
    const file = new ElfFile(input.contents);
    const state = checkElf(file);
    if (state.status === 'damaged') return { status: 'damaged', problem: `hardened, but ${state.problem}` };
    const { action, options } = this.task;
    if (state.status === 'intact' && action === 'check') return this.gated(verdictOfHardened(state));
    const debugFile = state.status === 'intact' && action === 'harden' ? undefined : this.chooseDebugFile(file);
    if (state.status === 'not-hardened' && !debugFile && !(await this.mayHaveCalls(input, file)))
      return { status: 'no-calls' };

    const exempt = options.ignore && this.ignored.exempt;
    const analysis = { debugFile, exempt, onProgress: this.onProgress };
    if (action === 'harden') return this.harden(input, file, analysis, state);
    // A profile is for the files that are still to be hardened.
    const settled = state.status === 'intact' && { profile: undefined, closeTables: false };
    const report = await inspectElf(file, {
      ...options,
      ...analysis,
      ...settled,
      isProfileOptional: true,
      path: input.path,
    });
    this.wasAnalysed = state.status !== 'intact';
    const verdict = state.status === 'intact' ? verdictOfHardened(state) : verdictOfUnhardened(report);
    if (verdict.status === 'no-calls' && !verdict.calls) return verdict;
    this.warnings.push(...report.warnings.map((warning) => `${input.path}: ${warning}`));
    if (action === 'check') return this.gated(verdict);
    const page = options.pages && (await writePage(options.pages, this.task.program.names[0], report));
    const { targets } = report.summary;
    return {
      ...verdict,
      ...(targets && { targets }),
      ...(page && { page }),
      advice: adviceFor(report, !!buildIdOf(file)),
    };
  }

  private async harden(
    input: InputFile,
    file: ElfFile,
    analysis: AnalysisOptions,
    state: CheckResult,
  ): Promise<Verdict> {
    const { root, program, options, trial } = this.task;
    if (program.names.some((name) => canonical(join(root, name)) !== join(canonical(root), name))) {
      throw new InputError('a symlink has taken the place of it, or of a folder above it');
    }
    const { report: folder, dryRun } = options;
    const reports = folder === undefined ? [] : program.names.map((name) => join(folder, `${name}.json`));
    const result = await hardenFile(
      { ...input, file },
      {
        output: { path: input.path, realPath: dryRun ? devNull : canonical(input.path), stats: input.stats },
        otherNames: this.paths.slice(1),
        reports,
        trialFolder: trial?.folder,
        prepareReports: () => Promise.all(reports.map((path) => mkdir(native(dirname(path)), { recursive: true }))),
      },
      { ...options, ...analysis, isProfileOptional: true, warn: (message) => this.warnings.push(message) },
    );
    if (state.status === 'intact') return verdictOfHardened(state);
    if (!('report' in result)) throw new Error('a file that is not hardened has a manifest');
    this.wasAnalysed = result.status !== 'disabled';
    const { summary, policy } = result.report;
    if (result.status === 'hardened') {
      const open = options.closeTables && { openCalls: firstOpenCalls(result.report) };
      return { status: 'hardened', calls: callCountsOf(summary), policy, ...open };
    }
    const verdict = verdictOfUnhardened(result.report);
    // What DWARF a file without calls lacks is of no interest.
    if (!verdict.calls) this.warnings.length = 0;
    return verdict;
  }

  private gated(verdict: Verdict): Verdict {
    const problem = objectToFile(verdict, this.task.options);
    return problem ? { ...verdict, problem } : verdict;
  }

  /** Some builds give every file the same build id, so the code must be where the debug file has it, too. */
  private chooseDebugFile(file: ElfFile): string | undefined {
    if (this.task.trial?.file) return this.task.trial.file.debugFile;
    return this.task.program.debugFiles.find((path) => {
      const candidate = readIfElf(path);
      return candidate && hasSameCodePlace(candidate, file) && objectTo(candidate, file) === undefined;
    });
  }

  private async mayHaveCalls({ path }: InputFile, file: ElfFile): Promise<boolean> {
    const [module, ignore] = [new Module(file), (): void => undefined];
    if (mayHoldCxx(module) || findDebugFile(file, { path }, Diagnostics.silent())) return true;
    const named = await withShippedSymbols(module, { path }, ignore);
    return named !== module && mayHoldCxx(named);
  }
}

function verdictOfHardened({ calls, policy }: Extract<CheckResult, { status: 'intact' }>): Verdict {
  return { status: 'intact', calls, policy };
}

function verdictOfUnhardened({ sites, summary }: Inspection): Verdict {
  const calls = callCountsOf(summary);
  if (sites.length === 0) return calls.unexamined ? { status: 'no-calls', calls } : { status: 'no-calls' };
  return { status: sites.every(({ reason }) => reason?.startsWith(EXEMPTED)) ? 'exempt' : 'not-hardened', calls };
}
