// Decides where each input's output and report go, and refuses a command line that would lose a file.
import { devNull } from 'node:os';
import { basename, join } from 'node:path';
import { canonical } from '../files/paths.js';
import { isPackage } from '../tree/archives.js';
import { UsageError } from './failures.js';
import { isFolder } from './operands.js';

export const STANDARD_OUTPUT = '-';

export interface Job {
  readonly input: string;
  readonly output: string;
  /** A path, or `STANDARD_OUTPUT`. A package's reports go into a folder. */
  readonly report: string | undefined;
}

export interface JobFlags {
  readonly output?: string;
  readonly report?: string;
  readonly ignore?: readonly string[];
  readonly debugFile?: string;
  readonly counts?: boolean;
}

export function planJobs(inputs: readonly string[], flags: JobFlags): Job[] {
  if (inputs.length === 0) throw new UsageError('name a file to harden');
  if (flags.output === STANDARD_OUTPUT) throw new UsageError('-o needs a file or a folder, not standard output');
  const place = (flag: string, path: string | undefined, name: string): string | undefined => {
    if (path === undefined || path === devNull) return path;
    if (path !== STANDARD_OUTPUT && isFolder(path) && !isPackage(path)) return join(path, name);
    if (inputs.length > 1) throw new UsageError(`with several files, ${flag} must name an existing folder`);
    return path;
  };
  const report = flags.report === '/dev/stdout' ? STANDARD_OUTPUT : flags.report;
  const reportFolderOf = (input: string): string | undefined => {
    if (report === STANDARD_OUTPUT) throw new UsageError(`for the package ${input}, --report needs a folder`);
    return inputs.length > 1 ? place('--report', report, basename(input)) : report;
  };
  const misplaced = (flags.counts && '--counts') || (flags.debugFile && '--debug-file');
  if (misplaced && inputs.some(isPackage)) throw new UsageError(`${misplaced} is for single files, not for packages`);
  const jobs = inputs.map((input) => ({
    input,
    output: place('-o', flags.output, basename(input)) ?? input,
    report: isPackage(input) ? reportFolderOf(input) : place('--report', report, `${basename(input)}.json`),
  }));
  checkClashes(jobs, [...inputs, ...(flags.ignore ?? []), ...(flags.debugFile ? [flags.debugFile] : [])]);
  return jobs;
}

function checkClashes(jobs: readonly Job[], reads: readonly string[]): void {
  const read = new Set(reads.map(canonical));
  const writers = new Map<string, string>();
  const claim = (path: string, purpose: 'output' | 'report', input: string): void => {
    const [target, source] = [canonical(path), canonical(input)];
    if (target === devNull || (purpose === 'output' && target === source)) return;
    if (read.has(target)) throw new UsageError(`the ${purpose} ${path} would overwrite an input`);
    const writer = `${purpose} ${source}`;
    if ((writers.get(target) ?? writer) !== writer) throw new UsageError(`two files would be written to ${path}`);
    writers.set(target, writer);
  };
  for (const { input, output, report } of jobs) {
    claim(output, 'output', input);
    if (report !== undefined && report !== STANDARD_OUTPUT) claim(report, 'report', input);
  }
}
